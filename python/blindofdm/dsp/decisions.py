"""The posterior of a constellation point, given an equalised symbol in Gaussian noise."""

import math

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..waveform.constellation import Constellation, EightPsk

_NEGLIGIBLE = 12.0  # in nats below the nearest level


@compiled
def axis_posterior(
    value: float, sinr: float, levels: int, step: float
) -> tuple[float, float, float]:
    """Return the mean and variance of one axis's level, and the log-likelihood of `value`."""
    top = (levels - 1) * step / 2
    nearest = min(max((np.floor((value + top) / step + 0.5)) * step - top, -top), top)
    least = (value - nearest) ** 2 * sinr
    total = mean = square = 0.0
    for rank in range(levels):
        level = rank * step - top
        excess = (value - level) ** 2 * sinr - least
        if excess < _NEGLIGIBLE:
            weight = 1.0 if excess < 1e-6 else math.exp(-excess)
            total += weight
            mean += weight * level
            square += weight * level * level
    mean /= total
    return (
        mean,
        max(square / total - mean * mean, 0.0),
        (math.log(total) if total > 1 else 0) - least,
    )


@compiled
def _posteriors(
    symbols: Array, sinr: Array, axes: int, levels: int, step: float
) -> tuple[Array, Array, Array]:
    means = np.empty(len(symbols), np.complex128)
    variances, likelihoods = np.empty(len(symbols)), np.empty(len(symbols))
    for index in range(len(symbols)):
        real = axis_posterior(symbols[index].real, sinr[index], levels, step)
        imaginary = axis_posterior(
            symbols[index].imag, sinr[index], levels if axes == 2 else 1, step
        )
        means[index] = complex(real[0], imaginary[0])
        variances[index] = real[1] + imaginary[1]
        likelihoods[index] = real[2] + imaginary[2]
    return means, variances, likelihoods


@compiled
def block_errors(
    symbols: Array, sinr: Array, positions: Array, axes: int, levels: int, step: float
) -> Array:
    """Return each block's mean squared distance from the nearest points, against the noise."""
    errors, top = np.zeros(len(symbols)), (levels - 1) / 2
    for block, k in np.ndindex(symbols.shape[:2]):
        for d in positions:
            real, imaginary = symbols[block, k, d].real / step, symbols[block, k, d].imag / step
            real -= min(max(np.floor(real) + 0.5, -top), top)
            imaginary -= min(max(np.floor(imaginary) + 0.5, -top), top) * (axes - 1)
            errors[block] += (real**2 + imaginary**2) * sinr[block, k, d]
    return errors * (step**2 / (symbols.shape[1] * len(positions)))


def soft_decisions(
    symbols: Array, sinr: Array, constellation: Constellation
) -> tuple[Array, Array, Array]:
    """Return each point's posterior mean and variance, and log(pi * density) of each symbol."""
    quality = np.broadcast_to(np.maximum(sinr, 1e-12), symbols.shape).astype(float).ravel()
    means, variances, likelihoods = _posteriors(
        symbols.astype(complex).ravel(),
        quality,
        constellation.axes,
        constellation.levels,
        constellation.step,
    )
    likelihoods += np.log(quality / len(constellation.points))
    shape = symbols.shape
    return means.reshape(shape), variances.reshape(shape), likelihoods.reshape(shape)


@compiled
def _bit_ratios(symbols: Array, sinr: Array, points: Array, ratios: Array) -> None:
    bits, misses = ratios.shape[1], np.empty(len(points), np.float32)
    for index, symbol in enumerate(symbols):
        for label, point in enumerate(points):
            misses[label] = (symbol - point).real ** 2 + (symbol - point).imag ** 2
        for bit in range(bits):
            zero = one = np.float32(np.inf)
            for label in range(len(points)):
                if label >> (bits - 1 - bit) & 1:
                    one = min(one, misses[label])
                else:
                    zero = min(zero, misses[label])
            ratios[index, bit] = sinr[index] * (zero - one)


def bit_ratios(symbols: Array, sinr: Array, constellation: Constellation | EightPsk) -> Array:
    """Return the (symbols, bits) max-log likelihood ratios in nats, positive for 1."""
    parts, points = [symbols], constellation.points
    if isinstance(constellation, Constellation) and constellation.axes == 2:
        parts, points = [symbols.real, symbols.imag], points[: constellation.levels].imag
    shape = len(parts), len(symbols), constellation.bits_per_symbol // len(parts)
    ratios, weights = np.empty(shape, np.float32), sinr.astype(np.float32)
    for part, out in zip(parts, ratios):
        _bit_ratios(part.astype(np.complex64), weights, points.astype(np.complex64), out)
    return np.hstack(list(ratios))


def log_likelihood_ratio(symbols: Array, sinr: Array, constellation: Constellation) -> float:
    """Return how much likelier (blocks, ...) symbols are as points than as Gaussian noise.

    It is in nats a symbol: near or below 0 for a wrong channel, and larger the better the fit.
    """
    likelihoods = soft_decisions(symbols, sinr, constellation)[2]
    gaussian = -np.log(np.mean(np.abs(symbols).astype(float) ** 2, axis=0) + 1e-30) - 1
    # The floor keeps a few wild symbols from deciding between two fits.
    return float(np.mean(np.maximum(likelihoods - gaussian, -8)))
