"""Detect and time a burst by a preamble: a field with a short period, and then known blocks."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..dsp.delay_prior import beyond_guard
from ..dsp.statistics import lag_product, power_of, squared
from ..waveform import Waveform
from ..waveform.framing import rotation
from .timing import Timing, variance

# Of the power. A periodic field at -3 dB repeats a third, and noise this much in one place of 10⁴.
_REPEATED = 0.25
# Noise gives the first score to one delay in 150, and the second to one search in 1,000.
_PATH_SCORE, _LEAST_SCORE = 5.0, 12.0
_CENTRING = 0.4  # the cost of a whole guard off centre, against 1 for each sample outside it
_LEAST_NOISE = 1e-5  # of the power


class Preamble(NamedTuple):
    """So many `repeats` of a `period`, and then known `samples`, which repeat after one body."""

    period: int
    repeats: int
    samples: Array

    @property
    def lead(self) -> int:
        """The samples before the known ones."""
        return self.period * self.repeats


@compiled
def first_periodic(samples: Array, period: int, repeats: int) -> tuple[int, complex]:
    """Return about where a periodic field begins, and its correlation over one period.

    That is 0 if none begins before the place returned. A tone or a spur is no such field, since it
    correlates just as well after it.
    """
    count, width = samples.shape[1] // period - 1, repeats - 2
    products, powers = np.zeros(max(count, 0), np.complex64), np.zeros(max(count, 0), np.float32)
    best, most, found = -1, np.float32(_REPEATED), 0j
    for index in range(count):
        for row in samples:
            for n in range(index * period, (index + 1) * period):
                early, late = row[np.uint64(n)], row[np.uint64(n + period)]
                products[index] += late * early.conjugate()
                powers[index] += early.real**2 + early.imag**2 + late.real**2 + late.imag**2
        first = index + 1 - repeats - width
        if first < 0:
            continue
        own, after = products[first : first + width].sum(), products[first + repeats : index + 1].sum()
        share = 2 * (abs(own) - abs(after)) / (powers[first : first + width].sum() + 1e-35)
        if share > most:
            best, most, found = first, share, own
        if best >= 0 and first >= best + repeats // 2:
            return best * period, found
    return (best if best >= 0 else max(count + 1 - repeats - width, 0)) * period, 0j


def _path_scores(samples: Array, known: Array) -> Array:
    """Return each delay's power in the matched filter. Noise gives 1."""
    matches = np.array([np.correlate(row, known) for row in samples])
    level = power_of(samples).mean() * squared(known).sum()
    return power_of(matches) / (level + 1e-300)


def _cut(scores: Array, waveform: Waveform) -> tuple[int, float]:
    """Return the cut that puts the paths best inside the guard, and their median delay from it."""
    guard, peak = waveform.guard_length, int(scores.argmax())
    near = np.arange(max(peak - guard, 0), min(peak + guard + 1, len(scores)))
    powers, cuts = np.maximum(scores[near] - _PATH_SCORE, 0), peak - np.arange(guard + 1)
    delays = near - cuts[:, None]
    costs = beyond_guard(delays, waveform) + _CENTRING * (delays / guard - 0.5) ** 2
    cut = int(cuts[(costs * powers).sum(axis=1).argmin()])
    median = near[np.searchsorted(np.cumsum(powers), powers.sum() / 2)]
    return cut, float(np.clip(median - cut, 0, guard))


def time_preamble(
    samples: Array, correlation: complex, preamble: Preamble, waveform: Waveform
) -> tuple[Timing, bool] | None:
    """Return the timing of the known blocks, and whether they show I and Q to be swapped.

    They lie at least the preamble's lead and a guard into the samples. `correlation` is that of
    the periodic field. The timing's `cfo` includes the whole spacings.
    """
    size, guard, known = waveform.fft_size, waveform.guard_length, preamble.samples
    cycles, skipped = cmath.phase(correlation) / (2 * np.pi * preamble.period), preamble.lead + guard
    steady = samples * rotation(-cycles, 0, samples.shape[1], complex)
    straight, mirrored = (_path_scores(steady[:, skipped:], one) for one in (known, known.conj()))
    scores = max(straight, mirrored, key=np.max)
    if not scores.max() > _LEAST_SCORE:
        return None
    start, delay = _cut(scores, waveform)
    start += skipped
    own = steady[:, start + guard : start + len(known)]
    periodic = steady[:, start + 2 * guard - preamble.lead : start]
    product = lag_product(own, size).sum() + lag_product(periodic, size).sum()
    left = own[:, size:] - own[:, :-size] * cmath.exp(1j * cmath.phase(product))
    power = variance(own) / len(own)
    noise = max(float(squared(left).mean()) / 2, _LEAST_NOISE * power)
    cfo = cycles * size + cmath.phase(product) / (2 * math.pi)
    timing = Timing(start, start, delay, cfo, noise, power, float(scores.max()))
    return (timing, scores is mirrored) if power > 0 else None
