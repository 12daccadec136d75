"""The offset from the symbols' m-th power, whose mean holds no data and rotates m times as fast.

It spans all blocks coherently, so its error falls as blocks^(-3/2).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ...arrays import Array
from ...compiled import compiled
from ...dsp.separation import deconvolve, separate
from ...waveform import Waveform
from ...waveform.framing import carrier_powers, split_blocks
from .method import CfoEstimate
from .null_carriers import FRACTIONS

NAME = "symbols"
_OVERSAMPLING = 4
_SHORT_SERIES = 40  # blocks, up to which summing over the lags is quicker than a transform
_NO_WEIGHTS = np.empty(0)
# Noise passes for a line about once in exp(12) searches.
_SURPRISE = 12.0
_NEWTON_STEPS = 4
_PRIOR_WIDTH = 3  # standard errors of the estimate before, which leave out its bias
_FLATNESS_BLOCKS, _FLATNESS_ERROR = 64, 0.05
_PADDED_REACH = (
    0.2  # spacings by which null carriers may miss the offset of a padded single carrier
)


@dataclass
class Line:
    """The `offset` that is left and its standard `error`, in spacings.

    `clear` tells whether the line stands above chance, as it does not for symbols of another kind.
    """

    offset: float
    error: float
    clear: bool


@compiled
def _polish(series: Array, frequency: float, cell: float) -> tuple[float, float]:
    """Return the peak within a `cell` of `frequency`, by Newton's method, and its error."""
    count = series.shape[1]
    times = 2 * np.pi * (np.arange(count) - (count - 1) / 2)
    start, error = frequency, cell
    for _ in range(_NEWTON_STEPS):
        phasors = np.exp(-1j * frequency * times)
        gradient = curvature = scatter = 0.0
        for row in series:
            level = slope = bend = 0j
            for index in range(count):
                value = row[index] * phasors[index]
                level += value
                slope += value * times[index]
                bend += value * times[index] ** 2
            gradient += (slope * level.conjugate()).imag
            curvature += (bend * level.conjugate()).real - abs(slope) ** 2
            for index in range(count):
                across = (row[index] * phasors[index] * level.conjugate()).imag
                scatter += (times[index] * across) ** 2
        if not curvature > 0:
            break
        step, error = gradient / curvature, np.sqrt(scatter) / curvature
        frequency = min(max(frequency + step, start - cell), start + cell)
        if abs(step) < error:
            break
    return frequency, error


@compiled
def _unit_powers(spectra: Array, positions: Array, order: int, weights: Array) -> Array:
    """Return the m-th power of (blocks, S, carriers) at these `positions`, as (rows, blocks).

    Each row has the energy `weights**2`, or 1 if there are none. `order` is 2 or 4.
    """
    blocks, streams, _ = spectra.shape
    powers = np.empty((len(positions) * streams, blocks), np.complex128)
    for row in range(len(powers)):
        energy, values = 1e-300, spectra[:, row % streams, positions[row // streams]]
        for block in range(blocks):
            power = np.complex128(values[block]) * values[block]
            powers[row, block] = power = power * power if order == 4 else power
            energy += power.real**2 + power.imag**2
        scale = (weights[row] if len(weights) else 1) / np.sqrt(energy)
        for block in range(blocks):
            powers[row, block] *= scale
    return powers


@compiled
def _short_heights(series: Array, length: int) -> Array:
    """Return the rows' summed power spectrum, from their autocorrelation."""
    real, imaginary = (
        series.real.T.astype(np.float32).copy(),
        series.imag.T.astype(np.float32).copy(),
    )
    real, imaginary, rows = real.ravel(), imaginary.ravel(), len(series)
    heights, cycle = np.zeros(length), np.exp(-2j * np.pi / length * np.arange(length))
    for lag in range(series.shape[1]):
        along = across = np.float32(0)
        later_real, later_imaginary = real[lag * rows :], imaginary[lag * rows :]
        for n in range(len(later_real)):
            along += later_real[n] * real[n] + later_imaginary[n] * imaginary[n]
            across += later_imaginary[n] * real[n] - later_real[n] * imaginary[n]
        total, place = complex(along, across) * (2 if lag else 1), 0
        for index in range(length):
            heights[index] += (total * cycle[place]).real
            place += lag - length * (place + lag >= length)
    return heights


@compiled
def _peak(series: Array, heights: Array, width: float) -> tuple[float, float, float]:
    """Return the likeliest line's frequency, error and height, given a prior of this `width`."""
    length, best, most = len(heights), 0, -np.inf
    for index in range(-(length // 2), length - length // 2):
        score = heights[index] - 0.5 * (index / length / width) ** 2
        best, most = (index, score) if score > most else (best, most)
    frequency, scatter = _polish(series, best / length, min(1 / length, width))
    return frequency, scatter, heights[best]


def _line(series: Array, period: float, error: float, searched: int = 1) -> Line:
    """Find the line that the rows of `series` share. One cycle a column is `period` spacings.

    At unit energy a row of noise has a height of one on average, as in each of `searched` series.
    """
    rows, count = series.shape
    if count <= _SHORT_SERIES:
        heights = _short_heights(series, _OVERSAMPLING * count)
    else:
        heights = rows * carrier_powers(fft.fft(series, _OVERSAMPLING * fft.next_fast_len(count)))
    width, length = _PRIOR_WIDTH * error / period + 1e-12, len(heights)
    frequency, scatter, height = _peak(series, heights, width)
    surprise = _SURPRISE + math.log(searched * min(max(2 * width * length, 1), length))
    clear = height > rows + math.sqrt(2 * rows * surprise) + surprise
    return Line(frequency * period, scatter * period, bool(clear))


def _single_carrier_line(spectra: Array, waveform: Waveform, period: float) -> Line:
    """Within a single-carrier block the offset rotates the symbols too, and there has no alias."""
    symmetry = waveform.constellation.symmetry
    powers = deconvolve(spectra, waveform) ** symmetry
    steps = 2 * _OVERSAMPLING if waveform.guard == "zp" else 1  # a prefix leaves whole spacings
    along_block = fft.fft(powers, steps * powers.shape[1], axis=1)
    offsets = fft.fftfreq(along_block.shape[1]) * powers.shape[1] / symmetry
    # What the guard and the null carriers have settled is not searched again.
    unsettled = offsets if len(waveform.null_carriers) else offsets - np.round(offsets)
    reach = _PADDED_REACH if len(waveform.null_carriers) else 1
    allowed = np.abs(unsettled) < (reach if waveform.guard == "zp" else 1e-9)
    candidates = along_block[:, allowed].T
    best = int(np.abs(fft.fft(candidates, _OVERSAMPLING * len(powers))).max(axis=1).argmax())
    series = candidates[best, None] / (np.linalg.norm(powers) + 1e-300)
    line = _line(np.ascontiguousarray(series, complex), period, np.inf, len(candidates))
    aliases = round((offsets[allowed][best] - line.offset) / period)
    return Line(line.offset + aliases * period, line.error, line.clear)


def residual_offset(
    spectra: Array, waveform: Waveform, error: float, noise_variance: float | None = None
) -> Line:
    """Return the offset left in (blocks, J, D) spectra, which is expected to be 0 within `error`.

    Given the `noise_variance`, each carrier's antennas are first combined into its transmitters.
    That takes longer, and finds a weaker line.
    """
    symmetry = waveform.constellation.symmetry
    # From block to block, offsets this far apart rotate the m-th power alike.
    period = waveform.fft_size / (symmetry * waveform.block_length)
    if waveform.precoder == "sc":
        return _single_carrier_line(spectra, waveform, period)
    positions, weights = waveform.data_positions, _NO_WEIGHTS
    if noise_variance is not None:
        streams, share = separate(spectra, noise_variance, waveform.transmitters)
        spectra, weights = streams.T, 1 - share[positions].ravel()
    series = _unit_powers(np.ascontiguousarray(spectra), positions, symmetry, weights)
    return _line(series, period, error)


def flattest_fraction(samples: Array, waveform: Waveform) -> CfoEstimate:
    """Return the fraction at which OFDM carriers leak least into each other: the least kurtosis."""
    blocks = split_blocks(samples, waveform)[:_FLATNESS_BLOCKS].astype(complex)
    power = np.abs(fft.fft(blocks, FRACTIONS * waveform.fft_size)) ** 2
    kurtosis = np.mean(power**2, axis=0) / (np.mean(power, axis=0) ** 2 + 1e-300)
    by_fraction = kurtosis.reshape(-1, FRACTIONS).mean(axis=0)
    fraction = float(np.angle(-fft.ifft(by_fraction)[1]) / (2 * np.pi))
    return CfoEstimate(fraction, _FLATNESS_ERROR, NAME)
