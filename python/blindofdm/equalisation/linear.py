"""The linear inverse that the equalisers share."""

import numpy as np

from ..arrays import Array
from ..errors import InputError


def linear_inverse(mixing: Array, kind: str, noise_variance: float) -> Array:
    """Return W for `y = A x + noise` with symbols x of unit power; A is (..., outputs, inputs).

    "zf" is the pseudo-inverse, and "mmse" is `(AᴴA + σ²I)⁻¹ Aᴴ`.
    """
    outputs, inputs = mixing.shape[-2:]
    if kind == "zf" and outputs < inputs:
        raise InputError(
            "zero forcing needs at least as many receivers as transmitters; use more, or mmse"
        )
    adjoint = mixing.conj().swapaxes(-1, -2)
    # A trace of loading turns an exact null into a zero output, and not a division by zero.
    least = 1e-14 * np.mean(np.abs(mixing) ** 2) * outputs + np.finfo(float).tiny
    loading = least if kind == "zf" else max(noise_variance, least)
    return np.linalg.solve(adjoint @ mixing + loading * np.eye(inputs), adjoint)


def reciprocal_gain(gain: Array) -> Array:
    """Return what undoes the shrinking of an MMSE output, which would bias QAM decisions."""
    return 1 / np.maximum(gain.real, 1e-9)
