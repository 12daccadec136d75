"""`null-carriers`: the offset that leaves the least power on the null carriers.

It works for a prefix and for padding, and gives every other method its whole part.

Reference: the common null-carrier search. With S the power spectrum of the blocks,

    ε = argmin Σ_c S(c + ε), over the null carriers c.

Shapes: autocorrelation (N+P,).
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from ...arrays import Array
from ...compiled import compiled
from ...covariance import Covariance, GuardProducts
from ...errors import InputError
from ...waveform import Waveform
from ...waveform.framing import shift_frequency, unbroken_runs
from .method import CfoEstimate, Method

NAME = "null-carriers"
# Whole spacings, each way, that stand as rivals where nothing in the spectrum tells them apart.
BLIND_RANGE = 4
FRACTIONS = 16  # grid points in a spacing, where nothing else gives the fraction
# In standard deviations of a carrier's log power: how near the best an offset's cost makes a rival.
_RIVAL_MARGIN = 8.0
_SAME_OFFSET = 0.15  # spacings; the symbols' line pulls in from further than this
_DEEPEST_NULL = 1e-4  # of the mean power, so that a rounding error cannot decide
_TINY = np.finfo(float).tiny
_NEWTON_STEPS, _LARGEST_STEP = 4, 0.06  # the step is in spacings: about one grid point


@lru_cache(maxsize=8)
def _null_mask(waveform: Waveform, steps: int) -> tuple[Array, Array, Array]:
    """Return the nulls' transform, the carriers that each shift exchanges, and the nulls' runs."""
    nulls = np.zeros(steps * waveform.fft_size)
    nulls[waveform.null_carriers * steps] = 1
    kernel = fft.fft(nulls).conj()
    kept = fft.ifft(kernel * kernel.conj()).real[::steps]
    nearest = (np.arange(len(nulls)) + steps // 2) // steps % waveform.fft_size
    runs = unbroken_runs(np.sort(waveform.null_carriers % waveform.fft_size))
    return kernel, 2 * np.round(nulls.sum() - kept)[nearest].clip(0), runs


def _ranked(
    autocorrelation: Array, waveform: Waveform, fraction: float, steps: int, looks: float
) -> list[float]:
    """Return the plausible offsets on a grid through `fraction` of `steps` a spacing, by rank."""
    size = waveform.fft_size
    shifted = shift_frequency(autocorrelation, -fraction, size)
    length = steps * size
    grid = fft.fft(shifted, -(-len(shifted) // length) * length)
    powers = 2 * grid[:: len(grid) // length].real - autocorrelation[0].real
    return rank_offsets(powers, waveform, fraction, looks)


@compiled
def _leaks(powers: Array, runs: Array, steps: int) -> Array:
    """Return the sum of the log power over these `runs` of null carriers, at each shift.

    In logarithms every carrier scatters alike, and one spur cannot outweigh the band's edges.
    """
    length, floor = len(powers), _DEEPEST_NULL * powers.mean() + _TINY
    levels, sums = np.log(np.maximum(powers, floor)), np.zeros(2 * length + steps)
    for index in range(2 * length):
        sums[index + steps] = sums[index] + levels[index - length * (index >= length)]
    leaks = np.zeros(length)
    for first, stop in runs * steps:
        for shift in range(length):
            leaks[shift] += sums[stop + shift] - sums[first + shift]
    return leaks


@compiled
def _least_costly(
    leaks: Array, exchanged: Array, fraction: float, size: int, looks: float
) -> list[float]:
    length = len(leaks)
    offsets, cost = np.empty(length), np.empty(length)
    for index in range(length):
        offsets[index] = fraction + (index - length * (2 * index >= length)) * size / length
        # A shift must win by two standard deviations, or the smaller offset stands.
        cost[index] = leaks[index] * np.sqrt(looks) + 2 * np.sqrt(exchanged[index])
        cost[index] += 1e-3 * abs(offsets[index])
    ranked, limit = [offsets[cost.argmin()]], cost.min() + _RIVAL_MARGIN
    while len(ranked) <= 2 * BLIND_RANGE:
        for index in range(length):
            if abs(offsets[index] - ranked[-1]) <= _SAME_OFFSET:
                cost[index] = np.inf
        if not cost.min() <= limit:
            break
        ranked.append(offsets[cost.argmin()])
    return ranked


def rank_offsets(powers: Array, waveform: Waveform, fraction: float, looks: float) -> list[float]:
    """Do as `_ranked` for the `powers` on such a grid, in FFT order."""
    _, exchanged, runs = _null_mask(waveform, steps := len(powers) // waveform.fft_size)
    leaks = _leaks(np.ascontiguousarray(powers, float), runs, steps)
    return _least_costly(leaks, exchanged, float(fraction), waveform.fft_size, float(looks))


def with_whole_part(
    fraction: CfoEstimate, autocorrelation: Array, looks: float, waveform: Waveform
) -> CfoEstimate:
    """Add the whole spacings that put the null carriers where the spectrum is empty.

    `looks` counts the blocks of all antennas. With no null carrier every whole part is as good as
    another, and the symbols or the pilots must choose.
    """
    if len(waveform.null_carriers):
        offsets = _ranked(autocorrelation, waveform, fraction.offset, 1, looks)
    else:
        reach = min(BLIND_RANGE, waveform.fft_size // 2) if waveform.precoder == "ofdm" else 0
        offsets = [fraction.offset + whole for whole in sorted(range(-reach, reach + 1), key=abs)]
    return CfoEstimate(offsets[0], fraction.error, fraction.method, tuple(offsets[1:]))


def _least_leak(autocorrelation: Array, waveform: Waveform, offset: float) -> tuple[float, ...]:
    """Return the nearby offset of least power on the nulls, that power and its curvature."""
    lags = np.arange(len(autocorrelation))
    slopes = -2j * np.pi * lags / waveform.fft_size
    on_nulls = 2 * autocorrelation * _null_mask(waveform, 1)[0].conj()[lags % waveform.fft_size]
    on_nulls[0] /= 2
    derivatives = on_nulls * slopes ** np.arange(3)[:, None]
    for _ in range(_NEWTON_STEPS):
        leak, slope, curvature = (derivatives * np.exp(slopes * offset)).real.sum(axis=1).tolist()
        if curvature > 0:
            offset -= min(max(slope / curvature, -_LARGEST_STEP), _LARGEST_STEP)
    return offset, leak, curvature


def estimate(covariance: Covariance, waveform: Waveform, window: int | None = None) -> CfoEstimate:
    nulls, autocorrelation = waveform.null_carriers, covariance.values[0]
    if len(nulls) == 0:
        raise InputError(f"{NAME} needs null carriers and this waveform has none; use auto")
    best, *rivals = _ranked(autocorrelation, waveform, 0.0, FRACTIONS, covariance.looks)
    offset, leak, curvature = _least_leak(autocorrelation, waveform, best)
    noise = max(leak, 0) / len(nulls)
    error = np.sqrt(noise / (covariance.looks * curvature)) if curvature > 0 else np.inf
    return CfoEstimate(offset, float(min(error, 1)), NAME, tuple(rivals))


METHOD = Method(
    NAME, "least power on the null carriers; for a prefix or padding", GuardProducts, estimate
)
