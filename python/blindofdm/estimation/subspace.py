"""The step that the subspace methods share: the taps most orthogonal to the noise subspace."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ..arrays import Array
from ..covariance.eigen import eigenpairs
from ..waveform import Waveform
from .convolution import correlate_with_inputs, mixing_matrix
from .mdl import ROUNDING, FindOrder, best_order, subspace_description_length
from .method import ChannelEstimate, scaled_to_power

_MOST_MISSING = 8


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


def subspace_cost(
    covariance: Array,
    basis: Array,
    order: int,
    transmitters: int,
    snapshots: float,
    noise_shape: Array | None = None,
) -> SubspaceCost:
    """Build Φ for snapshots whose inputs are spanned by `basis` (E).

    `noise_shape` is the covariance of unit noise on one antenna, if a snapshot repeats samples.
    """
    size, rank = len(covariance), transmitters * min(basis.shape)
    power, spare = float(np.trace(covariance).real) / size, size - rank
    # Either subspace gives the projector, so only the smaller one is computed.
    if rank < spare:
        values, vectors = eigenpairs(covariance, spare, size)
        projector = np.eye(size) - vectors @ vectors.conj().T
        noise = (power * size - values.sum()) / spare
    else:
        values, vectors = eigenpairs(covariance, 0, spare + min(rank, _MOST_MISSING))
        projector = vectors[:, :spare] @ vectors[:, :spare].conj().T
        noise, values = values[:spare].mean(), values[spare:]
    window = len(basis) - order
    receivers = size // window
    if noise_shape is not None:
        by_time = projector.reshape(window, receivers, window, receivers)
        noise *= spare / np.einsum("ajbj,ab->", by_time, noise_shape).real
    missing = int(np.sum(values < ROUNDING * power))
    # Only an orthonormal basis promises that every signal dimension is a strong one.
    if missing and not np.allclose(np.linalg.norm(basis, axis=0), 1):
        missing = 0
    return SubspaceCost(
        correlate_with_inputs(projector, basis @ basis.conj().T, order),
        receivers,
        unbiased_noise(noise, rank, snapshots),
        power,
        missing,
    )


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
    find_order: FindOrder,
) -> ChannelEstimate:
    """Run a method that needs the exact order: beyond it, any filtered channel fits as well.

    Without a `given` order, take the one of least description `length`. A given one is an upper
    bound: if its estimate is in doubt and a shorter one is not, that is padded with zeros.
    """
    estimate = cache(estimate)
    if given is None:
        return estimate(find_order(lambda order: length(estimate(order)), longest))
    if estimate(given).reliable:
        return estimate(given)
    best = estimate(best_order(lambda order: length(estimate(order)), given))
    if not best.reliable:
        return estimate(given)
    return replace(best, taps=np.pad(best.taps, ((0, given - best.order), (0, 0), (0, 0))))
