"""Find a block signal and its timing from the guard alone.

Both guards leave a quiet place in each block. A prefix cancels against the samples N later, and
padding is quiet as it is. Folded over the blocks, that dip is the guard-long box convolved with
the channel's delay profile, and its floor is the noise.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_antennas, zero_non_finite
from ..compiled import compiled
from ..errors import InputError
from ..waveform import Waveform
from .cfo.prefix import prefix_fraction

# Noise scores about 1, and passes this about once in exp(20) places.
DETECTION_SCORE = 20.0
_LEVEL_STEP = 1.25  # which noise seldom makes from one window to the next, and 0 dB always does
# A rise of the power that is worth a look at the whole burst, whose first blocks may show little
# of a guard that echoes fill. Edges are rare, so a lower score is then as sure.
EDGE, EDGE_SCORE = 4.0, 9.0
_TIE_BREAK = 0.02
_HARMLESS = 1e-4  # of the power: interference that no constellation feels
_LEAST_NOISE = 1e-7  # of the power: the rounding of single-precision samples
# A path counts from this share of the power, above a noise floor that scatters up to this factor.
_FIRST_PATH, _NOISE_SCATTER = 0.1, 1.5
# In standard deviations: by how much a narrow floor must be lower than a wide one, a cut must gain
# on the dip's own, and the noise may exceed what the paths leave unexplained.
_SURELY, _WORTH_A_MOVE, _NOISE_MARGIN = 3.5, 1.5, 2.0


@dataclass(frozen=True)
class Timing:
    """Where blocks lie in the samples. Places repeat with the block length.

    `first_block` is where the first block's first path arrives. `start` is a little earlier: cut
    there, the channel's delays lie well inside the guard, around `median_delay`. `cfo` is the
    offset's fraction of a spacing, and 0 for padding, which shows none. `noise_variance` and
    `power` are those of one sample. The paths' mean delay is `skew` more than the median.
    """

    first_block: int
    start: int
    median_delay: float
    cfo: float
    noise_variance: float
    power: float
    score: float
    skew: float = 0.0

    @property
    def found(self) -> bool:
        return self.score > DETECTION_SCORE

    @property
    def snr(self) -> float:
        """Signal power over noise power, as a ratio."""
        return self.power / self.noise_variance - 1

    @property
    def mean_delay(self) -> float:
        return self.median_delay + self.skew

    def cut_at_zero(self, waveform: Waveform) -> "Timing":
        """Return the timing for samples that are cut already, so that sample 0 starts a block."""
        delay = math.remainder(self.start + self.median_delay, waveform.block_length)
        return replace(self, start=0, median_delay=min(max(delay, 0.0), waveform.guard_length))


@compiled
def _fold(samples: Array, period: int, lag: int) -> tuple[Array, Array, float]:
    """Return by place the means of `x[t+lag] x*[t]` and of the pair's power, and their count."""
    cross, own = np.zeros(2 * period), np.zeros(2 * period)
    twisted = np.zeros(2 * period)
    count = np.zeros(period)
    usable = samples.shape[1] - lag
    # I and Q stay interleaved, so that the inner loop vectorises.
    centred = np.zeros(2 * samples.shape[1] + 2)
    for antenna in range(len(samples)):
        row = samples[antenna]
        real = imaginary = 0.0
        for index in range(len(row)):
            real += row[index].real
            imaginary += row[index].imag
        real, imaginary = real / len(row), imaginary / len(row)
        for index in range(len(row)):
            centred[2 * index] = row[index].real - real
            centred[2 * index + 1] = row[index].imag - imaginary
        for first in range(0, usable, period):
            early, late = centred[2 * first :], centred[2 * (first + lag) :]
            places = min(period, usable - first)
            for index in range(2 * places):
                cross[index] += late[index] * early[index]
                own[index] += late[index] ** 2 + early[index] ** 2
                twisted[index] += late[index + 1] * early[index] - late[index] * early[index + 1]
            for place in range(places):
                count[place] += 1
    product = (cross[::2] + cross[1::2] + 1j * twisted[::2]) / count
    return product, (own[::2] + own[1::2]) / (2 * count), count.mean()


@compiled
def _profiles(samples: Array, size: int, guard: int, prefixed: bool) -> tuple[Array, Array, float]:
    """Return the part of the power that the guard explains, the power, and the pairs folded."""
    product, power, pairs = _fold(samples, size + guard, size if prefixed else 0)
    if prefixed:
        return product, power, pairs
    level = max(np.median(power), power.mean())
    return np.roll(level - power, -size) + 0j, np.full(size + guard, level), pairs


@compiled
def _contrast(explained: Array, power: Array, pairs: float, guard: int, prefixed: bool) -> Array:
    """Return the guard correlation from each place on, in standard deviations of noise."""
    period = len(power)
    # A tone correlates at every place alike, so the mean is taken out.
    excess = explained - explained.mean()
    sums = np.cumsum(np.concatenate((excess[-1:], excess, excess[: guard - 1])))
    independent = pairs * guard * period / (period - guard)
    contrast = (sums[guard:] - sums[:-guard]) * (
        np.sqrt(independent) / guard / (power.mean() + 1e-300)
    )
    # The padding's statistic is real and one-sided, so half its square has the same tail.
    return np.abs(contrast) if prefixed else np.maximum(contrast.real, 0) / np.sqrt(2)


def _folded(samples: Array, waveform: Waveform) -> tuple[Array, Array, float, Array]:
    guard, prefixed = waveform.guard_length, waveform.guard == "cp"
    profiles = _profiles(np.ascontiguousarray(samples), waveform.fft_size, guard, prefixed)
    return *profiles, _contrast(*profiles, guard, prefixed)


@compiled
def variance(samples: Array) -> float:
    """Return that of (antennas, time) samples, summed over the antennas."""
    total = 0.0
    for row in samples:
        real = imaginary = power = 0.0
        for value in row:
            real, imaginary = real + value.real, imaginary + value.imag
            power += float(value.real) ** 2 + float(value.imag) ** 2
        total += power / len(row) - (real**2 + imaginary**2) / len(row) ** 2
    return total


@compiled
def _block_levels(samples: Array, period: int) -> tuple[float, bool]:
    """Return the blocks' mean variance, and whether it rises by an `EDGE` within two of them."""
    levels = np.zeros(samples.shape[1] // period)
    for j, block in np.ndindex(len(samples), len(levels)):
        levels[block] += variance(samples[j, block * period : (block + 1) * period].reshape(1, -1))
    return levels.mean(), bool(np.any(levels[2:] > EDGE * levels[:-2]))


@compiled
def _first_found(
    samples: Array,
    size: int,
    guard: int,
    prefixed: bool,
    window: int,
    hop: int,
    bursts: bool,
    seen: int,
) -> int:
    first, earlier, last = 0, 0.0, 0.0
    while first + window <= samples.shape[1]:
        part, level = np.ascontiguousarray(samples[:, first : first + window]), 0.0
        # A burst that so short a window can show changes the power.
        if bursts:
            level, rises = _block_levels(part, size + guard)
            if rises and first >= seen:
                break
        if first >= seen and not earlier / _LEVEL_STEP < level < earlier * _LEVEL_STEP:
            explained, power, pairs = _profiles(part, size, guard, prefixed)
            if _contrast(explained, power, pairs, guard, prefixed).max() ** 2 > DETECTION_SCORE:
                break
        first, earlier, last = first + hop, last, level
    return first


def first_detection(
    samples: Array, waveform: Waveform, window: int, hop: int, seen: int = 0
) -> int:
    """Return where the first window with a signal begins, or else the first that does not fit.

    Those that begin within the `seen` samples only give the level.
    """
    shape = waveform.fft_size, waveform.guard_length, waveform.guard == "cp"
    return _first_found(np.ascontiguousarray(samples), *shape, window, hop, hop < window, seen)


def first_faint(samples: Array, waveform: Waveform, window: int) -> int:
    """Do the same for windows that overlap by half, whatever the power does."""
    shape = waveform.fft_size, waveform.guard_length, waveform.guard == "cp"
    return _first_found(np.ascontiguousarray(samples), *shape, window, window // 2, False, 0)


def detection_score(samples: Array, waveform: Waveform) -> float:
    """Return `Timing.score` alone, for at least two blocks of (antennas, time) samples."""
    return float(_folded(samples, waveform)[3].max() ** 2)


@compiled
def _triangle_mean(values: Array, centre: int, half_width: int) -> float:
    total = 0.0
    for step in range(-half_width, half_width + 1):
        total += values[(centre + step) % len(values)] * (half_width + 1 - abs(step))
    return total / (half_width + 1) ** 2


@compiled
def _quietest(quiet: Array, median: int, guard: int, pairs: float) -> tuple[int, float]:
    """Return the dip's lowest place, and its level."""
    quietest, least, wide = median, np.inf, guard // 5
    narrowest, lowest, narrow = median, np.inf, guard // 20
    for place in range(median, median + guard):
        # The widest kernel only breaks ties, toward the middle of a flat floor.
        level = _triangle_mean(quiet, place, wide) + _TIE_BREAK * _triangle_mean(
            quiet, place, guard
        )
        if level < least:
            quietest, least = place, level
        floor = _triangle_mean(quiet, place, narrow)
        if floor < lowest:
            narrowest, lowest = place, floor
    noise = _triangle_mean(quiet, quietest, wide)
    # Paths nearly a guard apart leave only a narrow floor, which counts if it is surely lower.
    scatter = 1 / math.sqrt(pairs * (1 + 1.5 * narrow))  # of its logarithm
    if (lowest + _HARMLESS) * math.exp(_SURELY * scatter) < noise:
        return narrowest, lowest * math.exp(_SURELY * scatter)
    return quietest, noise


@compiled
def _least_interference(shares: Array, quiet: Array, start: int, guard: int, scatter: float) -> int:
    """Return the cut that leaves the least of the paths outside the guard, if that is not `start`.

    A path explains a share of the power over one guard from its arrival. What lies outside the two
    guards from a cut on is therefore that cut's interference. It needs no quiet place, and so finds
    paths a whole guard apart. Each share has this `scatter`, which a move must outweigh.
    """
    period, best, most = len(shares), start, 0.0
    for step in (-1, 1):
        gain = 0.0
        for move in range(1, guard + 1):
            edge = start + move - 1 if step > 0 else start - move
            change = step * (shares[(edge + 2 * guard) % period] - shares[edge % period])
            # The paths that a move takes in or leaves out are no stronger than the dip between.
            bound = _NOISE_SCATTER * quiet[(edge + guard) % period]
            gain += min(max(change, -bound), bound)
            sure = gain - _WORTH_A_MOVE * scatter * math.sqrt(2 * move)
            if sure > most:
                best, most = start + step * move, sure
    return best


@compiled
def _read_dip(
    samples: Array, size: int, guard: int, prefixed: bool
) -> tuple[int, int, int, float, float, float, float, float]:
    """Return the fields of a `Timing`, with the median path's arrival in place of its delay."""
    explained, power, pairs = _profiles(samples, size, guard, prefixed)
    contrast, period = _contrast(explained, power, pairs, guard, prefixed), size + guard
    level, median, fraction = power.mean() or 1.0, int(contrast.argmax()), 0.0
    if not math.isfinite(level):
        return 0, 0, 0, 0.0, 0.0, level, 0.0, 0.0
    if prefixed:
        inside = (median + np.arange(guard)) % period
        fraction = prefix_fraction(explained[inside], power[inside], pairs)[0]
    coherent = (explained * cmath.exp(-2j * np.pi * fraction)).real
    quiet, shares = np.maximum(power - coherent, 0) / level, coherent / (power + 1e-300)
    quietest, noise = _quietest(quiet, median, guard, pairs)
    scatter = 1 / math.sqrt(pairs * (1 + prefixed))
    start = _least_interference(shares, quiet, quietest + 1 - guard, guard, scatter)

    # With no quiet place the floor is an echo, and only what no path explains is noise.
    total = moment = 0.0
    if not prefixed and size > guard:  # the level that padding is measured against shows now
        beyond = shares[(start + np.arange(2 * guard, period)) % period].mean()
        shares = (shares - beyond) / (1 - beyond + 1e-30)
    for place in range(start, start + 2 * guard):
        total += shares[place % period] / guard
        moment += shares[place % period] / guard * (place - (guard - 1) / 2 - median)
    unexplained = max(1 - total, 0) + _NOISE_MARGIN * scatter * math.sqrt(2 / guard)
    floor, noise = noise, min(max(min(noise, unexplained), _LEAST_NOISE), 1.0)
    arrival = median
    for place in range(quietest, quietest + guard + 1):  # the dip ends a guard after the first path
        if quiet[place % period] > _NOISE_SCATTER * floor + _FIRST_PATH * (1 - floor):
            arrival = min(place - guard, median)
            break
    skew = min(max(moment / max(total, 1e-3), -guard / 2), guard / 2)
    score = contrast[median] ** 2
    return max(arrival, start), start, median, fraction, noise * level, level, score, skew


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
    shape = waveform.fft_size, guard, waveform.guard == "cp"
    found = _read_dip(np.ascontiguousarray(antennas), *shape)
    if not math.isfinite(found[5]):
        found = _read_dip(zero_non_finite(antennas), *shape)
    arrival, start, median, *rest = found
    # A block that has lost only a little of its beginning still counts as the first.
    whole_periods = (arrival + guard // 4) // period * period
    return Timing(
        max(arrival - whole_periods, 0), start - whole_periods, median - start + 0.0, *rest
    )
