"""The streaming filter of a channel whose taps may move."""

import numpy as np
from numba import njit

from ..arrays import Array
from ..compiled import cached
from .fading import Fading
from .profiles import Paths

# Taps are worked out at knots this many Doppler cycles apart and joined by straight lines,
# which errs by at most (2 pi / 64)^2 / 8, or -58 dB.
_CYCLES_PER_SPAN = 1 / 64
_LONGEST_SPAN = 1024
_NUMBERS_PER_BATCH = 1 << 16


@cached
@njit(nogil=True)
def _filter_span(real: Array, imag: Array, taps: Array, start: int, out: Array) -> None:
    """Set `out`, a real and an imaginary row, to (taps, transmitters) `taps` applied at `start`."""
    out_real, out_imag = out[0], out[1]
    out_real[:] = 0
    out_imag[:] = 0
    order = len(taps) - 1
    for lag in range(len(taps)):
        for transmitter in range(taps.shape[1]):
            tap = taps[lag, transmitter]
            if tap == 0:
                continue
            x_real = real[transmitter, start + order - lag :]
            x_imag = imag[transmitter, start + order - lag :]
            for n in range(len(out_real)):
                out_real[n] += tap.real * x_real[n] - tap.imag * x_imag[n]
                out_imag[n] += tap.real * x_imag[n] + tap.imag * x_real[n]


@cached
@njit(nogil=True)
def _filter(real: Array, imag: Array, knots: Array, span: int, into_span: int, out: Array) -> None:
    """Filter with taps that glide from knot to knot, or that stay put if there is one knot."""
    moving = len(knots) > 1
    start, knot = 0, 0
    while start < out.shape[1]:
        count = min(span - into_span, out.shape[1] - start)
        level = np.empty((2, count), np.float32)
        slope = np.zeros((2, count), np.float32)
        for receiver in range(len(out)):
            taps = knots[knot, :, receiver].copy()
            _filter_span(real, imag, taps, start, level)
            if moving:
                _filter_span(real, imag, knots[knot + 1, :, receiver] - taps, start, slope)
            row = out[receiver, start:]
            for n in range(count):
                share = np.float32(into_span + n) * np.float32(1 / span)
                row[n] = complex(
                    level[0, n] + share * slope[0, n], level[1, n] + share * slope[1, n]
                )
        start, knot, into_span = start + count, knot + moving, 0


class Multipath:
    """Turns (transmitters, time) samples into (receivers, time). It starts at rest."""

    def __init__(self, paths: Paths, rng: np.random.Generator) -> None:
        self._fading = Fading(paths, rng)
        _, self._receivers, transmitters = paths.gains.shape
        self.order = paths.pulses.shape[1] - 1
        self._history = np.zeros((transmitters, self.order), np.complex64)
        self.position = 0
        # Since sample `_origin`, when `_cycles` had passed, the channel has moved at `_speed`.
        self._origin, self._cycles, self._speed = 0, 0.0, 0.0
        self.set_speed(0.0)

    def set_speed(self, cycles_per_sample: float) -> None:
        """Set the Doppler shift from the next sample on."""
        self._cycles += (self.position - self._origin) * self._speed
        self._origin, self._speed = self.position, cycles_per_sample
        self._still = self.taps_at(self.position)[None]
        span = _CYCLES_PER_SPAN / cycles_per_sample if cycles_per_sample else _LONGEST_SPAN
        self._span = int(np.clip(span, 1, _LONGEST_SPAN))

    def taps_at(self, sample_index: int) -> Array:
        return self._taps_after(np.array([sample_index - self._origin]))[0]

    def _taps_after(self, samples: Array) -> Array:
        return self._fading.taps(self._cycles + samples * self._speed)

    def process(self, samples: Array) -> Array:
        batch = self._span * max(_NUMBERS_PER_BATCH // self._fading.size, 1)
        if self._speed and samples.shape[1] > batch:
            parts = np.split(samples, range(batch, samples.shape[1], batch), axis=1)
            return np.concatenate([self.process(part) for part in parts], axis=1)
        count = samples.shape[1]
        first, into_span = divmod(self.position - self._origin, self._span)
        knots = self._still
        if self._speed:
            spans = (into_span + count - 1) // self._span + 1
            knots = self._taps_after((first + np.arange(spans + 1)) * self._span)
        joined = np.concatenate([self._history, samples], axis=1)
        out = np.empty((self._receivers, count), np.complex64)
        single = np.ascontiguousarray(knots, np.complex64)
        _filter(joined.real.copy(), joined.imag.copy(), single, self._span, into_span, out)
        self._history = joined[:, count:].copy()
        self.position += count
        return out
