"""Damped Gauss–Newton descent on complex taps, after Levenberg and Marquardt."""

import math
from typing import Protocol, TypeVar

import numpy as np
from scipy import linalg

from ..arrays import Array

# The damping is added to a curvature of taps of unit power, and so bounds the step in their units.
_FIRST_DAMPING, _LEAST_DAMPING = 1.0, 1e-3
_RAISE, _LOWER = 8.0, 4.0
_MOST_REFUSALS = 12  # in a row, by when the damping has grown beyond any curvature
# A curvature is kept while steps gain what it predicts to within this share.
_PREDICTION_ERROR = 0.25
_MOVED = 0.02  # of the taps' norm; a curvature from further off misleads a step
_ROUNDING = 0.01  # of the tolerance: a step this small may fail for rounding alone

Self = TypeVar("Self", bound="Point")


def as_real(values: Array) -> Array:
    """Return complex values as one real vector: the real parts, and then the imaginary ones."""
    return np.concatenate((values.real.ravel(), values.imag.ravel()))


def as_complex(vector: Array, shape: tuple[int, ...]) -> Array:
    """Undo `as_real`."""
    return (vector[: len(vector) // 2] + 1j * vector[len(vector) // 2 :]).reshape(shape)


def real_matrix(direct: Array, crossed: Array) -> Array:
    """Return the matrix that does `direct x + crossed x*` to x `as_real`."""
    size = math.isqrt(direct.size)
    both, apart = (direct + crossed).reshape(size, size), (direct - crossed).reshape(size, size)
    matrix = np.empty((2 * size, 2 * size))
    matrix[:size, :size], matrix[:size, size:] = both.real, -apart.imag
    matrix[size:, :size], matrix[size:, size:] = both.imag, apart.real
    return matrix


def with_ambiguity_held(curvature: Array, taps: Array, axis: int) -> Array:
    """Stiffen the directions that only mix the transmitters, along `axis`, by a unitary matrix.

    No cost depends on those, so a curvature from other taps would let steps run away along them.
    """
    count, by_transmitter = taps.shape[axis], np.moveaxis(taps, axis, -1)
    directions = np.zeros((count**2, len(curvature)))
    for direction, (first, second) in zip(directions, np.ndindex(count, count)):
        generator = np.zeros((count, count), complex)
        generator[first, second] = 1 if first < second else 1j
        mixed = np.einsum("...k,kq->...q", by_transmitter, generator - generator.conj().T)
        direction[: 2 * taps.size] = as_real(np.moveaxis(mixed, -1, axis))
    stiffness = np.trace(curvature) / len(curvature) / (np.vdot(taps, taps).real + 1e-30)
    return curvature + stiffness * directions.T @ directions


class Point(Protocol):
    """A `cost` at some real parameters, with its `gradient` and a positive `curvature`."""

    cost: float

    @property
    def gradient(self) -> Array: ...

    def curvature(self) -> Array: ...

    def moved(self: Self, step: Array) -> Self: ...


class Descent:
    """Keeps its `curvature` from step to step, and from one cost to the next, while it serves."""

    def __init__(self) -> None:
        self.curvature: Array | None = None
        self._damping, self._stale = _FIRST_DAMPING, False
        self._origin: Array | None = None

    def resume(self, taps: Array) -> None:
        """Drop the curvature if these `taps` are far from those at which it was last dropped."""
        if self._origin is None or (
            np.linalg.norm(taps - self._origin) > _MOVED * np.linalg.norm(taps)
        ):
            self._stale |= self._origin is not None
            self._origin = taps

    def _step(self, curvature: Array, gradient: Array) -> Array | None:
        damped = curvature + self._damping * np.eye(len(curvature))
        _, step, failed = linalg.lapack.dposv(damped, -gradient, overwrite_a=True)
        return None if failed else step

    def run(self, point: Self, tolerance: float, most_steps: int) -> Self:
        """Descend until a step has gained less than `tolerance`, and was expected to."""
        current, refusals = False, 0
        while most_steps and refusals < _MOST_REFUSALS:
            if self._stale or self.curvature is None:
                self.curvature, current, self._stale = point.curvature(), True, False
            step, predicted, gain = self._step(self.curvature, point.gradient), math.inf, 0.0
            if step is not None:
                predicted = -step @ (point.gradient + self.curvature @ step / 2)
                trial = point.moved(step)
                gain = point.cost - trial.cost
            if gain > 0:
                self._stale = abs(gain - predicted) > _PREDICTION_ERROR * predicted
                # An old curvature that mispredicts has also misled the step.
                settled = max(gain, predicted) < tolerance and (current or not self._stale)
                point, current, refusals, most_steps = trial, False, 0, most_steps - 1
                self._damping = max(self._damping / _LOWER, _LEAST_DAMPING)
                if settled:
                    break
            elif not current:
                self._stale = True
            elif predicted < _ROUNDING * tolerance:
                break
            else:
                self._damping, refusals = max(_RAISE * self._damping, _FIRST_DAMPING), refusals + 1
        self._damping = min(self._damping, _FIRST_DAMPING)
        return point
