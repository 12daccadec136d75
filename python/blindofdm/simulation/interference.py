"""Interference that comes and goes: noise impulses, and a tone that hops or sweeps."""

import math

import numpy as np

from ..arrays import Array
from .faults import Faults

_TONE_BAND = 0.4  # cycles a sample to each side, which the presets' carriers fill


class Interference:
    def __init__(
        self, faults: Faults, antennas: int, fft_size: int, rng: np.random.Generator
    ) -> None:
        self._faults, self._antennas = faults, antennas
        self._sweep = faults.tone_sweep * 1e-6 / fft_size
        self._tone_seed, *seeds = rng.integers(1 << 62, size=3).tolist()
        self._time_rng, self._noise_rng = map(np.random.default_rng, seeds)
        self._impulse_end = 0

    def add(self, samples: Array, position: int, signal_power: float) -> None:
        """Add to (antennas, time) samples, of which the first has this stream index."""
        faults = self._faults
        for level_db, draw in (faults.impulse_db, self._impulses), (faults.tone_db, self._tone):
            if level_db is not None and samples.size:
                times = position + np.arange(samples.shape[1])
                samples += math.sqrt(signal_power * 10 ** (level_db / 10)) * draw(times).T

    def _impulses(self, times: Array) -> Array:
        starts = self._time_rng.random(len(times)) * self._faults.impulse_interval < 1
        ends = np.where(starts, times + self._faults.impulse_length, self._impulse_end)
        ends = np.maximum.accumulate(ends)
        self._impulse_end, hit = ends[-1], times < ends
        noise = np.zeros((len(times), self._antennas, 2))
        noise[hit] = self._noise_rng.normal(0, math.sqrt(0.5), (hit.sum(), self._antennas, 2))
        return noise.view(complex)[..., 0]

    def _tone(self, times: Array) -> Array:
        hops, ages = np.divmod(times, self._faults.tone_hop or 1 << 62)
        rngs = (
            np.random.default_rng([self._tone_seed, hop]) for hop in range(hops[0], hops[-1] + 1)
        )
        # Each hop has a frequency, and a phase at each antenna.
        drawn = np.array([rng.uniform(-1, 1, 1 + self._antennas) for rng in rngs])[hops - hops[0]]
        cycles = (_TONE_BAND * drawn[:, 0] + self._sweep / 2 * ages) * ages
        return np.exp(2j * np.pi * (cycles[:, None] + drawn[:, 1:]))
