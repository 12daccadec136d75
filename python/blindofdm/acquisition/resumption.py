"""After a gap, the last channel and offset may still hold, but for a delay and a phase."""

import math

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.delay_prior import DelayPrior
from ..dsp.mmse import equalise_spectra
from ..estimation.alphabet.refine import refine
from ..waveform import Waveform
from .blocks import Blocks
from .result import Acquisition, SignalState

_OVERSAMPLING = 16  # of the delay, which leaves under 0.03 rad at the band's edge
# The carriers' m-th powers must add up to this share of their sizes, and this far above chance.
_COHERENT, _SIGNIFICANT = 0.85, 25.0


def find_delay(
    totals: Array, carriers: Array, size: int, order: int, expected: float = 0.0
) -> tuple[float, complex]:
    """Return the delay that a response lacks, and the sum of the `totals` without that delay.

    They are each carrier's sum of the m-th powers of the cells that the response gives. Delays
    N/m apart rotate them alike, and the one nearest the `expected` is taken.
    """
    bins = np.zeros(_OVERSAMPLING * size, complex)
    bins[carriers] = totals
    sums = fft.fft(bins)
    best = np.abs(sums).argmax()
    delay = expected + math.remainder(-best / (_OVERSAMPLING * order) - expected, size / order)
    return delay, sums[best]


def resume(
    blocks: Blocks, last: SignalState, waveform: Waveform, methods: tuple[str, str]
) -> Acquisition | None:
    """Return the `last` state as a fit to these OFDM blocks, or None if it does not suit them.

    `methods` are those that gave it its channel and its offset.
    """
    size, used, order = waveform.fft_size, waveform.used_carriers, waveform.constellation.symmetry
    spectra, noise = blocks.spectra(last.cfo, last.drift), blocks.noise_variance
    signal = max(np.mean(np.abs(spectra) ** 2) - noise, 1e-3) / waveform.transmitters
    response = last.response * np.sqrt(signal / np.mean(np.abs(last.response) ** 2))
    symbols, sinr = equalise_spectra(spectra, response, noise, waveform)
    data = waveform.data_positions
    squares = (symbols * (sinr / (1 + sinr)))[..., data] ** 2
    # The points' mean fourth power is negative, and for BPSK the square is positive.
    powers = -squares * squares if order == 4 else squares
    totals, energy = powers.sum(axis=(0, 1)), np.sum(np.abs(powers) ** 2)
    neighbours = np.vdot(response[..., 1:], response[..., :-1] * (np.diff(used) == 1))
    expected = blocks.median_delay - np.angle(neighbours) * size / (2 * np.pi)
    delay, match = find_delay(totals, used[data], size, order, expected)
    # Noise adds to each carrier's size, but not to their sum.
    sizes = np.sqrt(np.maximum(np.abs(totals) ** 2 - energy / len(data), 0)).sum()
    if not abs(match) > max(_COHERENT * sizes, np.sqrt(_SIGNIFICANT * energy)):
        return None
    response = response * np.exp(1j * (np.angle(match) / order - 2 * np.pi * delay * used / size))
    fit = refine(spectra, response, noise, waveform, DelayPrior.around(waveform), 0)
    return Acquisition(blocks, last.cfo, fit, *methods).drifting(last.drift)
