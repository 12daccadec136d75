"""One stream from several antennas, while the channel is not known."""

import numpy as np

from ..arrays import Array
from .statistics import squared

_MEMORY = 0.3  # the weight that a carrier's direction keeps at the next
# Noise alone leaves a median of under 1 across the direction, and distortion a small share.
_OVER_NOISE, _FAINTEST = 2.5, 0.001


def combining_weights(spectra: Array) -> Array:
    """Return the (antennas, carriers) weights that gather the strongest transmitter."""
    if spectra.shape[1] == 1:
        return np.ones(spectra.shape[1:], np.complex64)
    by_carrier = spectra.transpose(2, 1, 0)
    powers, directions = np.linalg.eigh(by_carrier @ by_carrier.conj().transpose(0, 2, 1))
    weights, strength = directions[..., -1], powers[:, -1]
    # Each direction comes with any phase. Keeping it near the last few keeps the channel smooth.
    recent = weights[0] * strength[0]
    for weight, power in zip(weights[1:], strength[1:]):
        weight *= np.exp(1j * np.angle(np.sum(recent * weight.conj())))
        recent = _MEMORY * recent + weight * power
    return weights.T.conj().astype(np.complex64)


def holds_several(spectra: Array, noise: float) -> Array:
    """Mark the blocks that come from another direction than both of their neighbours.

    One transmitter keeps its direction from block to block, even while its channel moves.
    """
    if spectra.shape[1] == 1 or len(spectra) < 3:
        return np.zeros(len(spectra), bool)
    powers = squared(spectra).sum(axis=1, dtype=float)
    both, shared = powers[1:] + powers[:-1], np.sum(spectra[1:] * spectra[:-1].conj(), axis=1)
    across = np.median((powers[1:] * powers[:-1] - squared(shared)) / (both + 1e-30), axis=1)
    least = _OVER_NOISE * noise * (spectra.shape[1] - 1) + _FAINTEST * np.median(both, axis=1)
    return np.pad((across > least)[1:] & (across > least)[:-1], 1)


def combined(spectra: Array, weights: Array | None = None) -> Array:
    """Return the (blocks, carriers) of (blocks, antennas, carriers), by default under their own."""
    if spectra.shape[1] == 1:
        return spectra[:, 0]
    weights = combining_weights(spectra) if weights is None else weights
    return np.einsum("bjc,jc->bc", spectra, weights)
