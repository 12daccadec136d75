"""The block length of a signal that may have been sampled at any rate.

A prefix makes the product of samples one FFT length apart pulse once a block, and padding makes
the power do so. Either shows as a line at the block rate.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array
from ..waveform import Waveform
from .interference import power_spectrum

_SLOWEST, _FASTEST = 0.2, 40  # the samples that are searched for each of the waveform's
_LAGS_TRIED = 6
_WHITENED_BINS = 32  # so coarse that the ripple of the carriers, which is the prefix, stays
_LINE = 30.0  # times the median around it; noise passes this once in 10^9 bins
_NEIGHBOURS = 128
_BLOCKS_AHEAD = 12  # at most: a short packet needs few, and a long one with a short gap many
_PAIRED = 0.4  # the least share of their pulses that match: the packets' edges take some
_SHORTEST_PACKET = 4  # blocks; at fewer, a signal sampled so much faster would match as well
_HARMONICS = 4  # of the block rate, which hold most of a guard's pulse
_SIGNIFICANT = 5.0  # deviations, since noise alone decides between a steady signal's close periods


class BlockRate(NamedTuple):
    """Lengths in samples. Padding does not show the `fft_size`."""

    block_length: float
    fft_size: int | None


def _line(product: Array, shortest: float, longest: float) -> tuple[float, float]:
    """Return the strength and the period of the clearest line with a period in this range."""
    size = 2 * fft.next_fast_len(len(product))
    power = np.abs(fft.fft(product - product.mean(), size)) ** 2
    power = (power + np.roll(power[::-1], 1))[: size // 2 // _NEIGHBOURS * _NEIGHBOURS]
    floor = np.median(power.reshape(-1, _NEIGHBOURS), axis=1) + 1e-30
    contrast = power / ndimage.maximum_filter1d(floor, 3).repeat(_NEIGHBOURS)
    first, stop = max(int(size / longest), 16), min(int(size / shortest) + 2, len(power) - 1)
    if first >= stop:
        return 0.0, 0.0
    best = first + int(contrast[first:stop].argmax())
    # Padding has harmonics that are nearly as strong as the line itself.
    for harmonic in (3, 2):
        near = contrast[best // harmonic : best // harmonic + 2]
        if best >= harmonic * first and near.max() > max(_LINE, contrast[best] / 4):
            best = best // harmonic + int(near.argmax())
    before, peak, after = np.sqrt(power[best - 1 : best + 2])
    fraction = np.clip((after - before) / (4 * peak - 2 * before - 2 * after + 1e-30), -0.5, 0.5)
    return float(contrast[best]), float(size / (best + fraction))


def _period(product: Array, line: float, expected: int) -> float:
    """Return the period of the `line`, unless neighbouring pulses lie the `expected` one apart.

    Packets at even intervals have lines only at multiples of their own rate. The line nearest the
    block rate then passes for it, with each gap spread over the packet's blocks. With padding, so
    may the packets' rate itself.
    """
    power, frequencies = np.abs(fft.fft(product)) ** 2, np.abs(fft.fftfreq(len(product)))
    # Below half the block rate lie the packets' outlines, and far above it only noise.
    kept = (frequencies * expected > 0.5) & (frequencies * expected < _HARMONICS + 0.5)
    phases = 2 * np.pi * np.outer(np.arange(1, _BLOCKS_AHEAD + 1), frequencies[kept])
    # A whole packet further on, every pulse has a partner, and a block further on only most do.
    rival = np.cos(phases * line) * (_PAIRED if line > _SHORTEST_PACKET * expected else 1)
    weights = np.cumsum(np.cos(phases * expected) - rival, axis=0)[1:]  # for 2 blocks ahead, 3, ...
    deviations = np.median(power[kept]) / np.log(2) * np.linalg.norm(weights, axis=1)
    return float(expected) if (weights @ power[kept] > _SIGNIFICANT * deviations).any() else line


def _search(spectrum: Array, count: int, waveform: Waveform) -> tuple[float, BlockRate]:
    samples, size, period = fft.ifft(spectrum)[:count], waveform.fft_size, waveform.block_length
    if waveform.guard == "zp":
        power = np.abs(samples) ** 2
        strength, length = _line(power, _SLOWEST * period, _FASTEST * period)
        return strength, BlockRate(_period(power, length, period), None)
    first, stop = max(int(_SLOWEST * size), 2), min(_FASTEST * size, count // 8)
    sizes = np.abs(fft.ifft(np.abs(spectrum) ** 2)[:stop])
    peaks = np.flatnonzero(sizes == ndimage.maximum_filter1d(sizes, 5))
    # Echoes and the band's edges make peaks too, but these fall with the lag.
    lags = sorted(peaks[peaks >= first].tolist(), key=lambda lag: -sizes[lag] * np.sqrt(lag))
    best = 0.0, BlockRate(0.0, None)
    for lag in sorted({*lags[:_LAGS_TRIED], size}):
        product = samples[lag:] * samples[:-lag].conj()
        strength, length = _line(product, lag + 1, 2 * lag)
        length = _period(product, length, period) if lag == size else length
        if strength > _LINE and (lag, length) == (size, period):
            # Training blocks make a stronger line one packet further on.
            return np.inf, BlockRate(length, lag)
        best = max(best, (strength, BlockRate(length, lag)), key=lambda one: one[0])
    return best


def find_block_rate(samples: Array, waveform: Waveform) -> BlockRate | None:
    """Return the lengths of blocks with this kind of guard, in (antennas, time) samples."""
    row = samples[np.abs(samples).sum(axis=1).argmax()].astype(complex)
    row = (row - row.mean()) / (row.std() or 1)
    spectrum = fft.fft(row, fft.next_fast_len(len(row)))
    # A strong neighbour hides the line unless the spectrum is levelled, and a weak signal if it is.
    coarse = power_spectrum(row[None], _WHITENED_BINS) + 1e-30
    places = np.arange(len(spectrum)) * _WHITENED_BINS / len(spectrum)
    levels = np.interp(places, np.arange(_WHITENED_BINS), coarse**-0.5, period=_WHITENED_BINS)
    trials = (
        _search(one, len(row), waveform) for one in (spectrum, spectrum * levels / levels.mean())
    )
    strength, found = max(trials, key=lambda one: one[0])
    return found if strength > _LINE else None
