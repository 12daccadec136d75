"""`esprit-sls`: the shift equation of `esprit`, solved by structured least squares.

Reference: M. Haardt and J. A. Nossek, "Structured least squares to improve the performance of
ESPRIT-type high-resolution techniques", ICASSP 1996, which Ferreira and others cite.

The two sides of the shift equation share all rows but one, and so have the same errors E. From the
least-squares solution, one Gauss–Newton step in Ψ and E lowers

    ‖(S + E)[:-1] Ψ − (S + E)[1:]‖² + κ²‖E‖².

Shapes: covariance (M+1, M+1); S and E (M+1, D); Ψ (D, D).
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr

from ....arrays import Array, product
from . import esprit_ls
from .shift_operator import shift_method, signal_subspace

# κ. An entry of E may have ten times the power of one of the residual.
DAMPING = 0.1**0.5


def step(signal: Array, shift: Array) -> Array:
    """Return the change of Ψ. It is free, so E need only explain what no such change can."""
    basis, triangle = np.linalg.qr(signal[:-1])

    def outside(rows: Array) -> Array:
        return rows - product(basis, product(basis.conj().T, rows))

    def residual(subspace: Array) -> Array:
        return product(subspace[:-1], shift) - subspace[1:]

    def adjoint(vector: Array) -> Array:
        rows, errors = outside(vector.reshape(basis.shape)), np.zeros_like(signal)
        errors[:-1] += product(rows, shift.conj().T)
        errors[1:] -= rows
        return errors.ravel()

    def forward(vector: Array) -> Array:
        return outside(residual(vector.reshape(signal.shape))).ravel()

    system = LinearOperator((basis.size, signal.size), forward, adjoint, dtype=complex)
    errors = lsqr(system, -forward(signal), DAMPING)[0].reshape(signal.shape)
    left = product(basis.conj().T, residual(signal + errors))
    return -np.linalg.lstsq(triangle, left, rcond=None)[0]


def operator(covariance: Array, tones: int) -> Array:
    signal = signal_subspace(covariance, tones).astype(complex)
    shift = esprit_ls.solve(signal)
    return shift + step(signal, shift)


METHOD = shift_method("esprit-sls", "ESPRIT by structured least squares", operator)
