"""The Fisher information of taps, for Gaussian snapshots that the channel makes bin by bin.

The snapshot's covariance is `R = A Aᴴ + σ²I`, with `A = O diag(H) I` for fixed O and I. Every entry
of `tr(R⁻¹ dR R⁻¹ dR)` is then a sum over pairs of bins of a product of two matrices' entries.
"""

from itertools import combinations_with_replacement

import numpy as np

from ...arrays import Array, product
from ..descent import real_matrix


def tap_information(
    outputs: Array, inputs: Array, transfer: Array, phasors: Array, repeated: int = 0
) -> Array:
    """Return that of (J, K, order+1) taps whose response on M bins is `taps @ phasors`.

    `outputs` is `Oᴴ R⁻¹ O`, (J, M, J, M). `inputs` is the conjugate of `I Aᴴ R⁻¹ A Iᴴ`,
    (K, M, K, M), and `transfer` is `I Aᴴ R⁻¹ O`, (K, M, J, M). If the first `repeated` bins have
    the frequencies of the next ones, they are added to those first, which is faster.
    """
    links = list(np.ndindex(len(outputs), len(inputs)))
    distinct, pairs = phasors[:, repeated:], np.empty((phasors.shape[1],) * 2, complex)

    def between_taps(first: Array, second: Array, rows: Array) -> Array:
        np.multiply(first, second, pairs)
        pairs[repeated : 2 * repeated] += pairs[:repeated]
        half = product(rows, pairs[repeated:])
        half[:, repeated : 2 * repeated] += half[:, :repeated]
        return product(half[:, repeated:], distinct.T)

    direct, crossed = np.empty((2, len(links), len(phasors), len(links), len(phasors)), complex)
    for (row, (j, k)), (column, (i, q)) in combinations_with_replacement(enumerate(links), 2):
        block = between_taps(outputs[j, :, i], inputs[k, :, q], distinct.conj())
        direct[row, :, column], direct[column, :, row] = block, block.conj().T
        block = between_taps(transfer[q, :, j].T, transfer[k, :, i], distinct).conj()
        crossed[row, :, column], crossed[column, :, row] = block, block.T
    return 2 * real_matrix(direct, crossed)
