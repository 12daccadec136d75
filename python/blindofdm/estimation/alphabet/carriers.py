"""Each carrier's channel by itself, from the shape of its symbol cloud.

The result is right up to the order of the transmitters and a symmetry of the constellation on
each, and those differ from carrier to carrier.
"""

import math

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from ...dsp.decisions import axis_posterior, soft_decisions
from ...waveform import Constellation

_SEPARATION_STEPS = 20


def separate(spectra: Array, noise_variance: float, transmitters: int) -> tuple[Array, Array]:
    """Split (blocks, J, carriers) spectra into unit-power streams, (carriers, K, blocks).

    Also returns the share of each stream's power that is noise. The K strongest directions are
    whitened, then turned to the extremes of their kurtosis by the FastICA iteration.
    """
    observed = spectra.transpose(2, 1, 0).astype(complex)
    blocks = observed.shape[-1]
    powers, directions = np.linalg.eigh(observed @ observed.conj().transpose(0, 2, 1) / blocks)
    powers = np.maximum(powers[:, -transmitters:], 1e-12)
    whitener = (
        directions[..., -transmitters:].conj().transpose(0, 2, 1) / np.sqrt(powers)[..., None]
    )
    streams = whitener @ observed
    for _ in range(_SEPARATION_STEPS if transmitters > 1 else 0):
        cumulant = kurtosis_gradient(streams, axis=-1) @ streams.conj().transpose(0, 2, 1)
        left, _, right = np.linalg.svd(cumulant)
        streams, whitener = left @ right @ streams, left @ right @ whitener
    noise_share = noise_variance * np.sum(np.abs(whitener) ** 2, axis=-1)
    return streams, np.clip(noise_share, 1e-5, 0.9)


def kurtosis_gradient(symbols: Array, axis: int | None) -> Array:
    """Return what correlates with a source by its fourth cumulant, for unit-power `symbols`."""
    improper = np.mean(symbols**2, axis=axis, keepdims=True)
    return symbols * (2 - np.abs(symbols) ** 2) + improper * symbols.conj()


@compiled
def _likelihoods(
    stream: Array, gains: Array, noise: float, axes: int, levels: int, step: float
) -> Array:
    """Return the log-likelihood of `stream = gain * symbol + noise` for each of `gains`."""
    result = np.zeros(len(gains))
    for index in range(len(gains)):
        inverse, sinr = 1 / gains[index], abs(gains[index]) ** 2 / noise
        for value in stream:
            symbol = value * inverse
            result[index] += axis_posterior(symbol.real, sinr, levels, step)[2]
            result[index] += axis_posterior(symbol.imag, sinr, levels if axes == 2 else 1, step)[2]
    return result


def _fit_gains(streams: Array, noise: Array, constellation: Constellation) -> tuple[Array, Array]:
    """Return each (stream, blocks) row's likeliest gain on a grid, and its phase's variance."""
    symmetry, step = constellation.symmetry, constellation.step
    spacing = min(0.15 * step, 0.2)
    turns = math.ceil(2 * np.pi / symmetry / spacing)
    rotations = np.exp(2j * np.pi * np.arange(turns) / (turns * symmetry))
    # Few symbols of a QAM have a mean power well away from one.
    doubt = np.std(np.abs(constellation.points) ** 2) / (2 * np.sqrt(streams.shape[-1]))
    reach = round(2.5 * doubt / spacing)
    grid = np.outer(1 + spacing * np.arange(-reach, reach + 1), rotations).ravel()
    gains, phase_variances = np.empty(len(streams), complex), np.empty(len(streams))
    shape = (constellation.axes, constellation.levels, step)
    for index, (stream, share) in enumerate(zip(streams, noise)):
        trials = grid * np.sqrt(1 - share)
        likelihood = _likelihoods(stream, trials, share + spacing**2 / 6, *shape)
        posterior = np.exp(likelihood - likelihood.max())
        resultant = np.sum(posterior * (grid / np.abs(grid)) ** symmetry) / posterior.sum()
        gains[index] = trials[likelihood.argmax()]
        phase_variances[index] = -2 * np.log(min(abs(resultant) + 1e-9, 1)) / symmetry**2
    # A sharp peak between two grid points shows as a spread of half their distance.
    return gains, np.clip(phase_variances - spacing**2 / 4, 0, (2 * np.pi / symmetry) ** 2 / 8)


def carrier_responses(
    spectra: Array, noise_variance: float, constellation: Constellation, transmitters: int
) -> tuple[Array, Array]:
    """Return the (carriers, K, J) responses of (blocks, J, carriers) spectra, and their errors."""
    streams, noise = separate(spectra, noise_variance, transmitters)
    carriers, _, blocks = streams.shape
    streams, noise = streams.reshape(-1, blocks), noise.ravel()
    gains, phase_variances = _fit_gains(streams, noise, constellation)
    for _ in range(3):
        sinr = np.abs(gains) ** 2 / (noise + 0.01 * constellation.step**2)
        means, variances, _ = soft_decisions(streams / gains[:, None], sinr[:, None], constellation)
        energy = np.sum(np.abs(means) ** 2 + variances, axis=1)
        gains = np.sum(streams * means.conj(), axis=1) / energy + 1e-12
    # What the fit leaves beyond the noise is a failed separation or a changing channel.
    misfit = np.maximum(1 - np.abs(gains) ** 2 * energy / blocks - 1.5 * noise, 0)
    doubt = np.minimum(phase_variances + 0.5 * misfit, 0.5).reshape(carriers, -1, 1)

    means = means.reshape(carriers, -1, blocks)
    unsure = variances.sum(axis=1).reshape(carriers, -1, 1) + 1e-6
    gram = means.conj() @ means.transpose(0, 2, 1) + unsure * np.eye(transmitters)
    responses = np.linalg.solve(gram, means.conj() @ spectra.transpose(2, 0, 1))
    errors = np.mean(doubt * np.abs(responses) ** 2, axis=(1, 2)) + 2 * noise_variance / blocks
    return responses, errors
