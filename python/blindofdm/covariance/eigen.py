"""Eigendecompositions that compute only the vectors asked for."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from ..arrays import Array, product

# Past this share of the vectors, or up to this size, computing all of them is the faster way.
_FEW, _SMALL = 0.35, 24
# The iteration ends when the span has moved by less than this share of one dimension.
_SETTLED, _MOST_ITERATIONS = 0.02, 4
_LEAST_INDEPENDENCE = 0.03  # below it, a Gram matrix in single precision has too few digits
_LOADING = 1e-5  # of the mean eigenvalue; it moves no eigenvector, and outweighs the rounding


def eigenpairs(matrix: Array, first: int, stop: int) -> tuple[Array, Array]:
    """Return eigenvalues `first` to `stop - 1` of a Hermitian matrix, ascending, and vectors."""
    if len(matrix) > _SMALL and stop - first <= _FEW * len(matrix):
        return linalg.eigh(matrix, subset_by_index=(first, stop - 1), check_finite=False)
    values, vectors = np.linalg.eigh(matrix)
    return values[first:stop], vectors[:, first:stop]


def _energy(matrix: Array) -> float:
    parts = matrix.ravel("K").view(np.float32)
    return float(parts @ parts)


def _orthonormal(vectors: Array) -> Array:
    """Columns that are nearly orthogonal already need only their Gram matrix, which is faster."""
    root, failed = lapack.cpotrf(blas.cherk(1, vectors, trans=2))
    if failed or root.diagonal().real.min() < _LEAST_INDEPENDENCE * np.abs(root).max():
        return linalg.qr(vectors, mode="economic", check_finite=False)[0]
    return blas.ctrsm(1, root, vectors, side=1)


class TrackedEigenvectors:
    """The lowest or the highest eigenvectors of a positive matrix that changes little at a time.

    Each call is a few rounds of orthogonal iteration in single precision: inverse for the lowest.
    """

    def __init__(self, vectors: Array, lowest: bool) -> None:
        # LAPACK reads a Hermitian matrix in C's order as its conjugate, so the vectors follow suit.
        self._conjugates, self._lowest = vectors.conj().astype(np.complex64), lowest

    def follow(self, matrix: Array) -> tuple[float, Array] | None:
        """Return the sum of their eigenvalues and a basis of their span, or None on failure."""
        mean, vectors = np.trace(matrix).real / len(matrix), self._conjugates
        scaled = (matrix * (1 / mean)).astype(np.complex64).T
        if self._lowest:
            np.einsum("ii->i", scaled)[:] += _LOADING
            root, failed = lapack.cpotrf(scaled, lower=True, clean=False, overwrite_a=True)
            if failed:
                return None
        for _ in range(_MOST_ITERATIONS):
            last = vectors
            vectors = _orthonormal(
                lapack.cpotrs(root, last, True)[0] if self._lowest else product(scaled, last)
            )
            if last.shape[1] - _energy(blas.cgemm(1, last, vectors, trans_a=2)) < _SETTLED:
                break
        self._conjugates = vectors
        if self._lowest:
            rooted = blas.ctrmm(1, root, vectors, lower=True, trans_a=2)
            total = _energy(rooted) - _LOADING * vectors.shape[1]
        else:
            total = np.einsum("ij,ij->", vectors.conj(), product(scaled, vectors)).real
        return float(total) * mean, vectors.conj()
