"""DVB-T's mode, guard and sample rate, from the lag at which its prefixes repeat.

`analyze` allows any guard, and so can take the continual pilots' many lags for the body. Here a
lag counts only if its correlation comes in pulses of one of the four widths, at that one's period.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ...analysis.peaks import refine_peak
from ...arrays import Array
from ...dsp.statistics import circular_mean, noise_level, power_of, squared
from .cells import CYCLE, GUARDS, MODES, Mode

_LEAST_BLOCKS = 8
_LAGS_IN_OCTAVE = 32  # the pilots and the echoes may put so many peaks above the prefix's
_LEAST_PEAK = 12.0  # times the lags' usual power, which noise passes at one of 160,000
_CREST = 4.0  # times the mean size, which one Gaussian sample in 300,000 passes
_STRONGEST_LINE = 5e-4  # of the power: about that of a continual pilot
_PLACES = 132  # in a block, of which the shortest guard has four
_LEAST_SCORE = 25.0  # noise passes this at one of the 10⁵ places tried in one search of a million
_PLAIN = 0.4  # a correlation within the pulses that pilots, with 0.18 of the power, cannot give
_NARROW_PEAK = 0.6  # halfway between 8k's and 2k's correlation, one of 8k's samples off the peak


class Shape(NamedTuple):
    """The signal has one of its own samples for every `ratio` of the stream's."""

    mode: Mode
    guard: int
    ratio: float


def _pulses(samples: Array, lag: int, body: float) -> tuple[float, float, int]:
    """Return the score of the likeliest guard's pulses at this lag, their height, and the guard."""
    step = lag // (2 * _PLACES)
    count = (samples.shape[1] - lag) // step
    late, early = (samples[:, at : at + count * step].reshape(-1, count, step) for at in (lag, 0))
    sums = np.einsum("jcs,jcs->c", late, early.conj())
    sums -= sums.mean()
    results = []
    for guard in GUARDS:
        places = (np.arange(count) * (step * _PLACES / (body + body / guard))).astype(int) % _PLACES
        folded = np.bincount(places, sums.real, _PLACES) + 1j * np.bincount(
            places, sums.imag, _PLACES
        )
        width = round(_PLACES / (guard + 1))
        peak = squared(circular_mean(folded, width)).max()
        score = peak * width * _PLACES / (squared(sums).sum() + 1e-30)
        results.append((score, math.sqrt(peak) * _PLACES / (count * step * len(samples)), guard))
    return max(results)


def _likeliest(samples: Array, correlation: Array) -> tuple[float, int] | None:
    """Return the body's length and the guard, for samples of about unit power."""
    sizes, longest = squared(correlation), samples.shape[1] // _LEAST_BLOCKS
    best, most, shortest = None, _LEAST_SCORE, MODES[0].carriers
    while shortest < longest:
        octave = sizes[shortest : min(2 * shortest, longest)]
        tops = ndimage.maximum_filter1d(octave, 4 * shortest // MODES[0].carriers + 1)
        peaks = np.flatnonzero((octave == tops) & (octave > _LEAST_PEAK * noise_level(octave)))
        for lag in (shortest + peaks[np.argsort(-octave[peaks])[:_LAGS_IN_OCTAVE]]).tolist():
            body = refine_peak(correlation, lag, 0.0, 1.0).lag
            score, height, guard = _pulses(samples, lag, body)
            if score > most:
                best, most = (body, guard), score
                if height > _PLAIN:
                    return best
        shortest *= 2
    return best


def find_shapes(samples: Array) -> list[Shape]:
    """Return what (antennas, time) samples may hold, the likeliest first."""
    if samples.shape[1] < _LEAST_BLOCKS * MODES[0].size:
        return []
    samples = samples - samples.mean(axis=1, keepdims=True)
    if not (level := np.abs(samples).mean()):
        return []
    # An impulse must not decide, and nor must a tone, which correlates at every lag.
    samples /= np.maximum(np.abs(samples) / _CREST, level)
    powers = power_of(fft.fft(samples, fft.next_fast_len(2 * samples.shape[1])))
    correlation = fft.ifft(np.minimum(powers, _STRONGEST_LINE * powers.sum()))
    if not (found := _likeliest(samples, correlation)):
        return []
    body, guard = found
    lag, step = round(body), max(round(body / MODES[1].carriers), 1)
    is_narrow = abs(correlation[[lag - step, lag + step]]).mean() < _NARROW_PEAK * abs(
        correlation[lag]
    )
    # All pilots recur after one cycle. That lag is longer, and so gives the clock more exactly.
    bodies = CYCLE * (1 + 1 / guard)
    near = round(body * bodies) + np.arange(-CYCLE * step, CYCLE * step + 1)
    cycle = refine_peak(correlation, int(near[np.abs(correlation[near]).argmax()]), 0.0, 1.0).lag
    modes = [mode for mode in MODES[:: -1 if is_narrow else 1] if mode.carriers < body]
    return [Shape(mode, guard, cycle / bodies / mode.size) for mode in modes]
