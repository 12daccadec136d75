"""A Gaussian prior on the channel from its delay profile, and smoothing under that prior."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ..arrays import Array
from ..compiled import compiled
from ..waveform import Waveform
from ..waveform.framing import carrier_powers

# Wide bands are smoothed in tiles of this many carriers, each seeing half as many on either side.
TILE = 64


def delay_grid(waveform: Waveform) -> Array:
    """Return one period of delays in half samples, centred on the guard and in FFT order."""
    size, middle = waveform.fft_size, waveform.guard_length / 2
    return (np.arange(2 * size) / 2 - middle + size / 2) % size + middle - size / 2


def beyond_guard(delays: Array, waveform: Waveform) -> Array:
    """Return how many samples each delay lies outside the guard."""
    return np.maximum(np.abs(delays - waveform.guard_length / 2) - waveform.guard_length / 2, 0)


@dataclass(frozen=True, eq=False)
class DelayPrior:
    """`correlation[d]` is E[H(k+d) H*(k)] for a channel of unit power; d may be negative."""

    correlation: Array

    @classmethod
    @lru_cache(maxsize=128)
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
    @lru_cache(maxsize=8)
    def within_guard(cls, waveform: Waveform) -> "DelayPrior":
        """Even power over the guard, and so little beyond that only a long average can see it."""
        outside = beyond_guard(delay_grid(waveform), waveform)
        power = np.where(
            outside > 0, 0.03 / (1 + (16 * outside / max(waveform.guard_length, 16)) ** 3), 1
        )
        return cls(fft.fft(power / power.sum()))

    def with_echoes(self, powers: Array, carriers: Array) -> "DelayPrior":
        """Return it with a copy at each distance between paths that the carriers' `powers` show.

        The ripple of a spectrum has the echoes' delays and sizes, though not their signs.
        """
        ripple = np.zeros(len(self.correlation))
        span = np.arange(carriers[0], carriers[-1] + 1)
        taper = np.sin(np.pi * (span - span[0] + 1) / (len(span) + 1)) ** 0.5
        ripple[span] = np.interp(span, carriers, powers) * taper
        spread = fft.ifft(np.abs(fft.fft(ripple)) ** 2).real
        return DelayPrior(self.correlation * spread / (spread[0] + 1e-300))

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

    def packed_tiles(self, carriers: Array, variance: float, targets: Array) -> tuple[Array, Array]:
        """Return the tiles for one variance as arrays: each target's first carrier, and its row."""
        tiles = list(self.tiles(carriers, np.full(len(carriers), variance), targets))
        firsts = np.concatenate([np.full(len(matrix), near.start) for _, near, matrix in tiles])
        return firsts, np.ascontiguousarray(np.vstack([tile[2] for tile in tiles]), np.complex64)

    def smooth(self, values: Array, carriers: Array, variances: Array, targets: Array) -> Array:
        """Estimate the response at `targets` from noisy (..., carriers) `values` of unit power."""
        return _smoothed(values, self.tiles(carriers, variances, targets))

    def smooth_evenly(
        self, values: Array, carriers: Array, variance: float, targets: Array
    ) -> Array:
        """Do as `smooth` for one variance on all carriers, with matrices that are computed once."""
        tiles = _even_tiles(self, carriers.tobytes(), rounded_variance(variance), targets.tobytes())
        return _smoothed(values, tiles)


@compiled
def apply_tiles(values: Array, firsts: Array, rows: Array) -> Array:
    """Smooth single-precision (carriers, K, J) `values` by `DelayPrior.packed_tiles`."""
    smooth = np.empty((len(rows), *values.shape[1:]), np.complex128)
    for k, j in np.ndindex(values.shape[1:]):
        column = values[:, k, j].copy()
        for target in range(len(rows)):
            total, near = np.complex64(0), column[firsts[target] :]
            for index in range(rows.shape[1]):
                total += rows[target, index] * near[index]
            smooth[target, k, j] = total
    return smooth


def rounded_variance(variance: float) -> float:
    """Return the nearest power of four. A smoother is not sensitive to so small an error."""
    return 4.0 ** round(math.log(variance, 4))


@lru_cache(maxsize=32)
def _even_tiles(
    prior: DelayPrior, carriers: bytes, variance: float, targets: bytes
) -> list[tuple[slice, slice, Array]]:
    seen, wanted = np.frombuffer(carriers, np.int64), np.frombuffer(targets, np.int64)
    return list(prior.tiles(seen, np.full(len(seen), variance), wanted))


def _smoothed(values: Array, tiles: Iterable[tuple[slice, slice, Array]]) -> Array:
    parts = [np.einsum("...c,tc->...t", values[..., near], matrix) for _, near, matrix in tiles]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)


@compiled
def _tapered(response: Array, carriers: Array, length: int) -> Array:
    bins = np.zeros((len(response), length), np.complex64)
    for index, carrier in enumerate(carriers):
        taper = np.sin(np.pi * (carrier - carriers[0] + 1) / (carriers[-1] - carriers[0] + 2))
        for row in range(len(response)):
            bins[row, carrier] = response[row, index] * taper
    return bins


def delay_profile(response: Array, carriers: Array, fft_size: int) -> Array:
    """Return the share of power at each delay of `delay_grid`, for a (..., carriers) response."""
    rows = np.ascontiguousarray(response.reshape(-1, len(carriers)), complex)
    bins = _tapered(rows, carriers, 2 * fft_size)
    power = carrier_powers(fft.ifft(bins, overwrite_x=True))
    return power / (power.sum() + 1e-30)
