"""`esprit`: the shift equation of the signal eigenvectors, solved by total least squares.

Reference: U. Tureli, H. Liu and M. Zoltowski, "OFDM blind carrier offset estimation: ESPRIT", IEEE
Trans. Commun. 48(9), 2000, as section 3.1 of Ferreira and others restates it.

With S the top D eigenvectors of the covariance of windows of M+1 samples, it solves

    S[:-1] Ψ = S[1:].

The eigenvalues of Ψ are `exp(j2π(c+ε)/N)`, for the used carriers c and the offset ε.

Shapes: covariance (M+1, M+1); Ψ (D, D).
"""

import numpy as np

from ....arrays import Array
from ....covariance.eigen import eigenpairs
from .shift_operator import shift_method, signal_subspace


def operator(covariance: Array, tones: int) -> Array:
    signal = signal_subspace(covariance, tones)
    stacked = np.hstack((signal[:-1], signal[1:]))
    residual = eigenpairs(stacked.conj().T @ stacked, 0, tones)[1]
    # This is similar to the usual `-E12 E22⁻¹`, so it has the same eigenvalues.
    return -np.linalg.solve(residual[tones:], residual[:tones])


METHOD = shift_method("esprit", "total-least-squares ESPRIT on the null carriers", operator)
