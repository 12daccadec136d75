"""Detect and time a burst by its preamble: known samples that repeat after one body."""

import cmath
import math

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..dsp.delay_prior import beyond_guard
from ..dsp.statistics import power_of, squared
from ..waveform import Waveform
from ..waveform.framing import rotation
from .timing import Timing

# Of the power. A preamble at -4 dB repeats so much, and 96 samples of noise in one place of 2,000.
_REPEATED = 0.27
# Noise gives the first score to one delay in 150, and the second to one search in 1,000.
_PATH_SCORE, _LEAST_SCORE = 5.0, 14.0
_WHOLE_OFFSETS = (0, -1, 1)  # spacings, which the repetition does not show
_CENTRING = 0.4  # the cost of a whole guard off centre, against 1 for each sample outside it
_LEAST_NOISE = 1e-5  # of the power


@compiled
def first_repetition(samples: Array, size: int, length: int, step: int) -> tuple[int, complex]:
    """Return the first multiple of `step` from which `length` samples repeat after `size` of them.

    With it goes their correlation, which is 0 if there is none before that place. As many samples
    before them count too, if they repeat alike. A tone or a spur does not, since it correlates just
    as well at another lag.
    """
    other, width = size + step // 2, (length - size) // step
    count = max((samples.shape[1] - other) // step, 0)
    products, powers = np.zeros((2, count), np.complex64), np.zeros(count, np.float32)
    best, most, found = -1, _REPEATED**2, 0j
    for index in range(count):
        for row in samples:
            own, control, power = np.complex64(0), np.complex64(0), np.float32(0)
            for n in range(index * step, (index + 1) * step):
                early, late = row[np.uint64(n)], row[np.uint64(n + size)]
                own += late * early.conjugate()
                control += row[np.uint64(n + other)] * early.conjugate()
                power += early.real**2 + early.imag**2 + late.real**2 + late.imag**2
            products[0, index] += own
            products[1, index] += control
            powers[index] += power
        first, total, chance, level = index + 1 - width, 0j, 0j, 1e-100
        for fields in range(1, 3):
            begin = first - (fields - 1) * (length // step)
            for one in range(begin, begin + width * (begin >= 0)):
                total, chance = total + products[0, one], chance + products[1, one]
                level += powers[one] / 2
            excess = total.real**2 + total.imag**2 - chance.real**2 - chance.imag**2
            if begin >= 0 and fields * excess > most * level**2:
                best, most, found = first, fields * excess / level**2, total
        if 0 <= best <= first - width:
            return best * step, found
    return (best if best >= 0 else max(count + 1 - width, 0)) * step, 0j


def _path_scores(samples: Array, known: Array, cfo: float, size: int) -> Array:
    """Return each delay's power in the matched filter, by mirror image and whole offset.

    Noise gives 1.
    """
    steady = samples * rotation(-cfo / size, 0, samples.shape[1], np.complex64)
    shifts = np.exp(-2j * np.pi / size * np.outer(np.arange(len(known)), _WHOLE_OFFSETS))
    filters = np.c_[known.conj()[:, None] * shifts, known[:, None] * shifts].astype(np.complex64)
    windows = np.lib.stride_tricks.sliding_window_view(steady, len(known), axis=1)
    energy = np.cumsum(np.r_[0, power_of(samples)], dtype=float)
    levels = (energy[len(known) :] - energy[: -len(known)]) * squared(known).mean()
    matches = power_of((windows.copy() @ filters).astype(complex)).T
    return (matches / (levels + 1e-9 * levels.max() + 1e-100)).reshape(2, len(_WHOLE_OFFSETS), -1)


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
    samples: Array, correlation: complex, known: Array, waveform: Waveform
) -> tuple[Timing, bool] | None:
    """Return the timing of the `known` samples, and whether they show I and Q to be swapped.

    They lie at least a guard into the samples, and have about this `correlation`. The timing's
    `cfo` includes the whole spacings.
    """
    size, guard = waveform.fft_size, waveform.guard_length
    rough = cmath.phase(correlation) / (2 * math.pi)
    scores = _path_scores(samples[:, guard:], known, rough, size)
    mirrored, whole, _ = np.unravel_index(scores.argmax(), scores.shape)
    if not scores.max() > _LEAST_SCORE:
        return None
    start, delay = _cut(scores[mirrored, whole], waveform)
    start += guard
    own = samples[:, start + guard : start + len(known)].astype(complex)
    # Each copy loses its own mean, and with it any spur.
    early, late = (part - part.mean(axis=1)[:, None] for part in (own[:, :-size], own[:, size:]))
    phase, power = cmath.phase(np.sum(late * early.conj())), float(squared(late).mean())
    noise = max(squared(late - early * cmath.exp(1j * phase)).mean() / 2, _LEAST_NOISE * power)
    cfo = rough + _WHOLE_OFFSETS[whole] + math.remainder(phase / (2 * math.pi) - rough, 1)
    timing = Timing(start, start, delay, cfo, noise, power, float(scores.max()))
    return (timing, bool(mirrored)) if power > 0 else None
