"""Covariances of overlapping windows, from products that the windows share."""

import numpy as np

from ..arrays import Array
from ..compiled import compiled


def window_covariance(lag_products: Array, window: int, start: int) -> Array:
    """Average every window of `window` samples from `start` to the end of the block.

    `lag_products` is (time, lags, J, J), and the result is J·window square. Each entry is a run of
    one lag's products, so it costs one difference of running sums.
    """
    length, _, receivers, _ = lag_products.shape
    count = length - start - window + 1
    running = np.zeros((length - start + 1, window, receivers, receivers), lag_products.dtype)
    np.cumsum(lag_products[start:, :window], axis=0, out=running[1:])
    runs = (running[count:] - running[:window]) / count
    late, early = np.tril_indices(window)
    lower = runs[early, late - early]
    matrix = np.empty((window, receivers, window, receivers), lag_products.dtype)
    matrix[early, :, late] = lower.conj().transpose(0, 2, 1)
    matrix[late, :, early] = lower
    return matrix.reshape(window * receivers, -1)


@compiled
def diagonal_mean(matrix: Array, rows: Array, count: int, step: int) -> Array:
    """Average `count` square submatrices of `matrix[rows][:, rows]`, `step` apart on the diagonal.

    Each entry is the one a step before it, with one term more and one less.
    """
    reach, share = (count - 1) * step, 1 / count
    size = len(rows) - reach
    mean = np.zeros((size, size), matrix.dtype)
    for row in range(size):
        for term in range(row, row + reach + 1, step):
            for column in range(size if row < step else step):
                mean[row, column] += share * matrix[rows[term], rows[column + term - row]]
        if row >= step:
            before, new, old = mean[row - step], matrix[rows[row + reach]], matrix[rows[row - step]]
            for column in range(step, size):
                change = new[rows[column + reach]] - old[rows[column - step]]
                mean[row, column] = before[column - step] + share * change
    return mean
