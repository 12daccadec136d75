"""The step that the subspace methods share: the taps most orthogonal to the noise subspace."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..covariance.eigen import eigenpairs
from ..waveform import Waveform
from ..waveform.framing import frequency_response
from .convolution import correlate_with_inputs, mixing_matrix
from .mdl import ROUNDING, best_order, subspace_description_length
from .method import ChannelEstimate


@dataclass(frozen=True, eq=False)
class SubspaceCost:
    """`tr(hᴴ Φ h)` is the power of a channel h, as ((L+1)·J, K), that falls in the noise subspace.

    `matrix` is Φ. `power` is the mean received power of one antenna, noise included.
    """

    matrix: Array
    receivers: int
    noise_variance: float
    power: float

    def shortened(self, order: int) -> "SubspaceCost":
        size = (order + 1) * self.receivers
        return replace(self, matrix=self.matrix[:size, :size])

    def solve(self, waveform: Waveform, method: str, **settings: float) -> ChannelEstimate:
        """Take the K lowest eigenvectors of Φ, and scale them to the received power."""
        transmitters = waveform.transmitters
        costs, vectors = eigenpairs(self.matrix, 0, min(transmitters + 1, len(self.matrix)))
        costs = np.maximum(costs, ROUNDING * np.trace(self.matrix).real / len(self.matrix))
        rival = costs[transmitters] if len(costs) > transmitters else np.inf
        confidence = 1 - costs[transmitters - 1] / rival if rival > 0 else 0
        taps = vectors[:, :transmitters].reshape(-1, self.receivers, transmitters)
        span = waveform.fft_size if waveform.guard == "cp" else waveform.block_length
        modelled = np.sum(np.abs(frequency_response(taps, waveform)) ** 2) / span / self.receivers
        signal = max(self.power - self.noise_variance, 0.01 * self.power)
        return ChannelEstimate(
            taps * np.sqrt(signal / modelled),
            method,
            float(confidence),
            self.noise_variance,
            "phase" if transmitters == 1 else "matrix",
            settings,
        )


def noise_subspace(covariance: Array, rank: int, snapshots: float) -> tuple[Array, float]:
    """Return the projector on all but the `rank` strongest eigenvectors, and the noise variance."""
    size = len(covariance)
    if rank < size - rank:
        values, vectors = eigenpairs(covariance, size - rank, size)
        projector = np.eye(size) - vectors @ vectors.conj().T
        residual = np.trace(covariance).real - values.sum()
    else:
        values, vectors = eigenpairs(covariance, 0, size - rank)
        projector, residual = vectors @ vectors.conj().T, values.sum()
    return projector, unbiased_noise(residual / (size - rank), rank, snapshots)


def unbiased_noise(mean_eigenvalue: float, rank: int, snapshots: float) -> float:
    """Restore the noise that `rank` fitted directions took out of so many snapshots."""
    return float(max(mean_eigenvalue, 0) * snapshots / max(snapshots - rank, 1))


def subspace_cost(
    covariance: Array, basis: Array, order: int, transmitters: int, snapshots: float
) -> SubspaceCost:
    """Build Φ for snapshots whose inputs are spanned by `basis` (E)."""
    rank = transmitters * min(basis.shape)
    projector, noise_variance = noise_subspace(covariance, rank, snapshots)
    return SubspaceCost(
        correlate_with_inputs(projector, basis @ basis.conj().T, order),
        len(covariance) // (len(basis) - order),
        noise_variance,
        float(np.trace(covariance).real) / len(covariance),
    )


def shortest_fit(
    cost: SubspaceCost, covariance: Array, basis: Array, waveform: Waveform, snapshots: float
) -> SubspaceCost:
    """Cut `cost` to the order of least description length, where the rank is the same for all."""
    longest = len(cost.matrix) // cost.receivers - 1

    def length(order: int) -> float:
        taps = cost.shortened(order).solve(waveform, "").taps
        span = linalg.qr(mixing_matrix(taps, basis[longest - order :]), mode="economic")[0]
        return subspace_description_length(covariance, span, snapshots, taps.size)

    return cost.shortened(best_order(length, longest))
