"""Each carrier's channel by itself, from the shape of its symbol cloud.

The result is right up to the order of the transmitters and a symmetry of the constellation on
each, and those differ from carrier to carrier.
"""

import math

import numpy as np

from ...arrays import Array, product
from ...compiled import compiled
from ...dsp.decisions import axis_posterior, soft_decisions
from ...dsp.separation import separate
from ...waveform import Constellation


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
    count = math.ceil(2 * np.pi / symmetry / spacing)
    rotations = np.exp(2j * np.pi * np.arange(count) / (count * symmetry))
    # Few symbols of a QAM have a mean power well away from one.
    scatter = np.std(np.abs(constellation.points) ** 2) / (2 * np.sqrt(streams.shape[-1]))
    reach = round(2.5 * scatter / spacing)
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
    variance = np.minimum(phase_variances + 0.5 * misfit, 0.5).reshape(carriers, -1, 1)

    means = means.reshape(carriers, -1, blocks)
    unsure = variances.sum(axis=1).reshape(carriers, -1, 1) + 1e-6
    gram = product(means.conj(), means.transpose(0, 2, 1)) + unsure * np.eye(transmitters)
    responses = np.linalg.solve(gram, product(means.conj(), spectra.transpose(2, 0, 1)))
    errors = np.mean(variance * np.abs(responses) ** 2, axis=(1, 2)) + 2 * noise_variance / blocks
    return responses, errors


@compiled
def _regress_on_decisions(
    spectra: Array, streams: Array, noise_share: Array, axes: int, levels: int, step: float
) -> tuple[Array, Array]:
    """Rotate each stream by its m-th power, decide, and return each carrier's normal equations."""
    blocks, antennas, carriers = spectra.shape
    count = streams.shape[1]
    gram = np.zeros((carriers, count, count), np.complex128)
    cross = np.zeros((carriers, count, antennas), np.complex128)
    decided = np.empty((count, blocks), np.complex128)
    top = (levels - 1) / 2
    for d in range(carriers):
        for k in range(count):
            moment = 0j
            for value in streams[d, k]:
                square = value * value
                # The points' mean fourth power is negative, and for BPSK the square is positive.
                moment += -square * square if axes == 2 else square
            scale = np.exp(-0.5j * np.angle(moment) / axes) / (
                step * np.sqrt(1 - noise_share[d, k])
            )
            for block in range(blocks):
                value = streams[d, k, block] * scale
                real = min(max(np.floor(value.real) + 0.5, -top), top)
                imaginary = min(max(np.floor(value.imag) + 0.5, -top), top) * (axes - 1)
                decided[k, block] = complex(real * step, imaginary * step)
        for k in range(count):
            gram[d, k, k] = 1e-6
            for block in range(blocks):
                point = decided[k, block].conjugate()
                for other in range(count):
                    gram[d, k, other] += point * decided[other, block]
                for j in range(antennas):
                    cross[d, k, j] += point * spectra[block, j, d]
    return gram, cross


def moment_responses(
    spectra: Array, noise_variance: float, constellation: Constellation, transmitters: int
) -> tuple[Array, float]:
    """Return rougher responses than `carrier_responses`, with no search and one hard decision.

    The variance that those decisions leave unexplained is returned too.
    """
    streams, noise_share = separate(spectra, noise_variance, transmitters)
    shape = (constellation.axes, constellation.levels, constellation.step)
    spectra, streams = np.ascontiguousarray(spectra, complex), np.ascontiguousarray(streams)
    gram, cross = _regress_on_decisions(spectra, streams, noise_share, *shape)
    responses = cross / gram if transmitters == 1 else np.linalg.solve(gram, cross)
    left = np.vdot(spectra, spectra).real - np.vdot(cross, responses).real
    return responses, float(left) / max(spectra.size - responses.size, 1)
