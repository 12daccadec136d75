"""Change a stream's sample rate by any ratio."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..compiled import compiled

# The filter reaches so many samples of the slower side each way. With this Kaiser window it is flat
# to 0.43 of that side's rate, and 70 dB down from 0.57 on.
_REACH, _BETA = 16, 7.0
_PHASE_BITS = 12  # a sample of the slower side is cut into 2^12 fractions, which errs by -74 dB
# Time is a whole number of 2^-40 samples, so no rounding builds up. 64 bits then hold one piece.
_TIME_BITS, _PIECE = 40, 1 << 20


def windowed_sinc(distances: Array, reach: int, beta: float) -> Array:
    """The band-limited pulse at `distances` samples from its peak, under a Kaiser window."""
    inside = np.maximum(1 - (distances / reach) ** 2, 0)
    pulse = np.sinc(distances) * np.i0(beta * np.sqrt(inside)) / np.i0(beta)
    return np.where(inside > 0, pulse, 0)


@lru_cache(maxsize=8)
def _pulses(stretch: float) -> Array:
    """One filter for each fraction of an input sample, the next whole sample included."""
    phases = 1 << max(_PHASE_BITS - int(math.log2(stretch)), 0)
    reach = _REACH * math.ceil(stretch)
    distances = np.arange(1 - reach, reach + 1) - np.arange(phases + 1)[:, None] / phases
    return (windowed_sinc(distances / stretch, _REACH, _BETA) / stretch).astype(np.float32)


@compiled
def _interpolate(real: Array, imag: Array, pulses: Array, time: int, step: int, out: Array) -> None:
    spare_bits = _TIME_BITS - round(np.log2(len(pulses) - 1))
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


class Resampler:
    """Output n is the (antennas, time) input at time `n * step`, however that is cut into calls.

    What the slower rate cannot hold is filtered out. An output needs `lookahead` later inputs.
    """

    def __init__(self, step: float, antennas: int) -> None:
        # A clock that is only a little off needs no narrower filter.
        self._pulses = _pulses(step if step > 1.02 else 1.0)
        self.lookahead = self._pulses.shape[1] // 2
        self._step, self._time = round(step * (1 << _TIME_BITS)), 0
        self._held = np.zeros((antennas, self.lookahead - 1), np.complex64)

    def process(self, samples: Array) -> Array:
        if samples.shape[1] > _PIECE:
            pieces = np.split(samples, range(_PIECE, samples.shape[1], _PIECE), axis=1)
            return np.concatenate([self.process(piece) for piece in pieces], axis=1)
        held = np.concatenate([self._held, samples], axis=1, dtype=np.complex64)
        end = (held.shape[1] - 2 * self.lookahead + 1) << _TIME_BITS
        count = max(-((self._time - end) // self._step), 0)
        out = np.empty((len(held), count), np.complex64)
        for row, result in zip(held, out):
            real, imag = row.real.copy(), row.imag.copy()
            _interpolate(real, imag, self._pulses, self._time, self._step, result)
        used, self._time = divmod(self._time + count * self._step, 1 << _TIME_BITS)
        self._held = held[:, used:].copy()
        return out

    def flush(self) -> Array:
        """Return the outputs up to the last input, as if silence followed. More may come after."""
        return self.process(np.zeros((len(self._held), self.lookahead), np.complex64))
