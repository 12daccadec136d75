"""The papers' own way to a usable channel: the pilots remove an estimate's ambiguity."""

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.delay_prior import DelayPrior
from ..dsp.mmse import equalise_spectra
from ..estimation import ChannelEstimate
from ..estimation.alphabet.refine import Fit, refine
from ..estimation.ambiguity import ambiguity_matrix, pilot_delay_evidence
from ..estimation.pilots import ReceivedPilots
from ..waveform import Waveform
from ..waveform.cells import CellModel
from ..waveform.framing import frequency_response
from .alignment import correlate_with_frame

_OVERSAMPLING = 32  # of the pilots' frequency, which leaves under 0.1 rad at the ends of the blocks
_DELAY_STEPS = 16  # in a sample
# In nats: the odds against each sample of delay, and against a delay between two samples.
_DELAY_COST, _FRACTION_COST = 1.0, 2.0


def _one_frame(steps: Array, pattern: Array) -> slice:
    """Return the blocks whose (blocks, pilots) `steps` best follow the `pattern` from its start."""
    count = len(steps)
    later = np.pad(steps, ((0, count), (0, 0)))[np.add.outer(np.arange(count), np.arange(count))]
    signs = np.sign(pattern.take(np.arange(count), axis=0, mode="wrap"))
    # A right step gains half of its size, and a random one loses as much.
    gains = np.cumsum((later.real * signs - np.abs(later * signs) / 2).sum(axis=2), axis=1)
    first, last = divmod(int(gains.argmax()), count)
    return slice(first, first + last + 2)


def find_pilots(spectra: Array, seen: Array, cells: CellModel) -> tuple[ReceivedPilots, float]:
    """Pair (blocks, J, D) spectra with their pilots, whose pattern shows through any channel.

    `seen` is where it shows: in OFDM spectra, or in equalised symbols. The spectra come back
    without the pilots' phase rotation, which is returned too, in radians a block. Of frames that
    vary in length, only one comes back.
    """
    positions = cells.waveform.pilot_positions
    values, blocks = seen[..., positions].astype(complex), np.arange(len(seen))
    # The product of neighbouring blocks keeps the pattern, and loses the channel and the offset.
    steps = np.sum(values[1:] * values[:-1].conj(), axis=1, keepdims=True)
    pattern = np.sum(np.roll(cells.known, -1, axis=0) * cells.known, axis=1, keepdims=True)
    if cells.vary:
        own, frame_position = _one_frame(steps[:, 0], pattern[:, 0]), 0
        spectra, values, blocks = spectra[own], values[own], blocks[own] - own.start
    else:
        frame_position = int(np.abs(correlate_with_frame(steps, pattern)).argmax())
    sent = cells.known[(frame_position + blocks) % cells.frame_blocks].astype(complex)
    tones = (values[:, :, None] * sent[:, None]).reshape(len(values), -1)
    heights = np.sum(np.abs(fft.fft(tones, _OVERSAMPLING * len(tones), axis=0)) ** 2, axis=1)
    rate = 2 * np.pi * float(fft.fftfreq(len(heights))[heights.argmax()])
    steady = spectra * np.exp(-1j * rate * blocks)[:, None, None]
    return ReceivedPilots(sent, positions, steady), rate


def _common_delay(taps: Array, pilots: ReceivedPilots, waveform: Waveform) -> float:
    """Return the delay that the pilots show beyond the taps'.

    A running average lags behind a drifting clock, and some methods hardly see a common delay.
    """
    if waveform.precoder != "ofdm":
        return 0.0
    reach = max(waveform.guard_length // 4, 1) * _DELAY_STEPS
    steps = np.arange(-reach, reach + 1)
    delays = steps / _DELAY_STEPS
    costs = _DELAY_COST * np.abs(delays) + _FRACTION_COST * (steps % _DELAY_STEPS != 0)
    return float(delays[np.argmax(pilot_delay_evidence(taps, pilots, waveform, delays) - costs)])


def resolve_by_pilots(
    spectra: Array,
    estimate: ChannelEstimate,
    noise_variance: float,
    cells: CellModel,
    known: Array | None = None,
) -> tuple[Fit, float]:
    """Return the estimate as a fit to (blocks, J, D) spectra, with nothing from the constellation.

    The fit is to the spectra without the offset that the pilots show, which is returned too.
    If all cells of the first blocks are `known`, they stand for the pilots.
    """
    waveform = cells.waveform
    size, used = waveform.fft_size, waveform.used_carriers
    response = frequency_response(estimate.taps, waveform).transpose(1, 2, 0)
    signal = np.mean(np.abs(spectra) ** 2) / waveform.transmitters
    response = response * np.sqrt(signal / (np.mean(np.abs(response) ** 2) + 1e-300))
    if known is None:
        seen = spectra
        if waveform.precoder == "sc":
            seen = equalise_spectra(spectra, response, noise_variance, waveform)[0]
        pilots, rate = find_pilots(spectra, seen, cells)
        spectra = pilots.spectra
    else:
        pilots, rate = ReceivedPilots(known, np.arange(len(used)), spectra[: len(known)]), 0.0
    response = response * np.exp(
        -2j * np.pi * _common_delay(estimate.taps, pilots, waveform) * used / size
    )
    matrix = ambiguity_matrix(response, noise_variance, pilots, waveform)
    resolved = np.einsum("jid,ik->jkd", response, matrix)
    fit = refine(spectra, resolved, noise_variance, waveform, DelayPrior.around(waveform), 0)
    return fit, rate * size / (2 * np.pi * waveform.block_length)
