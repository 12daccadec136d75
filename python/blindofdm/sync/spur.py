"""The constant that a direct-conversion radio adds to its samples."""

import numpy as np

from ..arrays import Array

_SIGNIFICANT = 12  # the mean of noise passes this, in units of its variance, once in exp(12)


def significant_spur(mean: Array, power: float, count: float) -> Array:
    """Return each antenna's `mean` of `count` samples where chance cannot explain it, else 0.

    Taking out a mean that is only the signal's own would add noise to the carrier nearest to it.
    """
    return np.where(np.abs(mean) ** 2 * count > _SIGNIFICANT * power, mean, 0)


def find_spur(samples: Array, power: float) -> Array:
    """Return the DC spur of each antenna of (antennas, time) samples with this `power` about it."""
    return significant_spur(samples.mean(axis=1).astype(complex), power, samples.shape[1])
