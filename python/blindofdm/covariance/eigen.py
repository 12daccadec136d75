"""Eigendecompositions that compute only the vectors asked for."""

import numpy as np
from scipy import linalg

from ..arrays import Array

# Past this share of the vectors, computing all of them is the faster way.
_FEW = 0.35


def eigenpairs(matrix: Array, first: int, stop: int) -> tuple[Array, Array]:
    """Return eigenvalues `first` to `stop - 1` of a Hermitian matrix, ascending, and vectors."""
    if stop - first <= _FEW * len(matrix):
        return linalg.eigh(matrix, subset_by_index=(first, stop - 1), check_finite=False)
    values, vectors = np.linalg.eigh(matrix)
    return values[first:stop], vectors[:, first:stop]
