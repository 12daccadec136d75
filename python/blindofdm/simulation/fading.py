"""Jakes fading: each path's gain is a sum of waves that arrive from all around."""

import numpy as np

from ..arrays import Array, product
from .profiles import Paths

_WAVES = 32

# The GSM and TDL profiles shift their line of sight by this share of the largest Doppler shift.
_DIRECT_SHIFT = 0.7


class Fading:
    """The taps of `paths` against time, which is counted in cycles of the largest Doppler shift.

    At time zero the taps are those drawn, so a still channel starts to move without a jump.
    """

    def __init__(self, paths: Paths, rng: np.random.Generator) -> None:
        self._pulses, self._mixing = paths.pulses, paths.mixing
        self._start = paths.amplitudes * paths.gains
        shape = (*paths.gains.shape, _WAVES)
        # One wave from each slice of the half circle gives the Jakes spectrum with few waves.
        self._shifts = np.cos(np.pi * (np.arange(_WAVES) + rng.random(shape)) / _WAVES)
        # The waves must sum to the drawn gain now, and their powers to one.
        common = paths.gains[..., None] / _WAVES
        scatter = np.exp(2j * np.pi * rng.random(shape))
        scatter -= scatter.mean(axis=-1, keepdims=True)
        scatter /= np.linalg.norm(scatter, axis=-1, keepdims=True)
        scatter *= np.sqrt(np.maximum(1 - _WAVES * np.abs(common) ** 2, 0))
        if paths.direct:
            self._shifts[-1], scatter[-1] = _DIRECT_SHIFT, 0
        waves = (common + scatter) * paths.amplitudes[..., None]
        self._sizes = np.abs(waves).astype(np.float32)
        self._phases = np.angle(waves) / (2 * np.pi)

    @property
    def size(self) -> int:
        """How many numbers the taps at one time take to work out."""
        return self._shifts.size + self._start[0].size * self._pulses.shape[1]

    def taps(self, cycles: Array) -> Array:
        """Return the (times, taps, receivers, transmitters) taps at these times."""
        phases = np.multiply.outer(cycles, self._shifts) + self._phases
        # Whole cycles go in double precision, so that fast single-precision sines lose nothing.
        angles = (phases - np.rint(phases)).astype(np.float32) * np.float32(2 * np.pi)
        gains = np.empty(angles.shape[:-1], np.complex128)
        gains.real = (self._sizes * np.cos(angles)).sum(axis=-1)
        gains.imag = (self._sizes * np.sin(angles)).sum(axis=-1)
        gains[cycles == 0] = self._start
        if self._mixing:
            gains = np.einsum("ij,tpjk,kq->tpiq", self._mixing[0], gains, self._mixing[1])
        by_path = np.moveaxis(gains, 1, 0)
        taps = product(self._pulses.T, by_path.reshape(len(by_path), -1))
        return np.moveaxis(taps.reshape(-1, *by_path.shape[1:]), 0, 1)
