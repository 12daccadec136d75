"""A Gaussian prior on the channel from its delay profile, and smoothing under that prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array
from ..waveform import Waveform

# Wide bands are smoothed in tiles of this many carriers, each seeing half as many on either side.
TILE = 64


def delay_grid(waveform: Waveform) -> Array:
    """Return one period of delays in half samples, centred on the guard and in FFT order."""
    size, middle = waveform.fft_size, waveform.guard_length / 2
    return (np.arange(2 * size) / 2 - middle + size / 2) % size + middle - size / 2


def beyond_guard(delays: Array, waveform: Waveform) -> Array:
    """Return how many samples each delay lies outside the guard."""
    return np.maximum(np.abs(delays - waveform.guard_length / 2) - waveform.guard_length / 2, 0)


@dataclass(frozen=True)
class DelayPrior:
    """`correlation[d]` is E[H(k+d) H*(k)] for a channel of unit power; d may be negative."""

    correlation: Array

    @classmethod
    def around(
        cls, waveform: Waveform, centre: float = 0, before: float = np.inf, after: float = np.inf
    ) -> "DelayPrior":
        """Power that fills the guard, falling by e in `before` and `after` samples from `centre`.

        Thin tails allow for the paths that a real channel has where none was expected.
        """
        delays = delay_grid(waveform)
        offsets = delays - centre
        power = np.exp(-np.abs(offsets) / np.where(offsets < 0, before, after))
        power = power / power.sum() + 3e-4 / (waveform.guard_length + 1)
        power /= 1 + (beyond_guard(delays, waveform) / (1 + waveform.guard_length / 16)) ** 4
        return cls(fft.fft(power / power.sum()))

    @classmethod
    def within_guard(cls, waveform: Waveform) -> "DelayPrior":
        """Even power over the guard, and so little beyond that only a long average can see it."""
        outside = beyond_guard(delay_grid(waveform), waveform)
        power = np.where(
            outside > 0, 0.03 / (1 + (16 * outside / max(waveform.guard_length, 16)) ** 3), 1
        )
        return cls(fft.fft(power / power.sum()))

    def covariance(self, rows: Array, columns: Array) -> Array:
        """Return E[H(rows) H*(columns)] for signed carriers, over any leading axes."""
        return self.correlation[rows[..., :, None] - columns[..., None, :]]

    def tiles(
        self, carriers: Array, variances: Array, targets: Array
    ) -> Iterator[tuple[slice, slice, Array]]:
        """Yield (targets, carriers, matrix): the Wiener estimate of those from these, by tiles."""
        seen = min(2 * TILE, len(carriers))
        step = len(targets) if seen == len(carriers) else TILE
        for first in range(0, len(targets), step):
            out = slice(first, first + step)
            nearest = int(np.searchsorted(carriers, targets[first]))
            begin = min(max(nearest - TILE // 2, 0), len(carriers) - seen)
            near = slice(begin, begin + seen)
            system = self.covariance(carriers[near], carriers[near]) + np.diag(variances[near])
            gains = np.linalg.solve(system, self.covariance(carriers[near], targets[out]))
            yield out, near, gains.conj().T

    def smooth(self, values: Array, carriers: Array, variances: Array, targets: Array) -> Array:
        """Estimate the response at `targets` from noisy (..., carriers) `values` of unit power."""
        result = np.empty((*values.shape[:-1], len(targets)), complex)
        for out, near, matrix in self.tiles(carriers, variances, targets):
            result[..., out] = values[..., near] @ matrix.T
        return result


def delay_profile(response: Array, carriers: Array, fft_size: int) -> Array:
    """Return the share of power at each delay of `delay_grid`, for a (..., carriers) response."""
    places = (carriers - carriers[0] + 1) / (carriers[-1] - carriers[0] + 2)
    bins = np.zeros((response.size // len(carriers), 2 * fft_size), np.complex64)
    bins[:, carriers] = response.reshape(len(bins), -1) * np.sin(np.pi * places)
    power = np.sum(np.abs(fft.ifft(bins)) ** 2, axis=0)
    return power / (power.sum() + 1e-30)
