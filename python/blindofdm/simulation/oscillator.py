"""The carrier offset, with its drift and phase noise. All antennas share one oscillator."""

import numpy as np
from numba import njit

from ..arrays import Array
from ..compiled import cached

# Phase is a 64-bit fraction of a cycle. It wraps by itself, and no rounding builds up.
_CYCLE = 1 << 64
_TABLE_BITS = 10
_TABLE = np.exp(2j * np.pi * np.arange(1 << _TABLE_BITS) / (1 << _TABLE_BITS)).astype(np.complex64)
_REST_BITS = 64 - _TABLE_BITS
_RADIANS = 2 * np.pi / _CYCLE


@cached
@njit(nogil=True)
def _rotate(
    samples: Array, table: Array, state: Array, step: int, drift: int, kicks: Array
) -> None:
    """`state` holds the phase and the step gained by drift. `kicks`, if any, is phase noise."""
    for row in samples:
        phase, gained = state[0], state[1]
        for n in range(len(row)):
            rest = np.float32(phase & ((1 << _REST_BITS) - 1)) * np.float32(_RADIANS)
            fine = np.complex64(complex(np.float32(1) - np.float32(0.5) * rest * rest, rest))
            row[n] *= table[(phase >> _REST_BITS) & ((1 << _TABLE_BITS) - 1)] * fine
            phase += step + gained
            gained += drift
            if len(kicks):
                phase += kicks[n]
    state[0], state[1] = phase, gained


def _fixed_point(cycles: float) -> int:
    return (round(cycles * _CYCLE) + _CYCLE // 2) % _CYCLE - _CYCLE // 2


class Oscillator:
    """`drift` is in cycles a sample, each sample, and `phase_noise` in radians a sample."""

    def __init__(self, drift: float, phase_noise: float, rng: np.random.Generator) -> None:
        self._drift = _fixed_point(drift)
        self._phase_noise = phase_noise
        self._rng = rng
        self._state = np.zeros(2, np.int64)

    def rotate(self, samples: Array, turns_per_sample: float) -> None:
        """Shift (antennas, time) samples in place."""
        count = samples.shape[1] if self._phase_noise else 0
        # Scaled in two steps, so that a kick of more than half a cycle wraps and does not overflow.
        scale = self._phase_noise / _RADIANS / (1 << 16)
        kicks = (self._rng.standard_normal(count) * scale).astype(np.int64) << 16
        _rotate(samples, _TABLE, self._state, _fixed_point(turns_per_sample), self._drift, kicks)
