"""Eigendecompositions that compute only the vectors asked for."""

import numpy as np
from scipy import linalg

from ..arrays import Array, product

# Past this share of the vectors, computing all of them is the faster way.
_FEW = 0.35
_ITERATIONS = 2
_LOADING = 1e-5  # of the mean eigenvalue; it moves no eigenvector, and outweighs the rounding


def eigenpairs(matrix: Array, first: int, stop: int) -> tuple[Array, Array]:
    """Return eigenvalues `first` to `stop - 1` of a Hermitian matrix, ascending, and vectors."""
    if stop - first <= _FEW * len(matrix):
        return linalg.eigh(matrix, subset_by_index=(first, stop - 1), check_finite=False)
    values, vectors = np.linalg.eigh(matrix)
    return values[first:stop], vectors[:, first:stop]


class TrackedEigenvectors:
    """The lowest or the highest eigenvectors of a positive matrix that changes little at a time.

    Each call is a round of orthogonal iteration in single precision: inverse for the lowest.
    """

    def __init__(self, vectors: Array, lowest: bool) -> None:
        self._vectors, self._lowest = vectors.astype(np.complex64), lowest

    def follow(self, matrix: Array) -> tuple[float, Array] | None:
        """Return the sum of their eigenvalues and a basis of their span, or None on failure."""
        mean = np.trace(matrix).real / len(matrix)
        scaled, vectors = np.multiply(matrix, 1 / mean).astype(np.complex64), self._vectors
        if self._lowest:
            scaled.flat[:: len(scaled) + 1] += _LOADING
            root, failed = linalg.lapack.cpotrf(scaled, lower=True)
            if failed:
                return None
            for _ in range(_ITERATIONS):
                vectors = linalg.lapack.cpotrs(root, vectors, lower=True)[0]
        else:
            for _ in range(_ITERATIONS):
                vectors = product(scaled, vectors)
        self._vectors = vectors = linalg.qr(vectors, mode="economic", check_finite=False)[0]
        total = np.einsum("ij,ij->", vectors.conj(), product(scaled, vectors)).real
        return float(total - self._lowest * _LOADING * vectors.shape[1]) * mean, vectors
