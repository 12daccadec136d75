"""The constant that a direct-conversion radio adds to its samples."""

import numpy as np

from ..arrays import Array
from ..compiled import compiled

_SIGNIFICANT = 12  # the mean of noise passes this, in units of its variance, once in exp(12)


@compiled
def significant_spur(mean: Array, power: Array | float, count: float) -> Array:
    """Return each antenna's `mean` of `count` samples where chance cannot explain it, else 0.

    Taking out a mean that is only the signal's own would add noise to the carrier nearest to it.
    """
    return mean * (np.abs(mean) ** 2 * count > _SIGNIFICANT * power)


@compiled
def find_spur(samples: Array, period: int, power: float) -> Array:
    """Return the DC spur of each antenna of (antennas, time) blocks with this `power` about it."""
    blocks = samples.shape[1] // period
    mean, near_dc = np.empty(len(samples), np.complex128), np.empty(len(samples))
    means = np.zeros(blocks, np.complex128)
    for j, row in enumerate(samples):
        for block in range(blocks):
            means[block] = row[block * period : (block + 1) * period].sum() / period
        # An offset can put a strong carrier on DC. Its symbols then make the blocks' means scatter.
        mean[j] = means.sum() / max(blocks, 1)
        near_dc[j] = max(period * np.sum(np.abs(means - mean[j]) ** 2) / max(blocks, 1), power)
    return significant_spur(mean, near_dc, blocks * period)
