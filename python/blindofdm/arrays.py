"""The array type and the shape check that all stages share."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Array: TypeAlias = NDArray[Any]

MAX_ANTENNAS = 64


def as_antennas(samples: ArrayLike) -> Array:
    """Return (time,) or (antennas, time) samples as a complex (antennas, time) array.

    Double precision is kept, and everything narrower becomes complex64.
    """
    array = np.asarray(samples)
    if array.dtype.kind not in "iufc":
        raise InputError(f"samples must be numbers, not {array.dtype}")
    if array.ndim == 1:
        array = array[None]
    if array.ndim != 2 or array.shape[0] == 0:
        raise InputError(f"samples must have shape (time,) or (antennas, time), not {array.shape}")
    if array.shape[0] > MAX_ANTENNAS:
        raise InputError(
            f"samples of shape {array.shape} have {array.shape[0]} antennas and the limit is "
            f"{MAX_ANTENNAS}; the layout is (antennas, time)"
        )
    double = array.dtype in (np.float64, np.complex128)
    return array.astype(np.complex128 if double else np.complex64, copy=False)


def zero_non_finite(samples: Array) -> Array:
    """Return a copy in which NaN and infinite samples are zero."""
    return np.where(np.isfinite(samples), samples, 0)


def product(left: Array, right: Array) -> Array:
    """Return `left @ right`, for complex arrays of which one may be a single row or column.

    OpenBLAS 0.3.21, as on Debian 12, reads one stride past a complex vector's end in its dot and
    matrix-vector products, and now and then that crashes. Products of matrices are safe.
    """
    if left.ndim == 1:
        return np.einsum("i,...ij->...j", left, right)
    if right.ndim == 1:
        return np.einsum("...i,i->...", left, right)
    if left.shape[-2] == 1 or right.shape[-1] == 1:
        return np.einsum("...ij,...jk->...ik", left, right)
    return left @ right
