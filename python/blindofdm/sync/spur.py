"""The constant that a direct-conversion radio adds to its samples."""

import numpy as np

from ..arrays import Array

_SIGNIFICANT = 12  # the mean of noise passes this, in units of its variance, once in exp(12)


def significant_spur(mean: Array, power: Array | float, count: float) -> Array:
    """Return each antenna's `mean` of `count` samples where chance cannot explain it, else 0.

    Taking out a mean that is only the signal's own would add noise to the carrier nearest to it.
    """
    return np.where(np.abs(mean) ** 2 * count > _SIGNIFICANT * power, mean, 0)


def find_spur(samples: Array, period: int, power: float) -> Array:
    """Return the DC spur of each antenna of (antennas, time) blocks with this `power` about it."""
    blocks = samples.shape[1] // period
    means = samples[:, : blocks * period].reshape(len(samples), blocks, period).sum(axis=2)
    means = means.astype(complex) / period
    mean = means.sum(axis=1) / blocks
    # An offset can put a strong carrier on DC. Its symbols then make the blocks' means scatter.
    near_dc = period * (np.abs(means - mean[:, None]) ** 2).sum(axis=1) / blocks
    return significant_spur(mean, np.maximum(near_dc, power), blocks * period)
