"""`esprit-ls`: the shift equation of `esprit`, solved by least squares.

Reference: section 3.1 of Ferreira and others, which names the three ways to solve it.

With S the top D eigenvectors of the covariance of windows of M+1 samples,

    Ψ = argmin ‖S[:-1] Ψ − S[1:]‖².

This takes the left side as exact, and so needs one decomposition less than `esprit`.

Shapes: covariance (M+1, M+1); Ψ (D, D).
"""

import numpy as np

from ....arrays import Array
from .shift_operator import shift_method, signal_subspace


def solve(signal: Array) -> Array:
    return np.linalg.lstsq(signal[:-1], signal[1:], rcond=None)[0]


def operator(covariance: Array, tones: int) -> Array:
    return solve(signal_subspace(covariance, tones))


METHOD = shift_method("esprit-ls", "least-squares ESPRIT on the null carriers", operator)
