"""Covariances of overlapping windows, from products that the windows share."""

import numpy as np

from ..arrays import Array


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


def diagonal_mean(matrix: Array, count: int, step: int) -> Array:
    """Average `count` square submatrices that lie `step` apart down the diagonal.

    Sums of 1, 2, 4, ... submatrices are built from each other, so it takes log2(count) passes.
    """
    size = len(matrix) - (count - 1) * step
    total = np.zeros((size, size), matrix.dtype)
    done, width = 0, 1
    while True:
        if count & width:
            first = done * step
            total += matrix[first : first + size, first : first + size]
            done += width
        if done == count:
            return total / count
        shift = width * step
        matrix = matrix[:-shift, :-shift] + matrix[shift:, shift:]
        width *= 2
