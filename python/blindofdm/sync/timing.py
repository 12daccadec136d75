"""Find a block signal and its timing from the guard alone.

Both guards leave a quiet place in each block. A prefix cancels against the samples N later, and
padding is quiet as it is. Folded over the blocks, that dip is the guard-long box convolved with
the channel's delay profile, and its floor is the noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..arrays import Array, as_antennas
from ..compiled import compiled
from ..errors import InputError
from ..waveform import Waveform

# Noise scores about 1, and passes this about once in exp(20) places.
DETECTION_SCORE = 20.0


@dataclass(frozen=True)
class Timing:
    """Where blocks lie in the samples. Places repeat with the block length.

    `first_block` is where the first block's first path arrives. `start` is a little earlier: cut
    there, the channel's delays lie well inside the guard, around `median_delay`. `cfo` is the
    offset's fraction of a spacing, with standard deviation `cfo_error`; padding shows none, and
    gives 0 and infinity. `noise_variance` and `power` are those of one sample.
    """

    first_block: int
    start: int
    median_delay: float
    cfo: float
    cfo_error: float
    noise_variance: float
    power: float
    score: float

    @property
    def found(self) -> bool:
        return self.score > DETECTION_SCORE


@compiled
def _fold(samples: Array, period: int, lag: int) -> tuple[Array, Array, Array]:
    """Return the means of `x[t+lag] x*[t]` and of the pair's power, and their counts, by place."""
    product, power, count = np.zeros(period, np.complex128), np.zeros(period), np.zeros(period)
    usable = samples.shape[1] - lag
    for antenna in range(len(samples)):
        row = samples[antenna]
        mean = 0j
        for index in range(len(row)):
            mean += row[index]
        mean /= len(row)
        for first in range(0, usable, period):
            early, late = row[first:usable], row[first + lag :]
            for place in range(min(period, len(early))):
                one, other = early[place] - mean, late[place] - mean
                product[place] += other * one.conjugate()
                power[place] += (one.real**2 + one.imag**2 + other.real**2 + other.imag**2) / 2
                count[place] += 1
    return product / count, power / count, count


def _profiles(samples: Array, waveform: Waveform) -> tuple[Array, Array, float]:
    """Return the part of the power that the guard explains, the power, and the pairs folded."""
    size, period = waveform.fft_size, waveform.block_length
    lag = size if waveform.guard == "cp" else 0
    product, power, count = _fold(np.ascontiguousarray(samples), period, lag)
    if waveform.guard == "cp":
        return product, power, float(count.mean())
    level = max(np.median(power), power.mean())
    return np.roll(level - power, -size), np.full(period, level), float(count.mean())


def _box(values: Array, width: int) -> Array:
    """Return the cyclic mean of the `width` values from each place on."""
    sums = np.cumsum(np.concatenate([[0], values, values[: width - 1]]))
    return (sums[width:] - sums[:-width]) / width


def _contrast(explained: Array, power: Array, pairs: float, waveform: Waveform) -> Array:
    """Return each place's guard correlation above the rest, in standard deviations of noise."""
    guard = waveform.guard_length
    # A tone correlates at every place alike, so the mean is taken out.
    excess = _box(explained - explained.mean(), guard)
    independent = pairs * guard * waveform.block_length / waveform.fft_size
    contrast = excess * np.sqrt(independent) / (power.mean() + 1e-300)
    # The padding's statistic is real and one-sided, so half its square has the same tail.
    return contrast if waveform.guard == "cp" else np.maximum(contrast, 0) / np.sqrt(2)


def detection_score(samples: Array, waveform: Waveform) -> float:
    """Return `Timing.score` alone, for at least two blocks of (antennas, time) samples."""
    return float(np.abs(_contrast(*_profiles(samples, waveform), waveform)).max() ** 2)


def _triangle(values: Array, half_width: int) -> Array:
    weights = np.bartlett(2 * half_width + 3)
    return ndimage.convolve1d(values, weights / weights.sum(), mode="wrap")


def find_timing(samples: ArrayLike, waveform: Waveform) -> Timing:
    """Return the block timing, the offset's fraction and the noise level. Check `.found`."""
    antennas = as_antennas(samples)
    guard, period = waveform.guard_length, waveform.block_length
    if guard == 0:
        raise InputError("blind timing needs a guard: set guard_length to 1 or more")
    if antennas.shape[1] < 2 * period:
        raise InputError(
            f"timing needs two blocks, {2 * period} samples, and there are {antennas.shape[1]}"
        )
    explained, power, pairs = _profiles(np.where(np.isfinite(antennas), antennas, 0), waveform)
    level = float(power.mean()) or 1.0
    explained, power = explained / level, power / level
    contrast = np.abs(_contrast(explained, power, pairs, waveform))
    median = int(contrast.argmax())

    cfo, cfo_error = 0.0, np.inf
    if waveform.guard == "cp":
        inside = (median + np.arange(guard)) % period
        # Each place counts by its likelihood weight, which favours those free of the last block.
        coherence = np.minimum(np.abs(explained[inside]) / (power[inside] + 1e-30), 1)
        weights = coherence / (1 - coherence**2 + 0.02)
        turn = np.angle(np.sum(weights * explained[inside]))
        information = 2 * pairs * np.sum(weights * coherence) + 1e-30
        cfo, cfo_error = turn / (2 * np.pi), 1 / (2 * np.pi * np.sqrt(information))
        explained = (explained * np.exp(-1j * turn)).real
    quiet = np.maximum(power - explained.real, 0)

    # The wide kernel only breaks ties, toward the middle of a flat floor.
    narrow = _triangle(quiet, guard // 5)
    candidates = median + np.arange(guard)
    quietest = candidates[(narrow + 0.02 * _triangle(quiet, guard))[candidates % period].argmin()]
    start = int(quietest) + 1 - guard
    noise = float(np.clip(narrow[quietest % period], 1e-7, 1))
    # The dip ends one guard after the first path that has a tenth of the power.
    rising = quiet[(quietest + np.arange(guard + 1)) % period] > 1.5 * noise + 0.1 * (1 - noise)
    arrival = min(int(quietest + rising.argmax()) - guard, median) if rising.any() else median
    arrival = max(arrival, start)
    # A block that has lost only a little of its beginning still counts as the first.
    whole_periods = (arrival + guard // 4) // period * period
    return Timing(
        first_block=max(arrival - whole_periods, 0),
        start=start - whole_periods,
        median_delay=float(median - start),
        cfo=float(cfo),
        cfo_error=float(cfo_error),
        noise_variance=noise * level,
        power=level,
        score=float(contrast[median] ** 2),
    )
