"""Error rates against SNR for blind receivers, and for baselines that are told more.

The baselines are given the timing, the offset and the noise level, and use the clean part of the
prefix. One is given the channel of every block. The other gets training blocks before each frame,
whose cost in rate is not counted.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..demodulation.grid import Grid
from ..dsp.mmse import equalise_spectra
from ..link.receiver import Receiver
from ..packets.decoder import FrameDecoder
from ..packets.encoder import PacketEncoder
from ..packets.frame import frame_of
from ..packets.layout import Link
from ..packets.modes import MODES
from ..simulation import Channel, ChannelSettings
from ..simulation.settings import draw_start
from ..waveform import Waveform
from ..waveform.framing import frequency_response, modulate, unprecode
from .baselines import informed_spectra, smoothed_responses
from .measures import KNOWN
from .results import Measured, Panel, Values, bootstrap

BITS = Panel("Bit errors after decoding", "SNR (dB)", "bit error rate")
PACKETS = Panel("Lost packets", "SNR (dB)", "packet error rate")
PANELS = (BITS, PACKETS)
FALLBACK = ", with fallback"  # ends the name of a curve that counts every lock
LOSS = 0.1  # the packet error rate at which receivers are compared
_WIDEST_STEP_DB = 2  # between two SNRs; across more, a crossing would be a guess
_PROFILE_POINTS = 8
_NOISELESS = 1e4  # an SINR

Equalised = tuple[Array, Array]
Choices = Mapping[str, Any]  # the keyword arguments of a `Receiver`


class Heard(NamedTuple):
    """Symbols, the packets `handed_out` if they were checked, and any `fallbacks` that locked."""

    equalised: Equalised
    handed_out: int | None = None
    fallbacks: Sequence[str] = ()


def _send(symbols: Array, waveform: Waveform, settings: ChannelSettings) -> tuple[Array, Channel]:
    sent = modulate(symbols, waveform)
    channel = Channel(settings, waveform, float(np.mean(np.abs(sent) ** 2)))
    return channel.process(np.pad(sent, ((0, 0), (0, 2 * waveform.block_length)))), channel


def _whole_frame(link: Link) -> int:
    return link.header_blocks + link.frame_blocks


def _placed(grids: Sequence[Grid], sent: Array, link: Link, delay: int) -> Equalised:
    """Return the grids' symbols where they were sent, with zeros where there are none."""
    symbols, sinr = np.zeros(sent.shape, np.complex64), np.zeros(sent.shape, np.float32)
    for grid in grids:
        frame = _whole_frame(link)
        first = round((grid.position - delay) / (frame * grid.period)) * frame
        start, stop = max(first, 0), min(first + len(grid.cells), len(sent))
        if start < stop:
            part = grid.part(start - first, stop - first)
            symbols[start:stop], sinr[start:stop] = part.cells, part.sinr
    return symbols, sinr


def _decoded(link: Link, symbols: Array, sinr: Array) -> Array:
    """Return the unchecked bytes of each packet. The frames' places and modes are given."""
    if not link.mode:
        return FrameDecoder(link).decode_bytes(symbols, sinr)
    frame = frame_of(link.waveform, MODES[link.mode], link.packet_size)
    frames = (one.reshape(-1, frame.blocks, *one.shape[1:]) for one in (symbols, sinr))
    payloads = (one[:, frame.header_blocks :] for one in frames)
    return np.array([frame.decode(*pair).message for pair in zip(*payloads)])


def _blind(
    name: str, sent: Array, link: Link, settings: ChannelSettings, choices: Choices
) -> dict[str, Heard]:
    """A named method's curve has only what its own locks gave. A second one has the rest too."""
    receiver = Receiver(link, settings.receivers, **choices)
    grids: list[tuple[Grid, bool]] = []  # failed ones too, whose bits count
    receiver.on_grid = lambda grid, _: grids.append((grid, not receiver.status.instead_of))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* did not give the lock")
        receiver.push(_send(sent, link.waveform, settings)[0])
        ends = receiver.packet_ends
        receiver.finish()
    ends = ends + receiver.packet_ends
    everything = Heard(_placed([one for one, _ in grids], sent, link, settings.delay), len(ends))
    if not receiver.named_method:
        return {name: everything}
    own = [grid for grid, is_own in grids if is_own]
    middles = (end - link.packet_length / 2 for end in ends)
    count = sum(any(grid.position < middle < grid.end for grid in own) for middle in middles)
    missed = receiver.locks_by_method.keys() - {receiver.named_method}
    alone = Heard(_placed(own, sent, link, settings.delay), count, sorted(missed))
    return {name: alone, name + FALLBACK: everything}


def _synchronised(
    symbols: Array, waveform: Waveform, settings: ChannelSettings, prefix: bool = True
) -> tuple[Array, float, Channel]:
    """Return the spectra with no offset and the true timing, a carrier's noise, and the channel."""
    samples, channel = _send(symbols, waveform, settings.replace(cfo=0, delay=0))
    taps = _mean_taps(channel, samples.shape[1])
    spectra, noise = informed_spectra(samples, taps, channel.noise_variance, waveform, prefix)
    return spectra[: len(symbols)], noise, channel


def _mean_taps(channel: Channel, length: int) -> Array:
    """Return the taps' root mean square over a burst: the delay profile, if they fade."""
    times = np.linspace(0, length, _PROFILE_POINTS, dtype=int).tolist()
    return np.sqrt(np.mean([np.abs(channel.taps_at(time)) ** 2 for time in times], axis=0))


def _joined(parts: Sequence[Equalised]) -> Equalised:
    sinr = [np.broadcast_to(quality, symbols.shape) for symbols, quality in parts]
    return np.concatenate([symbols for symbols, _ in parts]), np.concatenate(sinr)


def _known_channel(
    sent: Array, waveform: Waveform, settings: ChannelSettings, prefix: bool = True
) -> Equalised:
    spectra, noise, channel = _synchronised(sent, waveform, settings, prefix)
    step, parts = 1 if settings.doppler else len(sent), []
    for first in range(0, len(sent), step):
        taps = channel.taps_at(round((first + 0.5) * waveform.block_length) + channel.lead)
        response = frequency_response(taps, waveform).transpose(1, 2, 0)
        parts.append(equalise_spectra(spectra[first : first + step], response, noise, waveform))
    return _joined(parts)


def _pilot_based(sent: Array, link: Link, settings: ChannelSettings) -> Equalised:
    """Least squares on one training block for each transmitter, smoothed over the carriers."""
    waveform = link.waveform
    streams, used = waveform.transmitters, waveform.used_carriers
    chirp = np.exp(1j * np.pi * np.arange(len(used)) ** 2 / len(used))
    training = linalg.dft(streams)[..., None] * chirp
    frames = sent.reshape(-1, _whole_frame(link), *sent.shape[1:])
    headers = np.broadcast_to(unprecode(training, waveform), (len(frames), *training.shape))
    trained = np.concatenate([headers, frames], axis=1).astype(np.complex64)
    spectra, noise, channel = _synchronised(
        trained.reshape(-1, *sent.shape[1:]), waveform, settings
    )
    taps = _mean_taps(channel, len(spectra) * waveform.block_length)
    spectra = spectra.reshape(len(frames), -1, *spectra.shape[1:])
    raw = np.einsum("fbjd,bkd->fjkd", spectra[:, :streams], training.conj()) / streams
    responses = smoothed_responses(raw, noise / streams, taps, waveform)
    return _joined(
        [
            equalise_spectra(frame[streams:], response, noise, waveform)
            for frame, response in zip(spectra, responses)
        ]
    )


def sweep_trial(
    link: Link,
    settings: ChannelSettings,
    snrs_db: Sequence[float],
    packets: int,
    drawn: Sequence[str],
    blind: Mapping[str, Choices],
    rng: np.random.Generator,
) -> Values:
    """Send one burst of `packets` over one new channel at each SNR.

    `blind` gives each blind receiver's curve and settings. All hear the same samples.
    `drawn` names those of "cfo" and "delay" that are drawn anew too. Bits are counted over whole
    packets, checked or not, and a packet that no lock covered has about half of them wrong.
    """
    encoder, data = PacketEncoder(link), rng.bytes(packets * link.packet_size)
    sent = np.concatenate([encoder.push(data), encoder.end_message(), encoder.end_burst()])
    truth = _decoded(link, sent, np.full(sent.shape, _NOISELESS))[:packets]
    start = {name: value for name, value in draw_start(rng).items() if name in drawn}
    settings = settings.replace(seed=int(rng.integers(1 << 62)), **start)
    values = {}
    for snr_db in snrs_db:
        now = settings.replace(snr_db=snr_db)
        heard: dict[str, Heard] = {}
        for name, choices in blind.items():
            heard |= _blind(name, sent, link, now, choices)
        heard["pilot-based"] = Heard(_pilot_based(sent, link, now))
        heard[KNOWN] = Heard(_known_channel(sent, link.waveform, now))
        if link.waveform.guard == "cp":
            heard[f"{KNOWN}, no prefix"] = Heard(_known_channel(sent, link.waveform, now, False))
        for name, (equalised, handed_out, fallbacks) in heard.items():
            wrong = _decoded(link, *equalised)[:packets] ^ truth
            lost = wrong.any(axis=1).sum() if handed_out is None else packets - handed_out
            cause = f"{' and '.join(fallbacks)} did, and those packets count as lost"
            bits, why = np.unpackbits(wrong), ("did not give a lock", cause) if fallbacks else ()
            values[BITS.title, name, snr_db] = Measured(bits.mean(), bits.size, *why)
            values[PACKETS.title, name, snr_db] = Measured(lost / packets, packets, *why)
    return values


def without_idle_fallbacks(results: Sequence[Values]) -> list[Values]:
    """Drop the second curve of each method that gave all its locks."""
    values = [item for trial in results for item in trial.items()]
    needed = {key[1] + FALLBACK for key, value in values if getattr(value, "note", "")}
    idle = {key[1] for key, _ in values if key[1].endswith(FALLBACK)} - needed
    return [{key: one for key, one in trial.items() if key[1] not in idle} for trial in results]


def _snr_at_loss(snrs_db: Sequence[float], rates: Array) -> float:
    """Return the SNR at which the packet error rate last falls through `LOSS`, or NaN."""
    above = np.flatnonzero(rates > LOSS)
    if not len(above) or above[-1] == len(rates) - 1:
        return math.nan
    pair = [above[-1] + 1, above[-1]]
    if snrs_db[pair[0]] - snrs_db[pair[1]] > _WIDEST_STEP_DB:
        return math.nan
    # The curve is nearly straight on a log axis, unless it ends at zero.
    scale = np.log if rates[pair[0]] else np.asarray
    return float(np.interp(scale(LOSS), scale(rates[pair]), np.asarray(snrs_db)[pair]))


def distance_db(results: Sequence[Values], curve: str, snrs_db: Sequence[float]) -> Array:
    """Return the extra SNR that `curve` needs over the known channel, and its 95% interval.

    They are compared where they lose the share `LOSS` of the packets. NaN means that the ascending
    `snrs_db` do not lie closely on both sides of that.
    """

    def distance(trials: Array) -> float:
        own, known = (_snr_at_loss(snrs_db, rates) for rates in trials.mean(axis=0))
        return own - known

    rates = [
        [[values[PACKETS.title, name, snr] for snr in snrs_db] for name in (curve, KNOWN)]
        for values in results
    ]
    return bootstrap(distance, np.array(rates))
