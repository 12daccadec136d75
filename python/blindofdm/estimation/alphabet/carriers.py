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
from ...waveform import Constellation, Waveform

_LEAST_SIGNAL = 0.1  # of a stream's power, however much noise there is said to be
_LOADING = 1e-3  # of one symbol's energy, for streams that were decided alike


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
def _decided(streams: Array, noise: Array, axes: int, levels: int, step: float) -> Array:
    """Rotate each of (blocks, rows) streams by its m-th power, scale it, and decide its points."""
    blocks, rows = streams.shape
    moments, powers = np.zeros(rows, np.complex64), np.zeros(rows, np.float32)
    for block in range(blocks):
        for row in range(rows):
            square = streams[block, row] * streams[block, row]
            # The points' mean fourth power is negative, and for BPSK the square is positive.
            moments[row] += -square * square if axes == 2 else square
            powers[row] += streams[block, row].real ** 2 + streams[block, row].imag ** 2
    for row in range(rows):
        signal = (
            max(powers[row] / blocks - noise[row], _LEAST_SIGNAL * powers[row] / blocks) + 1e-20
        )
        angle = np.float32(-0.5 / axes) * math.atan2(moments[row].imag, moments[row].real)
        moments[row] = complex(math.cos(angle), math.sin(angle)) * (1 / (step * math.sqrt(signal)))
    decided, top, half = np.empty_like(streams), np.float32((levels - 1) / 2), np.float32(0.5)
    steps = np.float32(step), np.float32(step * (axes - 1))
    for block in range(blocks):
        for row in range(rows):
            value = streams[block, row] * moments[row]
            real = min(max(np.floor(value.real) + half, -top), top)
            imaginary = min(max(np.floor(value.imag) + half, -top), top)
            decided[block, row] = complex(real * steps[0], imaginary * steps[1])
    return decided


@compiled
def _correlation(left: Array, right: Array) -> Array:
    """Return `leftᴴ right` over the blocks, for each carrier of (blocks, ·, carriers) arrays."""
    sums = np.zeros((left.shape[1], right.shape[1], left.shape[2]), np.complex64)
    for block in range(len(left)):
        for k, j in np.ndindex(sums.shape[:2]):
            for d in range(sums.shape[2]):
                sums[k, j, d] += left[block, k, d].conjugate() * right[block, j, d]
    return sums


@compiled
def _regress_on_decisions(
    spectra: Array, streams: Array, noise: Array, positions: Array, points: tuple[int, int, float]
) -> tuple[Array, float, float]:
    blocks, count, antennas = len(spectra), streams.shape[1], spectra.shape[1]
    decided = _decided(streams.reshape(blocks, -1), noise, *points).reshape(streams.shape)
    gram, cross = _correlation(decided, decided), _correlation(decided, spectra)
    own = _correlation(spectra, spectra)
    responses, left, power = np.empty((len(positions), count, antennas), np.complex128), 0.0, 1e-12
    for index, d in enumerate(positions):
        for j in range(antennas):
            left += own[j, j, d].real
        # Gaussian elimination, which a Gram matrix allows without pivoting.
        for k in range(count):
            pivot = gram[k, k, d].real + _LOADING
            for j in range(antennas):
                left -= (cross[k, j, d].real ** 2 + cross[k, j, d].imag ** 2) / pivot
            for row in range(k + 1, count):
                cross[row, :, d] -= gram[row, k, d] / pivot * cross[k, :, d]
                gram[row, :, d] -= gram[row, k, d] / pivot * gram[k, :, d]
        for k in range(count - 1, -1, -1):
            for j in range(antennas):
                total = np.complex128(cross[k, j, d])
                for later in range(k + 1, count):
                    total -= gram[k, later, d] * responses[index, later, j]
                responses[index, k, j] = total = total * (1 / (gram[k, k, d].real + _LOADING))
                power += (total.real**2 + total.imag**2) / responses.size
    scatter = left / max(len(positions) * antennas * (blocks - count), 1)
    return responses * power**-0.5, power, scatter


def moment_responses(
    spectra: Array, noise_variance: float, waveform: Waveform
) -> tuple[Array, float, float]:
    """Return rougher responses than `carrier_responses`, with no search and one hard decision.

    They are those of the data carriers, at unit power. Their own power is returned too, and the
    variance that the decisions leave unexplained.
    """
    streams = spectra = np.ascontiguousarray(spectra, np.complex64)
    noise, points = np.full(spectra.shape[2], noise_variance), waveform.constellation
    if spectra.shape[1] > 1:
        parted, shares = separate(spectra, noise_variance, waveform.transmitters)
        streams, noise = np.ascontiguousarray(parted.T, np.complex64), shares.T.ravel()
    shape = points.axes, points.levels, points.step
    return _regress_on_decisions(spectra, streams, noise, waveform.data_positions, shape)
