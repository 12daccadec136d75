"""Per-carrier ZF and MMSE weights as a compiled loop, for use inside the tracker's."""

import numpy as np

from ..arrays import Array
from ..compiled import compiled

_TINY = np.float32(1e-12)


@compiled
def fill_weights(
    response: Array,
    noise_variance: float,
    zero_forcing: bool,
    spread: bool,
    inverse: Array,
    weights: Array,
    sinr: Array,
) -> None:
    """Write unbiased (K, J, carriers) `weights` for a (J, K, carriers) response, and their SINR.

    The weights are the rows of `(H^H H + noise I)^-1 H^H`, each divided by its gain on its own
    stream. Symbols that are `spread` over the carriers share the mean gain. `inverse` is
    (K, K, carriers) scratch space. The carriers are innermost, so every loop vectorises.
    """
    antennas, streams, carriers = response.shape
    noise = np.float32(noise_variance)
    loading = noise * np.float32(1e-3) if zero_forcing else noise
    for row in range(streams):
        for column in range(streams):
            diagonal = loading if row == column else np.float32(0)
            for d in range(carriers):
                inverse[row, column, d] = diagonal
            for j in range(antennas):
                for d in range(carriers):
                    inverse[row, column, d] += (
                        response[j, row, d].conjugate() * response[j, column, d]
                    )
    # Gauss-Jordan in place. The matrix is positive definite, so it needs no pivoting.
    for pivot in range(streams):
        for d in range(carriers):
            sinr[0, d] = np.float32(1) / max(inverse[pivot, pivot, d].real, loading)
            inverse[pivot, pivot, d] = sinr[0, d]
        for column in range(streams):
            if column != pivot:
                for d in range(carriers):
                    inverse[pivot, column, d] *= sinr[0, d]
        for row in range(streams):
            if row != pivot:
                for column in range(streams):
                    if column != pivot:
                        for d in range(carriers):
                            inverse[row, column, d] -= (
                                inverse[row, pivot, d] * inverse[pivot, column, d]
                            )
                for d in range(carriers):
                    inverse[row, pivot, d] *= -sinr[0, d]
    for k in range(streams):
        for d in range(carriers):
            sinr[k, d] = _TINY
        for j in range(antennas):
            for d in range(carriers):
                weights[k, j, d] = inverse[k, 0, d] * response[j, 0, d].conjugate()
            for column in range(1, streams):
                for d in range(carriers):
                    weights[k, j, d] += inverse[k, column, d] * response[j, column, d].conjugate()
            for d in range(carriers):
                sinr[k, d] += (weights[k, j, d] * response[j, k, d]).real
        if spread:
            gain = error = used = np.float32(0)
            for d in range(carriers):
                if sinr[k, d] > _TINY:
                    gain += sinr[k, d]
                    error += inverse[k, k, d].real
                    used += np.float32(1)
            for d in range(carriers):
                sinr[k, d] = (gain + _TINY) / (used + _TINY)
                inverse[k, k, d] = (error + _TINY) / (used + _TINY)
        for j in range(antennas):
            for d in range(carriers):
                scale = np.float32(1) / max(sinr[k, d], _TINY)
                weight = weights[k, j, d]
                weights[k, j, d] = complex(weight.real * scale, weight.imag * scale)
        for d in range(carriers):
            sinr[k, d] = max(sinr[k, d], _TINY) / (noise * inverse[k, k, d].real)


def equaliser_weights(
    response: Array, noise_variance: float, spread: bool, zero_forcing: bool = False
) -> tuple[Array, Array]:
    """Return what `fill_weights` writes."""
    antennas, streams, carriers = response.shape
    weights = np.empty((streams, antennas, carriers), np.complex64)
    sinr = np.empty((streams, carriers), np.float32)
    inverse = np.empty((streams, streams, carriers), np.complex64)
    narrow = np.ascontiguousarray(response, np.complex64)
    fill_weights(narrow, float(noise_variance), zero_forcing, spread, inverse, weights, sinr)
    return weights, sinr
