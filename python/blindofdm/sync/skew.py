"""I/Q skew: a radio or a sound card that gives Q a sample later or earlier than I.

The guard shows it. With an offset, a skew spoils the likeness of a prefix and its copy. Without
one, or with padding, it blurs the guard's edges, which then lie elsewhere in Q than in I.
"""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..dsp.notch import CentredFilter
from ..dsp.resampler import windowed_sinc
from ..waveform import Waveform

Q_DELAYS = (0, 1, -1)
SKEW_REACH = 16  # samples to each side; the filter is then as flat as the tuner's
_BETA = 7.0
_FOLDED_BLOCKS = 24  # about a short burst, since the next has another timing
_CHANCE = 4.0  # nats, which a place outside the guard gains once in exp(4)
_LEAST_NOISE = 1e-4  # of the power, so that rounding decides nothing
# Nats by which a weak signal's evidence scatters from one delay to another in a survey. A CUSUM
# that loses this much in each, and must reach three times as much, errs about once in 30,000.
_SCATTER, _DECISIVE = {"cp": 25.0, "zp": 13.0}, 3


@lru_cache(maxsize=4)
def _correction(time: float, cycles: float) -> CentredFilter:
    """Return the filter from 2jQ to what an advance of Q adds."""
    lags = np.arange(-SKEW_REACH, SKEW_REACH)
    advance = windowed_sinc(lags + time, SKEW_REACH, _BETA) * np.exp(2j * np.pi * cycles)
    return CentredFilter((advance - (lags == 0)) / 2)


def advance_q(samples: Array, mirror: Array, time: float, cycles: float) -> Array:
    """Advance the radio's Q in tuned (antennas, time) samples, and drop `SKEW_REACH` at each end.

    `mirror` is what the opposite tuning gave. The advance is `time` of these samples, in which the
    tuner's oscillator makes so many `cycles`.
    """
    aligned = samples[:, SKEW_REACH:-SKEW_REACH].copy()
    if abs(time) == 1 and not cycles:
        aligned.imag = samples.imag[:, SKEW_REACH + int(time) : int(time) - SKEW_REACH]
    else:
        aligned += _correction(time, cycles).apply(samples - mirror.conj())
    return aligned


@compiled
def _evidence(samples: Array, period: int, lag: int) -> float:
    """Fold (antennas, time) blocks by place. The `lag` to a prefix's copy is 0 for padding."""
    blocks = (samples.shape[1] - lag) // period
    early, late = np.zeros((2, period), np.float32)
    product, total, squares = np.zeros(period, np.complex64), 0.0, 1e-300
    for row in samples:
        for first in range(0, blocks * period, period):
            one, copy = row[first:], row[first + lag :]
            for at in range(period):
                early[at] += one[at].real * one[at].real + one[at].imag * one[at].imag
                late[at] += copy[at].real * copy[at].real + copy[at].imag * copy[at].imag
                product[at] += copy[at] * one[at].conjugate()
            energy = early.sum() - total
            total, squares = total + energy, squares + energy**2
    mean, gains = early.mean() + 1e-300, np.empty(period)
    for at in range(period):
        if lag:
            explained = np.float64(product[at].real) ** 2 + np.float64(product[at].imag) ** 2
            explained /= np.float64(early[at]) * late[at] + 1e-300
            gains[at] = -math.log(max(1 - explained, _LEAST_NOISE))
        else:
            # Half the power is no guard: BPSK has places at which Q alone is silent.
            share = min(max(2 * early[at] / mean, _LEAST_NOISE), 1.0)
            gains[at] = (share - 1) / 2 - math.log(share)
    gains *= total**2 / squares - 1  # the blocks that count, since a burst may fill only a few
    # What is narrow correlates at every place. Noise gives a median of ln 2; twice that is unusual.
    usual = np.partition(gains, lag // 2)[lag // 2] / (2 * math.log(2)) if lag else 1.0
    return np.maximum(gains - _CHANCE * max(usual, 1.0), 0).sum()


def guard_evidence(samples: Array, waveform: Waveform) -> float:
    """Return the log-likelihood ratio of guards in (antennas, time) samples, against none."""
    period, lag = waveform.block_length, waveform.fft_size * (waveform.guard == "cp")
    samples, length = samples - samples.mean(axis=1, keepdims=True), _FOLDED_BLOCKS * period
    return sum(
        _evidence(np.ascontiguousarray(samples[:, first : first + length + lag]), period, lag)
        for first in range(0, samples.shape[1] - lag - length // 4, length)
    )


class SkewTest:
    """Finds the `delay` of Q by a CUSUM of the evidence for each of the others."""

    def __init__(self, waveform: Waveform) -> None:
        self._scatter = _SCATTER[waveform.guard]
        self.delay, self._sums = 0, np.zeros(len(Q_DELAYS))
        self.confirmed = False  # by a survey in which each other delay was clearly worse

    @property
    def undecided(self) -> bool:
        return bool(self._sums.any())

    def update(self, evidence: list[float]) -> bool:
        """Take the guards' evidence under each of `Q_DELAYS`. Tell whether the delay changes."""
        gains = (np.array(evidence) - evidence[Q_DELAYS.index(self.delay)]) / self._scatter
        self.confirmed |= bool(np.sort(gains)[-2] < -_DECISIVE)
        # Most radios have no skew, so the way back to none is not handicapped.
        self._sums = np.maximum(self._sums + gains - np.abs(Q_DELAYS), 0)
        if changed := bool(self._sums.max() > _DECISIVE):
            self.delay, self._sums = Q_DELAYS[self._sums.argmax()], 0 * self._sums
        return changed
