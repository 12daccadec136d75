"""The constant that a direct-conversion radio adds to its samples."""

import numpy as np

from ..arrays import Array


def significant_spur(mean: Array, power: float, count: float) -> Array:
    """Return each antenna's `mean` of `count` samples where chance cannot explain it, else 0.

    Taking out a mean that is only the signal's own would add noise to the carrier nearest to it.
    """
    return np.where(np.abs(mean) ** 2 * count > 12 * power, mean, 0)


def find_spur(samples: Array) -> Array:
    """Return the DC spur of each antenna of (antennas, time) samples."""
    wide = samples.astype(complex)
    return significant_spur(wide.mean(axis=1), float(wide.var(axis=1).mean()), wide.shape[1])
