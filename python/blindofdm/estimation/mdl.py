"""Choosing a model by minimum description length (MDL)."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..arrays import Array, product

# Relative to the signal's power, anything below this is rounding error.
ROUNDING = 1e-13
_ORDERS_A_PASS = 17


def best_order(description_length: Callable[[int], float], longest: int) -> int:
    """Return the order up to `longest` of least description length.

    A long guard is searched coarse to fine, since the length falls up to the true order and then
    rises.
    """
    length = cache(description_length)
    low, high = 0, longest
    while True:
        orders = np.unique(np.linspace(low, high, _ORDERS_A_PASS).round().astype(int)).tolist()
        best = int(np.argmin([length(order) for order in orders]))
        if len(orders) == high - low + 1:
            return orders[best]
        low, high = orders[max(best - 1, 0)], orders[min(best + 1, len(orders) - 1)]


def subspace_description_length(
    covariance: Array, span: Array, snapshots: float, coefficients: int
) -> float:
    """Return the nats that describe Gaussian snapshots with a signal in `span` and white noise.

    `span` has orthonormal columns, and follows from so many complex `coefficients`. Both arrays
    may have a leading axis of independent covariances that share their noise variance.
    """
    size, rank = span.shape[-2:]
    count = span.size // (size * rank)
    total = np.trace(covariance, axis1=-2, axis2=-1).real.sum()
    floor = ROUNDING * total / (count * size)
    inside = product(product(span.conj().swapaxes(-1, -2), covariance), span)
    outside = total - np.trace(inside, axis1=-2, axis2=-1).real.sum()
    noise_dimensions = count * (size - rank)
    noise_variance = max(outside / noise_dimensions, floor)
    misfit = np.linalg.slogdet(inside + floor * np.eye(rank))[1].sum()
    misfit += noise_dimensions * np.log(noise_variance)
    parameters = 2 * coefficients + count * rank**2
    return float(snapshots * misfit + parameters / 2 * np.log(max(snapshots * count, 2)))
