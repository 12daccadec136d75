"""A Gaussian prior on the channel from its delay profile, and smoothing under that prior."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..arrays import Array
from ..compiled import compiled, inlined
from ..waveform import Waveform
from ..waveform.framing import carrier_powers
from .lanes import LANES, filled, load, store, times

# Wide bands are smoothed in tiles of this many carriers, each seeing half as many on either side.
TILE, _LEAST_OVERLAP = 64, 32
_FAINTEST_SHAPE = 1e-5  # of one carrier's power; all that are left out hold under -60 dB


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

    @lru_cache(maxsize=64)  # noqa: B019 - the priors in use are cached themselves
    def tiling(self, count: int, tile: int) -> tuple[Array, Array, Array]:
        """Return its main shapes in a tile, each tile's carriers, and where to read each."""
        places, hop = np.arange(min(count, tile)), min(tile - _LEAST_OVERLAP, TILE)
        powers, shapes = np.linalg.eigh(np.real_if_close(self.covariance(places, places)))
        kept = powers > _FAINTEST_SHAPE
        firsts = np.unique(np.append(np.arange(0, count - len(places), hop), count - len(places)))
        nearest = np.abs(np.arange(count)[:, None] - firsts - places.mean()).argmin(axis=1)
        picks = nearest * len(places) + np.arange(count) - firsts[nearest]
        return shapes[:, kept] * np.sqrt(powers[kept]), firsts[:, None] + places, picks

    def smooth(
        self, values: Array, carriers: Array, variances: Array, targets: Array, tile: int = 2 * TILE
    ) -> Array:
        """Return the Wiener estimate at `targets` from (..., carriers) `values` of unit power.

        It solves only for the few shapes that the prior allows.
        """
        lowest = min(carriers[0], targets[0])
        weights = np.zeros(max(carriers[-1], targets[-1]) - lowest + 1)
        weighted = np.zeros((len(weights), values.size // len(carriers)), complex)
        weights[carriers - lowest] = 1 / variances
        weighted[carriers - lowest] = (values / variances).reshape(-1, len(carriers)).T
        shapes, tiles, picks = self.tiling(len(weights), tile)
        system = (shapes.T.conj() * weights[tiles][:, None]) @ shapes + np.eye(shapes.shape[1])
        # Real and imaginary parts go side by side, since an even prior has real shapes.
        parts = shapes @ np.linalg.solve(system, shapes.T.conj() @ weighted.view(float)[tiles])
        parts = parts.reshape(tiles.size, -1)[picks[targets - lowest]].T
        return (parts[::2] + 1j * parts[1::2]).reshape(*values.shape[:-1], -1)

    def smoother(self, carriers: Array, variance: float, targets: Array) -> "Smoother":
        """Return what does as `smooth` for one variance on all carriers, and is computed once."""
        return _smoother(self, carriers.tobytes(), rounded_variance(variance), targets.tobytes())


class Smoother(NamedTuple):
    """Each tile's `bounds` (first and past-the-last output, first input) and transposed matrix."""

    bounds: Array
    matrices: Array

    def apply(self, values: Array) -> Array:
        """Smooth (..., carriers) values."""
        rows = np.ascontiguousarray(values.reshape(-1, values.shape[-1]), np.complex64)
        return _smooth_rows(*self, rows).reshape(*values.shape[:-1], -1)


@lru_cache(maxsize=96)
def _smoother(prior: DelayPrior, known: bytes, variance: float, wanted: bytes) -> Smoother:
    carriers, targets = np.frombuffer(known, np.int64), np.frombuffer(wanted, np.int64)
    seen = min(2 * TILE, len(carriers))
    step = len(targets) if seen == len(carriers) else TILE
    firsts = np.arange(0, len(targets), step)
    begins = (np.searchsorted(carriers, targets[firsts]) - TILE // 2).clip(0, len(carriers) - seen)
    matrices = np.zeros((len(firsts), seen, math.ceil(step / LANES) * LANES), np.complex64)
    solved: dict[bytes, Array] = {}  # most tiles of a wide band are alike
    for matrix, first, begin in zip(matrices, firsts, begins):
        near, out = carriers[begin : begin + seen], targets[first : first + step]
        if (key := (np.r_[near, out] - near[0]).tobytes()) not in solved:
            system = prior.covariance(near, near) + variance * np.eye(seen)
            solved[key] = np.linalg.solve(system, prior.covariance(near, out)).conj()
        matrix[:, : len(out)] = solved[key]
    return Smoother(np.c_[firsts, np.minimum(firsts + step, len(targets)), begins], matrices)


@inlined
def smooth_row(smoother: Smoother, measured: Array, smoothed: Array) -> None:
    """`smoothed` must have room for a whole number of vectors."""
    bounds, matrices = smoother
    for tile in range(len(bounds)):
        near, columns = measured[bounds[tile, 2] :], matrices[tile]
        for row in range(0, bounds[tile, 1] - bounds[tile, 0], LANES):
            by_real = by_imaginary = filled(0j)
            for d in range(len(columns)):
                column, value = load(columns[d], row), near[d]
                by_real += column * filled(complex(value.real, value.real))
                by_imaginary += column * filled(complex(value.imag, value.imag))
            store(smoothed, bounds[tile, 0] + row, by_real + times(by_imaginary, filled(1j)))


@compiled
def _smooth_rows(bounds: Array, matrices: Array, rows: Array) -> Array:
    smoothed = np.empty((len(rows), bounds[-1, 1] + LANES), np.complex64)
    for index in range(len(rows)):
        smooth_row(Smoother(bounds, matrices), rows[index], smoothed[index])
    return smoothed[:, : bounds[-1, 1]].astype(np.complex128)


def rounded_variance(variance: float) -> float:
    """Return the nearest power of four. A smoother is not sensitive to so small an error."""
    return 4.0 ** round(math.log(variance, 4))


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
