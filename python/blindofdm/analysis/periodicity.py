"""The test for a train of pulses of unknown period in a noisy series.

Pulses that fill a share `duty` of their period T put lines at the first 1/duty multiples of 1/T.
Without them each bin of the periodogram, over its local mean, is a unit exponential. So the sum
over those lines has a gamma distribution, whatever the series' colour and power.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.statistics import squared, surprise

MIN_BLOCKS = 4
_MOST_HARMONICS = 20
_SHORTEST_SPAN = 12
# The local level is a median of this many independent terms, and may still be off by this factor.
_LEVEL_TERMS = 200
_LEVEL_MARGIN = 1.04


@dataclass(frozen=True)
class PeriodRange:
    """A range of periods, in samples, and the share of the period that a pulse would fill."""

    shortest: float
    longest: float
    duty: float


@dataclass(frozen=True)
class Period:
    """`evidence` is -ln of the chance that noise fits any period tried as well as this one.

    `coherence` is the number of samples over which the pulses were taken to keep their timing.
    """

    length: float
    duty: float
    evidence: float
    coherence: int


def find_period(series: Array, trials: Sequence[PeriodRange]) -> Period | None:
    """Return the period with the most evidence, or None if the series is too short for any."""
    longest = len(series) / (MIN_BLOCKS - 1)
    trials = [PeriodRange(t.shortest, min(t.longest, longest), t.duty) for t in trials]
    trials = [trial for trial in trials if trial.shortest < trial.longest]
    if not trials:
        return None
    step = max(1, int(min(trial.shortest for trial in trials) / (2.4 * _MOST_HARMONICS)))
    coarse = series[: len(series) // step * step]
    if step > 1:
        coarse = coarse.reshape(-1, step) @ np.ones(step, series.dtype)
    found = []
    for span in _spans(len(coarse), max(trial.longest for trial in trials) / step):
        lines, terms, size = _relative_periodogram(coarse, span)
        for trial in trials:
            length, evidence = _best_comb(lines, terms, size * step, trial)
            found.append(Period(length, trial.duty, evidence, span * step))
    return max(found, key=lambda period: period.evidence)


def _spans(length: int, period: float) -> Iterator[int]:
    """Long spans find weak signals, and short ones find bursts that each have their own timing."""
    span = round(_SHORTEST_SPAN * period)
    while 2 * span < length:
        yield span
        span *= _SHORTEST_SPAN
    yield length


def _relative_periodogram(series: Array, span: int) -> tuple[Array, float, int]:
    """Return positive frequencies over their noise level, the terms in each, and the FFT size."""
    rows = np.pad(series, (0, -len(series) % span)).reshape(-1, span)
    present = rows != 0
    counts = present.sum(axis=1, keepdims=True)
    used = counts[:, 0] > 0
    if not used.any():
        return np.zeros(span + 1), 1.0, 2 * span
    rows, present, counts = rows[used], present[used], counts[used].astype(np.float32)
    rows = rows - present * (rows.sum(axis=1, keepdims=True) / counts)
    size = fft.next_fast_len(2 * span)
    power = squared(fft.fft(rows, size)).sum(axis=0)
    sides = 2 if np.iscomplexobj(series) else 1
    power = (power + np.roll(power[::-1], 1))[: size // 2 + 1]
    energies = squared(rows).sum(axis=1, dtype=np.float64) + 1e-30
    shape = sides * energies.sum() ** 2 / np.sum(energies**2)
    # A piece spans at least one gap between lines, so that its median is not on a line.
    pieces = int(np.clip(len(power) // max(2 * _SHORTEST_SPAN, 2 * _LEVEL_TERMS / shape), 1, 256))
    width = len(power) // pieces
    medians = np.median(power[: pieces * width].reshape(pieces, width), axis=1)
    # A gamma variable's median is close to (1 - 1/(9·shape))³ of its mean.
    means = _LEVEL_MARGIN * medians / (1 - 1 / (9 * shape)) ** 3
    level = np.interp(np.arange(len(power)), (np.arange(pieces) + 0.5) * width, means)
    # The tail of a sum of unequal terms follows the largest, so that one sets the count.
    return power / (level + 1e-30), sides * energies.sum() / energies.max(), size


def _best_comb(lines: Array, terms: float, size: int, trial: PeriodRange) -> tuple[float, float]:
    """Return a period and its evidence. Line `k` of `lines` has the period `size / k`."""
    low, high = size / trial.longest, size / trial.shortest
    wanted = min(math.ceil(0.7 / trial.duty), _MOST_HARMONICS)
    count = max(1, min(wanted, int((len(lines) - 1) / high)))
    fundamentals = np.linspace(low, high, math.ceil((high - low) * count) + 2)
    total = np.zeros(len(fundamentals))
    for harmonic in range(1, count + 1):
        total += lines.take((harmonic * fundamentals + 0.5).astype(np.intp), mode="clip")
    best = int(np.argmax(total))
    evidence = surprise(total[best] / count, count * terms) - math.log(len(fundamentals))
    return size / fundamentals[best], evidence
