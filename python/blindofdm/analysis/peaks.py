"""The exact place of a correlation peak, which lies between samples if the signal was resampled."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..dsp.statistics import squared

_KERNEL = 24
_FINENESS = 50
_DEVIATIONS = 3.5


@dataclass(frozen=True)
class Peak:
    lag: float
    error: float
    value: complex


def refine_peak(correlation: Array, lag: int, noise: float, bandwidth: float) -> Peak:
    """Interpolate the peak at `lag`. A whole lag is kept unless the data tell against it.

    `noise` is the variance of one value, and `bandwidth` the share of the band that it fills.
    """
    taps = np.arange(max(lag - _KERNEL, 0), min(lag + _KERNEL + 1, len(correlation)))
    lags = lag + np.linspace(-1, 1, 2 * _FINENESS + 1)
    distance = lags[:, None] - taps
    kernel = np.sinc(distance) * np.cos(np.pi * distance / (2 * _KERNEL + 2)) ** 2
    values = kernel @ correlation[taps]
    best = int(np.argmax(squared(values)))
    # The Cramér-Rao bound on a delay in a flat band, and a floor for the skew that multipath adds.
    random = math.sqrt(1.5 * noise / squared(values[best])) / math.pi
    error = math.hypot(random, 0.025) / bandwidth
    whole = likeliest_whole(float(lags[best]), error)
    if abs(whole - lags[best]) > _DEVIATIONS * error or whole >= len(correlation):
        return Peak(float(lags[best]), error, complex(values[best]))
    return Peak(float(whole), error, complex(correlation[whole]))


def likeliest_whole(value: float, error: float) -> int:
    """Return the likeliest whole length, 1 or more, for a measurement with this deviation."""
    if not 1 < value < math.inf:  # a short length, measured in noise, may even be negative
        return 1
    error = min(max(error, 1e-3), 0.1 * value + 1e-3)
    reach = math.ceil(_DEVIATIONS * error)
    near = range(max(1, round(value) - reach), round(value) + reach + 1)
    return max(near, key=lambda whole: roundness(whole) - ((whole - value) / error) ** 2 / 2)


def roundness(size: int) -> float:
    """Return a log prior on lengths: designers like many factors of two."""
    return 0.7 * math.log2(size & -size)
