"""A receiver's sample clock that runs fast or slow."""

from functools import cache

import numpy as np
from numba import njit

from ..arrays import Array
from .profiles import windowed_sinc

_REACH = 16
_PHASE_BITS = 12
# Time is a whole number of 2^-40 samples, so no rounding builds up.
_TIME_BITS = 40


@cache
def _pulses() -> Array:
    """One interpolation filter for each fraction of a sample, the next whole sample included."""
    fractions = np.arange((1 << _PHASE_BITS) + 1) / (1 << _PHASE_BITS)
    distances = np.arange(1 - _REACH, _REACH + 1) - fractions[:, None]
    return windowed_sinc(distances, _REACH, 7.0).astype(np.float32)


@njit(cache=True, nogil=True, fastmath=True)
def _interpolate(real: Array, imag: Array, pulses: Array, time: int, step: int, out: Array) -> None:
    spare_bits = _TIME_BITS - _PHASE_BITS
    for n in range(len(out)):
        fraction = time & ((1 << _TIME_BITS) - 1)
        pulse = pulses[(fraction + (1 << (spare_bits - 1))) >> spare_bits]
        x_real, x_imag = real[time >> _TIME_BITS :], imag[time >> _TIME_BITS :]
        sum_real = sum_imag = np.float32(0)
        for tap in range(len(pulse)):
            sum_real += pulse[tap] * x_real[tap]
            sum_imag += pulse[tap] * x_imag[tap]
        out[n] = complex(sum_real, sum_imag)
        time += step


class SampleClock:
    """Output n is the input at time n / (1 + ppm/10^6). A call takes under 2^22 samples."""

    lookahead = _REACH

    def __init__(self, ppm: float, antennas: int) -> None:
        self._step = round((1 << _TIME_BITS) / (1 + ppm * 1e-6))
        self._time = 0
        self._held = np.zeros((antennas, _REACH - 1), np.complex64)

    def process(self, samples: Array) -> Array:
        held = np.concatenate([self._held, samples], axis=1)
        end = (held.shape[1] - 2 * _REACH + 1) << _TIME_BITS
        count = max(-((self._time - end) // self._step), 0)
        out = np.empty((len(held), count), np.complex64)
        for row, result in zip(held, out):
            _interpolate(
                row.real.copy(), row.imag.copy(), _pulses(), self._time, self._step, result
            )
        used, self._time = divmod(self._time + count * self._step, 1 << _TIME_BITS)
        self._held = held[:, used:].copy()
        return out
