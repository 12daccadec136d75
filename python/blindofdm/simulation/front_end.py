"""The faults between a receiver's mixer and its host, in the order that samples meet them."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from .faults import Faults

# The converter's full scale for I and for Q, against the root of the mean power: 12 dB.
_FULL_SCALE = 4.0

_NON_FINITE = np.array([complex(math.nan, math.nan), math.inf, complex(0, -math.inf)], np.complex64)


class FrontEnd:
    def __init__(self, faults: Faults, antennas: int, rng: np.random.Generator) -> None:
        self._faults = faults
        self._spur_phases, image_phases = np.exp(2j * np.pi * rng.random((2, antennas, 1)))
        self._images = (faults.iq_imbalance * image_phases).astype(np.complex64)
        self._missed = (*faults.drops, (0, faults.skip))
        self._delayed = np.zeros((antennas, abs(faults.q_delay)), np.float32)
        self.position = 0

    def process(self, samples: Array, signal_power: float, noise_variance: float) -> Array:
        """Spoil (antennas, time) samples, in place where that is possible."""
        faults, count = self._faults, samples.shape[1]
        if faults.iq_imbalance:
            self._add_image(samples)
        if faults.dc_spur_db is not None:
            size = math.sqrt(signal_power) * 10 ** (faults.dc_spur_db / 20)
            samples += (size * self._spur_phases).astype(np.complex64)
        self._convert(samples, math.sqrt(signal_power + noise_variance))
        if faults.gain_step_db:
            after = samples[:, max(faults.gain_step_at - self.position, 0) :]
            after *= np.float32(10 ** (faults.gain_step_db / 20))
        if faults.q_delay:
            late = samples.imag if faults.q_delay > 0 else samples.real
            late[:], self._delayed = np.split(np.hstack([self._delayed, late]), [count], axis=1)
        for run in self._within(faults.non_finite, count):
            indices = self.position + np.arange(run.start, run.stop)
            samples[:, run] = _NON_FINITE[indices % len(_NON_FINITE)]
        missed = list(self._within(self._missed, count))
        if missed or faults.lose_every or faults.repeat_every:
            copies = np.ones(count, int)
            for every, number in (faults.repeat_every, 2), (faults.lose_every, 0):
                if every:
                    copies[(-1 - self.position) % every :: every] = number
            for run in missed:
                copies[run] = 0
            samples = samples.repeat(copies, axis=1)
        self.position += count
        return samples

    def _add_image(self, samples: Array) -> None:
        # Real arithmetic, because NumPy rounds a complex product by where it falls in the array.
        real, imag, image = samples.real.copy(), samples.imag.copy(), self._images
        samples.real += image.real * real + image.imag * imag
        samples.imag += image.imag * real - image.real * imag

    def _convert(self, samples: Array, rms: float) -> None:
        faults = self._faults
        if faults.clip_db is not None:
            limit = np.float32(rms * 10 ** (faults.clip_db / 20))
            sizes = np.sqrt(samples.real**2 + samples.imag**2)
            samples *= limit / np.maximum(sizes, limit)
        if faults.bits is not None:
            levels = 1 << (faults.bits - 1)
            step = np.float32(_FULL_SCALE * rms / levels)
            parts = samples.view(np.float32)
            parts[:] = (np.clip(np.floor(parts / step), -levels, levels - 1) + 0.5) * step

    def _within(self, runs: Sequence[tuple[int, int]], count: int) -> Iterator[slice]:
        """The parts of (start, length) runs that fall in the next `count` samples."""
        for start, length in runs:
            first, last = max(start - self.position, 0), min(start + length - self.position, count)
            if first < last:
                yield slice(first, last)
