"""The step that the subspace methods share: the taps most orthogonal to the noise subspace."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..arrays import Array, product
from ..covariance.eigen import TrackedEigenvectors, eigenpairs
from ..waveform import Waveform
from .convolution import Inputs, mixing_matrix
from .mdl import ROUNDING, best_order, subspace_description_length
from .method import ChannelEstimate, Options, scaled_to_power

_MOST_MISSING = 8
_LEAST_TRACKED = 1e-5  # of the power: single precision cannot tell a weaker signal from the noise


@dataclass(frozen=True, eq=False)
class SubspaceCost:
    """`tr(hᴴ Φ h)` is the power of a channel h, as ((L+1)·J, K), that falls in the noise subspace.

    `matrix` is Φ. `power` is the mean received power of one antenna, noise included. `missing`
    counts the signal dimensions that the symbols failed to excite, where no noise hides that. With
    a `whitening` W, `matrix` is `Wᴴ Φ W`, and its eigenvectors times W are the taps.
    """

    matrix: Array
    receivers: int
    noise_variance: float
    power: float
    missing: int = 0
    whitening: Array | None = None

    def lowest(self, count: int, order: int | None = None) -> tuple[Array, Array]:
        """Return the lowest eigenpairs of Φ, or of its part for a shorter `order`."""
        size = len(self.matrix) if order is None else (order + 1) * self.receivers
        costs, vectors = eigenpairs(self.matrix[:size, :size], 0, min(count, size))
        if self.whitening is not None:
            vectors = self.whitening[:size, :size] @ vectors
        return np.maximum(costs, ROUNDING * np.trace(self.matrix).real / len(self.matrix)), vectors

    def taps(self, transmitters: int, order: int | None = None) -> Array:
        return self.lowest(transmitters, order)[1].reshape(-1, self.receivers, transmitters)

    def solve(
        self, waveform: Waveform, method: str, order: int | None = None, **settings: float
    ) -> ChannelEstimate:
        """Take the K lowest eigenvectors of Φ, and scale them to the received power."""
        transmitters = waveform.transmitters
        costs, vectors = self.lowest(transmitters + 1)
        rival = costs[transmitters] if len(costs) > transmitters else np.inf
        if order is not None:
            costs, vectors = self.lowest(transmitters, order)
        confidence = 0 if self.missing else max(1 - costs[transmitters - 1] / rival, 0)
        taps = vectors[:, :transmitters].reshape(-1, self.receivers, transmitters)
        return ChannelEstimate(
            scaled_to_power(taps, self.power, self.noise_variance, waveform),
            method,
            float(confidence),
            self.noise_variance,
            "phase" if transmitters == 1 else "matrix",
            settings,
        )


def unbiased_noise(mean_eigenvalue: float, rank: int, snapshots: float) -> float:
    """Restore the noise that `rank` fitted directions took out of so many snapshots."""
    return float(max(mean_eigenvalue, 0) * snapshots / max(snapshots - rank, 1))


class NoiseSubspace:
    """Gives Φ for snapshots whose inputs are spanned by `basis` (E), and tracks it from then on.

    `noise_shape` is the covariance of unit noise on one antenna, if a snapshot repeats samples.
    """

    def __init__(
        self, basis: Array, order: int, transmitters: int, noise_shape: Array | None = None
    ) -> None:
        self.basis, self._noise_shape = basis, noise_shape
        self._rank = transmitters * min(basis.shape)
        self._inputs = Inputs(basis @ basis.conj().T, order)
        self._tracked: TrackedEigenvectors | None = None
        self._noise_dimensions = 0.0  # that the noise subspace is worth, for such a shape

    @cached_property
    def _of_identity(self) -> Array:
        return self._inputs.correlate(np.eye(self._inputs.window))

    def _smaller_subspace(self, covariance: Array, power: float) -> tuple[float, Array, int]:
        """Return its power and its basis, and the signal dimensions that are `missing`."""
        if self._tracked and (followed := self._tracked.follow(covariance)):
            return *followed, 0
        size, rank = len(covariance), self._rank
        spare = size - rank
        if rank < spare:
            signal, vectors = eigenpairs(covariance, spare, size)
            total = signal.sum()
        else:
            values, vectors = eigenpairs(covariance, 0, spare + min(rank, _MOST_MISSING))
            total, vectors, signal = values[:spare].sum(), vectors[:, :spare], values[spare:]
        missing = int(np.sum(signal < ROUNDING * power))
        # Only an orthonormal basis promises that every signal dimension is a strong one.
        if missing and not np.allclose(np.linalg.norm(self.basis, axis=0), 1):
            missing = 0
        trackable = signal.min() > _LEAST_TRACKED * power
        if self._noise_shape is not None:
            by_time = vectors.reshape(self._inputs.window, -1)
            inside = np.sum(by_time.conj() * product(self._noise_shape, by_time)).real
            self._noise_dimensions = size - inside if rank < spare else inside
        self._tracked = TrackedEigenvectors(vectors, rank >= spare) if trackable else None
        return total, vectors, missing

    def cost(self, covariance: Array, snapshots: float) -> SubspaceCost:
        size, window = len(covariance), self._inputs.window
        power, spare = float(np.trace(covariance).real) / size, size - self._rank
        total, vectors, missing = self._smaller_subspace(covariance, power)
        receivers, matrix = size // window, self._inputs.correlate_outer(vectors)
        if self._rank < spare:
            matrix, total = (
                np.kron(self._of_identity, np.eye(receivers)) - matrix,
                power * size - total,
            )
        noise = unbiased_noise(total / (self._noise_dimensions or spare), self._rank, snapshots)
        return SubspaceCost(matrix, receivers, noise, power, missing)


def description_length(taps: Array, covariance: Array, basis: Array, snapshots: float) -> float:
    """Return the description length of snapshots that came through these taps."""
    span = np.linalg.qr(mixing_matrix(taps, basis))[0]
    return subspace_description_length(covariance, span, snapshots, taps.size)


def nested_order(
    cost: SubspaceCost,
    covariance: Array,
    basis: Array,
    transmitters: int,
    snapshots: float,
) -> int:
    """Return the order of least description length, where one Φ serves for all orders."""
    longest = len(cost.matrix) // cost.receivers - 1
    return best_order(
        lambda order: description_length(
            cost.taps(transmitters, order), covariance, basis[longest - order :], snapshots
        ),
        longest,
    )


def at_best_order(
    estimate: Callable[[int], ChannelEstimate],
    length: Callable[[ChannelEstimate], float],
    given: int | None,
    longest: int,
    options: Options,
    key: Hashable,
) -> ChannelEstimate:
    """Run a method that needs the exact order: beyond it, any filtered channel fits as well.

    Without a `given` order, take the one of least description `length`. A given one is an upper
    bound: if its estimate is in doubt and a shorter one is not, that is padded with zeros. The
    choice is held in `options`, under `key`, and moves to a neighbour only while it is in doubt.
    """
    estimate = cache(estimate)
    score = cache(lambda order: length(estimate(order)))

    def choose() -> int:
        if given is not None and estimate(given).reliable:
            return given
        best = best_order(score, longest if given is None else given)
        return best if given is None or estimate(best).reliable else given

    held = options.held(key, lambda: [choose()])
    held[0] = min(held[0], longest)
    while given is None and not estimate(held[0]).reliable:
        near = range(max(held[0] - 1, 0), min(held[0] + 1, longest) + 1)
        last, held[0] = held[0], min(near, key=score)
        if held[0] == last:
            break
    found = estimate(held[0])
    if given is None or found.order == given:
        return found
    return replace(found, taps=np.pad(found.taps, ((0, given - found.order), (0, 0), (0, 0))))
