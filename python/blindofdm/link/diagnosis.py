"""Why nothing decodes. It is worked out only when someone asks."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..acquisition.attempts import FEW_BLOCKS, LONG, Attempt, Effort
from ..arrays import Array
from ..demodulation.demodulator import Evidence
from ..demodulation.reading import OVERFIT, best_fit, held
from ..demodulation.recording import uses_most_points
from ..dsp.statistics import spans_of
from ..errors import NoSignalError
from ..packets.format import FORMAT_VERSION
from ..packets.layout import Link
from ..packets.modes import MODES
from ..sync.block_rate import find_block_rate
from ..sync.clock import MAX_CLOCK_ERROR
from ..sync.front_end import FrontEnd
from ..sync.interference import Interferer
from ..sync.timing import find_timing, variance
from ..units import format_quantity
from ..waveform import MODULATIONS, Waveform
from .margins import shannon_limit

_EXCERPT = 1024  # blocks, in which a guard shows down to about -12 dB
_PACKET = 8  # blocks of a short packet, in which a guard shows from about 0 dB
_FEWEST_PARTS = 8  # with a guard, since one chance likeness shows in the four that overlap it
_BLURRED = 4.0  # times a steady signal's SNR, which its clearest parts do not reach by chance
# By how much a link needs more than Shannon's limit on a channel with echoes, in dB.
_CODE_GAP = {"1/2": 4.0, "3/4": 6.0, "none": 13.0}
_LDPC_GAP = 3.0
_EVERY_HEADER = 3.0  # dB, from which the fastest modes' headers can be read too
_SAME_SHAPE = 0.02  # the share by which another rate's FFT and block lengths may disagree
_SHOWN = 0.15  # nats a cell, that QPSK gains from 6 dB on, and a wrong constellation never does
_PAUSE = 0.15  # of a signal's power, to which half a block of it seldom falls
_ROUGH_CHANNEL = 6.0  # dB that deep fades, or a strong echo, may add to what a link needs
_HARMFUL = -10.0  # dB against all the rest, from which an interferer is worth the blame


@dataclass(frozen=True)
class Diagnosis:
    """The likeliest `cause`, and a sentence on it that says what to try.

    The causes are "no signal", "too weak", "sample rate", "interferer", "link options", "method",
    "link format" and "distortion". `snr_db` is what a guard showed, and `link_rate` the rate that
    would fit, in hertz if the sample rate is known and else as a share of it.
    """

    cause: str
    message: str
    snr_db: float | None = None
    link_rate: float | None = None


def describe_interferer(interferer: Interferer, spacing: float | None) -> str:
    """Return it in words: in hertz, if the carrier `spacing` is known."""

    def amount(spacings: float) -> str:
        return (
            f"{spacings:.1f} spacings"
            if spacing is None
            else format_quantity(round(spacings * spacing, -2))
        )

    kind = "a tone" if interferer.width < 1 else f"a band of {amount(interferer.width)}"
    side = "below" if interferer.frequency < 0 else "above"
    where = f"{amount(abs(interferer.frequency))} {side} the centre"
    return f"{kind} {where}, at {interferer.level_db:+.0f} dB"


def needed_snr_db(link: Link, antennas: int) -> float:
    """Return about the least SNR at which most packets arrive."""
    waveform = link.waveform
    gap = _LDPC_GAP if link.mode else _CODE_GAP[link.fec]
    return 10 * math.log10(shannon_limit(link, antennas)) + gap + 3 * (waveform.transmitters > 1)


def _sturdier(link: Link) -> str:
    if link.mode == next(iter(MODES)):
        return "raise the gain"
    options = "--mode at the sender" if link.mode else "--modulation or --fec at both ends"
    return f"raise the gain, or choose a sturdier {options}"


def _loudest(front: FrontEnd) -> tuple[int, int]:
    """Return the first and past-the-last stream index of the loudest excerpt that is held."""
    length = min(_EXCERPT * front.waveform.block_length, front.end - front.start)

    def level(at: int) -> float:
        return variance(front.read_unfiltered(at, at + length)) if length else 0.0

    first = max(range(front.start, front.end - length + 1, length // 2 + 1), key=level)
    return first, first + length


def _guard_snr(samples: Array, waveform: Waveform) -> float | None:
    """Return the SNR that the guard shows, if it shows."""
    whole, length = find_timing(samples, waveform), _PACKET * waveform.block_length
    snr = whole.snr if whole.found else None
    # Packets have each their own timing, so their guards blur when all are folded together.
    firsts = range(0, samples.shape[1] - length + 1, length // 4)
    parts = [find_timing(samples[:, first : first + length], waveform) for first in firsts]
    # The few loud samples at the edge of any burst can look like a guard.
    full = np.quantile([part.power for part in parts], 0.9) / 2
    ratios = sorted(part.snr for part in parts if part.found and part.power > full)
    if len(ratios) < _FEWEST_PARTS:
        return snr
    within = ratios[-len(ratios) // 10]  # most parts lie across a packet's end
    return within if within > _BLURRED * max(snr or 0, 1) else snr


def _other_rate(samples: Array, front: FrontEnd) -> Diagnosis | None:
    waveform, rate = front.waveform, front.tuning.link_rate or front.tuning.sample_rate
    if (found := find_block_rate(samples, waveform)) is None:
        return None
    stretch = found.block_length / waveform.block_length
    if found.fft_size and abs(found.fft_size / waveform.fft_size / stretch - 1) > _SAME_SHAPE:
        shape = f"{found.fft_size} bins and a prefix of {found.block_length - found.fft_size:.0f}"
        return Diagnosis(
            "link options", f"found blocks of {shape}, which are not this --waveform's"
        )
    if abs(stretch - 1) < MAX_CLOCK_ERROR:
        return None
    exact = (rate or 1) / stretch
    rounded = (float(f"{exact:.{digits}g}") for digits in range(1, 6))
    fitting = next(one for one in rounded if abs(one / exact - 1) < MAX_CLOCK_ERROR / 2)
    advice = f"--link-rate {fitting / 1e6:g}M" if rate else "--sample-rate and --link-rate"
    message = (
        f"the signal has another sample rate, {1 / stretch:.4g} times the one expected: give "
        f"{advice}, and --tune if it is off centre"
    )
    return Diagnosis("sample rate", message, link_rate=fitting)


def _one_burst(samples: Array, waveform: Waveform) -> tuple[int, int]:
    """Return the edges of the longest stretch without a pause. The next has its own timing."""
    power = np.mean(np.abs(samples - samples.mean(axis=1, keepdims=True)) ** 2, axis=0)
    levels = ndimage.uniform_filter1d(power, waveform.block_length // 4 + waveform.guard_length)
    spans = spans_of(levels > _PAUSE * np.average(levels, weights=levels + 1e-30))
    return max(spans.tolist(), key=lambda span: span[1] - span[0], default=(0, 0))


def _modulation_shown(samples: Array, waveform: Waveform) -> str | None:
    """Return the constellation that one burst's cells lie on. The link's comes first."""
    with suppress(NoSignalError):
        first, stop = span = _one_burst(samples, waveform)
        if stop - first < FEW_BLOCKS * waveform.block_length:
            return None
        timing = find_timing(samples[:, first:stop], waveform)
        attempt = Attempt(LONG, Effort.QUICK if waveform.transmitters == 1 else Effort.SEARCH)
        for name in dict.fromkeys([waveform.modulation, *MODULATIONS]):
            found = best_fit(
                held(samples), waveform.replace(modulation=name), timing, [attempt], span
            )
            if found.fit.log_likelihood_ratio > _SHOWN + OVERFIT / found.blocks.count:
                full = uses_most_points(found.fit.symbols, found.fit.waveform)
                return name if full else waveform.modulation
    return None


def _undecoded(
    samples: Array, link: Link, seen: Evidence, snr_db: float, needed: float
) -> Diagnosis:
    """Blame the link options only if the cells show that the air is not at fault."""
    found = f"found a signal at {snr_db:.0f} dB SNR, but no packet passed"
    if link.mode and not seen.mode and snr_db < _EVERY_HEADER:
        message = (
            f"the signal is too weak: about {snr_db:.0f} dB SNR, at which only a slow mode's "
            f"header shows, and none did; {_sturdier(replace(link, mode='qpsk-1/2'))}"
        )
        return Diagnosis("too weak", message, snr_db)
    if link.mode and not seen.mode:
        message = (
            f"found a signal at {snr_db:.0f} dB SNR, but no header of link format 3: the sender "
            "has another --waveform, or an earlier format, whose link options must then be given"
        )
        return Diagnosis("link options", message, snr_db)
    shown = None if link.mode else _modulation_shown(samples, link.waveform)
    options = "--framing, --modulation and --fec"
    if link.framing == "stream":
        options = "--framing, --modulation, --fec and --packet-size"
    options = options if seen.known_cells else f"--waveform, --mode, {options}"
    if shown and shown != link.waveform.modulation:
        message = f"{found}; its cells look like {shown}, and {options} must be the sender's"
        return Diagnosis("link options", message, snr_db)
    if shown:
        return Diagnosis("link options", f"{found}; {options} must be the sender's", snr_db)
    if snr_db < needed + _ROUGH_CHANNEL:
        return Diagnosis(
            "too weak", f"{found}; that is too weak for this channel: {_sturdier(link)}", snr_db
        )
    message = (
        f"{found}, and its cells lie on no constellation: look for echoes beyond the guard, a "
        "channel that moves too fast, an overloaded radio, or dropped samples"
    )
    return Diagnosis("distortion", message, snr_db)


def diagnose(
    front: FrontEnd, link: Link, seen: Evidence, refined: bool, foreign_version: int | None
) -> Diagnosis:
    """Judge by what the search has `seen`, and by the samples that are still held."""
    if foreign_version is not None:
        message = (
            f"the packets have link format {foreign_version}, and this release reads "
            f"formats up to {FORMAT_VERSION}: upgrade it"
        )
        return Diagnosis("link format", message)
    if link.mode:  # the sender's, or else the slowest
        link = replace(link, mode=seen.mode or next(iter(MODES)), packet_size=Link.packet_size)
    waveform, snr = link.waveform, seen.snr if seen.known_cells or not front.interferers else None
    strongest = max(front.interferers, key=lambda one: one.level_db, default=None)
    samples = front.read(*(excerpt := _loudest(front)))
    if front.end - front.start >= 16 * waveform.block_length:
        if other := _other_rate(front.read_unfiltered(*excerpt), front):
            return other
        shown = _guard_snr(samples, waveform)
        if strongest and strongest.width * waveform.guard_length > waveform.fft_size:
            # So wide a peak may be the channel's own, and its notch then spoils the guard.
            plain = front.read_unfiltered(*excerpt)
            if (unfiltered := _guard_snr(plain, waveform) or 0) > (shown or 0):
                samples, shown = plain, unfiltered
        unsure = (snr or 0) < 1 or (link.mode and not seen.mode)
        if shown is not None and (unsure or shown > _BLURRED * (snr or 0)):
            snr = shown
    if seen.mode and (snr or 0) < _BLURRED * seen.frame_snr:
        snr = seen.frame_snr  # the best of many short guards overstates it
    snr_db = None if snr is None else 10 * np.log10(max(snr, 1e-3))
    needed = needed_snr_db(link, front.antennas)
    if (
        strongest
        and strongest.level_db > _HARMFUL
        and not (snr_db and snr_db > needed + _ROUGH_CHANNEL)
    ):
        rate = front.tuning.link_rate or front.tuning.sample_rate
        what = describe_interferer(strongest, rate and rate / waveform.fft_size)
        left = "no signal shows" if snr is None else "too little of the signal is left"
        message = (
            f"an interferer is in the band ({what}), and {left} beside it: try another frequency"
        )
        return Diagnosis("interferer", message, snr_db)
    if snr_db is None:
        return Diagnosis("no signal", "no signal found: only noise, or a signal of another kind")
    if snr_db < needed:
        message = (
            f"the signal is too weak: about {snr_db:.0f} dB SNR, where {link.mode or 'this link'} "
            f"needs {needed:.0f} dB; {_sturdier(link)}"
        )
        return Diagnosis("too weak", message, snr_db)
    if not refined:
        message = (
            f"found a signal at {snr_db:.0f} dB SNR, but no packet passed with the method's own "
            "estimate; it needs a stronger signal or another --method, or the link options are not "
            "the sender's"
        )
        return Diagnosis("method", message, snr_db)
    return _undecoded(samples, link, seen, snr_db, needed)
