"""Small numerical tools that the searches for a signal's structure share."""

import math

import numpy as np
from scipy import fft

from ..arrays import Array

_COMPARED_BLOCKS, _FEW_PATTERNS = 256, 4.5


def squared(values: Array) -> Array:
    return values.real**2 + values.imag**2


def power_of(samples: Array) -> Array:
    """Return the power summed over the antennas, which are the first axis."""
    return squared(samples).sum(axis=0)


def lag_product(samples: Array, lag: int) -> Array:
    """Return x[n+lag]·conj(x[n]), summed over the antennas."""
    return (samples[:, lag:] * samples[:, : samples.shape[1] - lag].conj()).sum(axis=0)


def correlate(later: Array, earlier: Array, lags: int) -> Array:
    """Return Σ later[n+lag]·conj(earlier[n]) over time and antennas, for the first `lags` lags."""
    size = fft.next_fast_len(later.shape[1] + lags)
    spectrum = fft.fft(later, size)
    other = spectrum if earlier is later else fft.fft(earlier, size)
    return fft.ifft((spectrum * other.conj()).sum(axis=0))[:lags]


def rows_at(series: Array, starts: Array, width: int) -> Array:
    """Return (..., starts, width) rows of the last axis. Rows must lie inside it."""
    return np.lib.stride_tricks.sliding_window_view(series, width, axis=-1)[..., starts, :]


def circular_mean(values: Array, width: int) -> Array:
    """Return the mean of the `width` values from each position on, around the circle."""
    running = np.cumsum(np.concatenate(([0], values, values[: width - 1])))
    return (running[width:] - running[:-width]) / width


def spans_of(mask: Array) -> Array:
    """Return the (start, stop) of each run of true values."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def surprise(ratio: float, terms: float) -> float:
    """Bound -ln P(a mean of `terms` unit exponentials ≥ `ratio`) from below, after Chernoff."""
    return terms * (ratio - 1 - math.log(ratio)) if ratio > 1 else 0.0


def noise_level(powers: Array) -> float:
    """Return the mean of exponentially distributed powers, unmoved by a few peaks among them."""
    return float(np.median(powers)) / math.log(2) + 1e-30


def is_varied(cells: Array) -> bool:
    """Tell whether (blocks, carriers) may be data. A chirp, a code or a loop has a few patterns."""
    some = cells[:_COMPARED_BLOCKS].astype(complex)
    gram = some @ some.conj().T
    patterns = gram.trace().real ** 2 / (squared(gram).sum() + 1e-300)
    return bool(patterns > min(_FEW_PATTERNS, 0.5 / (1 / len(some) + 1 / some.shape[1])))


def band_level(powers: Array) -> float:
    """Return the power of the main band in a spectrum, not that of a strong, narrow interferer."""
    ranked = np.sort(powers)[::-1]
    return float(ranked[np.argmax(np.sqrt(ranked) * np.arange(1, len(ranked) + 1))])
