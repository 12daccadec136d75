"""Follow an acquired signal: offset, sample clock, block timing, channel and noise level."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.delay_prior import DelayPrior, beyond_guard, delay_grid, delay_profile
from ..errors import InputError
from ..sync.spur import significant_spur
from ..waveform import Waveform
from ..waveform.description import one_of
from ..waveform.framing import precode, unbroken_runs
from . import loop
from .loop import LONGEST_GROUP

EQUALISERS = ("mmse", "zf")

_VECTOR = 16
# The slow corrections happen between batches. Batches start short, while the errors are largest.
_FIRST_BATCH, _BATCH_SAMPLES = 32, 40960
_SETTLING_BATCHES = 16
# The first gain suits a fast channel, unless decisions are so noisy that carriers would slip.
_FIRST_GAIN, _GAIN_PER_MARGIN = 0.2, 0.002
_MAX_CLOCK_ERROR = 500e-6


@dataclass(frozen=True)
class TrackerStart:
    """The signal at the block that begins at stream index `position`, in the stream's own scale.

    `response` is (J, K, used carriers), with the offset's phase counted from `position`. `drift`
    is the delay gained in a block, in samples. `noise_variance` is that of one carrier.
    """

    position: int
    cfo: float
    drift: float
    response: Array
    noise_variance: float
    spur: Array


def check_forgetting(forgetting: float | None) -> float | None:
    """Return a tracker's forgetting factor, or refuse it."""
    if forgetting is not None and not 0 < forgetting <= 1:
        raise InputError(f"the forgetting factor must be above 0 and at most 1, not {forgetting}")
    return forgetting


def _band(waveform: Waveform) -> Array:
    """Return every carrier from the lowest used one on, to a whole number of vectors."""
    used = waveform.used_carriers
    return used[0] + np.arange(math.ceil((used[-1] - used[0] + 1) / _VECTOR) * _VECTOR)


@lru_cache(maxsize=32)
def _smoother(waveform: Waveform, noise_exponent: int) -> tuple[Array, Array]:
    """Return the tiles of the guard-wide smoother, for errors of variance 4**noise_exponent."""
    band = _band(waveform)
    span = band[band <= waveform.used_carriers[-1]]
    variances = np.full(len(span), 4.0**noise_exponent)
    tiles = list(DelayPrior.within_guard(waveform).tiles(span, variances, span))
    width = min(math.ceil(tiles[0][2].shape[1] / _VECTOR) * _VECTOR, len(band))
    matrices = np.zeros((len(tiles), len(tiles[0][2]), width), np.complex64)
    for padded, (_, _, matrix) in zip(matrices, tiles):
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    bounds = [(out.start, out.start + len(matrix), near.start) for out, near, matrix in tiles]
    return np.array(bounds), matrices


@lru_cache(maxsize=8)
def _window_costs(waveform: Waveform) -> tuple[Array, Array]:
    """Return moves of the FFT window, and what a unit of power at each delay costs after each."""
    guard = waveform.guard_length
    moves = np.unique(np.round(np.linspace(-guard / 2, guard / 2, 17))).astype(int)
    delays = delay_grid(waveform) - moves[:, None]
    # Interference grows with the distance outside the guard. Inside, the middle is the safest.
    centring = 0.1 * np.minimum(np.abs(delays / guard - 0.5), 1) ** 2
    return moves, np.minimum(beyond_guard(delays, waveform), guard / 2 + 1) + centring


class Tracker:
    """Equalises batch after batch from a `TrackerStart`, forward or `backward` in time.

    A backward tracker begins with the block before the start. `forgetting` is the weight that the
    old channel keeps in each block; None adapts it to how fast the channel moves.
    """

    def __init__(
        self,
        waveform: Waveform,
        start: TrackerStart,
        equaliser: str = "mmse",
        forgetting: float | None = None,
        backward: bool = False,
    ) -> None:
        self.waveform, self.forgetting = waveform, check_forgetting(forgetting)
        self._direction = -1 if backward else 1
        self._stride = self._direction * waveform.block_length
        self._band = band = _band(waveform)
        self._places = places = waveform.used_carriers - band[0]
        self._scale = 1 / np.sqrt(np.mean(np.abs(start.response) ** 2) + 1e-300)
        self._time = float(start.position + (self._stride - start.drift) * backward)
        self._drift, self.cfo = start.drift, start.cfo
        self.batch, self._batches = _FIRST_BATCH, 0
        self._spur, self._mean, self._averaged = start.spur, start.spur, 0.0
        self._profile: Array | float = 0.0

        response = np.zeros((*start.response.shape[:2], len(band)), np.complex64)
        span = band[band <= waveform.used_carriers[-1]]
        noise = max(start.noise_variance * self._scale**2, 1e-6)
        errors = np.full(len(places), noise / 32)
        response[..., : len(span)] = DelayPrior.around(waveform).smooth(
            start.response * self._scale, waveform.used_carriers, errors, span
        )
        phase = self._turn(self._stride) * backward
        margin = waveform.constellation.step**2 * len(response) / noise
        gain = min(max(_GAIN_PER_MARGIN * margin, loop.LEAST_GAIN), _FIRST_GAIN)
        scalars = np.array([phase, 0, gain, noise, 0])
        disturbance = np.full(len(band), noise, np.float32)
        self._state = loop.LoopState(response, 0 * response, 0 * response, disturbance, scalars)
        self._settings, self._runs = self._make_settings(one_of("equaliser", equaliser, EQUALISERS))

    def _make_settings(self, equaliser: str) -> tuple[loop.LoopSettings, Array]:
        waveform, band, places = self.waveform, self._band, self._places
        mask, symbol_mask = np.zeros((2, len(band)), np.float32)
        if waveform.precoder == "ofdm":
            mask[places[waveform.data_positions]] = symbol_mask[places[waveform.data_positions]] = 1
            spreader = np.zeros((0, len(band)), np.complex64)
            runs = unbroken_runs(places)
        else:
            mask[places] = symbol_mask[waveform.data_positions] = 1
            spreader = np.zeros((len(places), len(band)), np.complex64)
            spreader[:, places] = precode(np.eye(len(places)), waveform)
            runs = np.array([(0, len(places))])
        slope = -2 * np.pi * (band - waveform.used_carriers.mean()) / waveform.fft_size * mask
        points = waveform.constellation
        settings = loop.LoopSettings(
            points.axes,
            points.levels,
            points.step,
            equaliser == "zf",
            True,
            mask,
            symbol_mask,
            slope.astype(np.float32),
            spreader,
            *self._tiles(),
        )
        return settings, runs

    def _tiles(self) -> tuple[Array, Array]:
        # A fast tracker averages few blocks, and so leans harder on the neighbouring carriers.
        scalars = self._state.scalars
        error = min(max(4 * scalars[loop.GAIN] * scalars[loop.NOISE], 1e-6), 0.1)
        return _smoother(self.waveform, round(math.log(error, 4)))

    def _turn(self, samples: float) -> float:
        return 2 * np.pi * self.cfo * samples / self.waveform.fft_size

    @property
    def position(self) -> int:
        """The stream index at which the next block begins."""
        return round(self._time)

    @property
    def needed(self) -> tuple[int, int]:
        """The first and past-the-last stream index that the next `advance` reads."""
        ends = self.position, self.position + (self.batch - 1) * self._stride
        return min(ends), max(ends) + self.waveform.block_length

    @property
    def healthy(self) -> bool:
        """False once the state has overflowed, which only a new acquisition mends."""
        return math.isfinite(self._state.scalars.sum())

    @property
    def response(self) -> Array:
        """The channel as (used carriers, J, K), with delays counted from `position`."""
        return self._state.response[..., self._places].transpose(2, 0, 1) / self._scale

    @property
    def snr_db(self) -> float:
        """Received signal power over noise power, in the whole sampled band."""
        waveform, state = self.waveform, self._state
        energy = np.sum(np.abs(state.response[..., self._places]) ** 2) / len(state.response)
        return float(10 * np.log10(energy / waveform.fft_size / state.scalars[loop.NOISE] + 1e-30))

    def advance(
        self, samples: Array, out: tuple[Array, Array] | None = None
    ) -> tuple[Array, Array]:
        """Take the `needed` (J, time) samples. Return (blocks, K, used carriers) symbols and SINR.

        There are `batch` blocks, in the order of travel. They are written to `out` if it is given.
        """
        waveform, state, blocks = self.waveform, self._state, self.batch
        size = waveform.fft_size
        skipped = waveform.guard_length if waveform.guard == "cp" else 0
        times = np.arange(waveform.block_length - skipped)
        # The second term moves the lowest used carrier to bin 0, so the band is contiguous.
        turns = self._turn(1) * (skipped + times) + 2 * np.pi * self._band[0] * times / size
        rotation = (self._scale * np.exp(-1j * turns) / math.sqrt(size)).astype(np.complex64)
        bodies = np.empty((blocks, len(samples), size), np.complex64)
        first = self.position - self.needed[0] + skipped
        spur = self._spur.astype(np.complex64)
        mean = loop.cut_bodies(samples, first, self._stride, rotation, spur, bodies)

        per_delay = 2j * np.pi / size * self._band
        ramp = np.exp(per_delay * (self._time - self.position)).astype(np.complex64)
        ramp_step = np.exp(per_delay * self._direction * self._drift).astype(np.complex64)
        if self._settings.adaptive != (self.forgetting is None):
            self._settings = self._settings._replace(adaptive=self.forgetting is None)
        if self.forgetting is not None:
            state.scalars[loop.GAIN] = min(1 - self.forgetting, loop.MOST_GAIN)
        shape = (blocks, waveform.transmitters, len(self._places))
        symbols, sinr = out or (np.empty(shape, np.complex64), np.empty(shape, np.float32))
        spectra = fft.fft(bodies, overwrite_x=True)
        advance = self._turn(self._stride)
        loop.follow(
            spectra, self._settings, state, ramp, ramp_step, advance, self._runs, symbols, sinr
        )

        expected = self.position + blocks * self._stride
        self._time += blocks * (self._stride + self._direction * self._drift)
        if self.healthy:
            self._correct(blocks, mean)
            state.scalars[loop.PHASE] += self._turn(self.position - expected)
        self.batch = min(
            2 * blocks,
            max(_BATCH_SAMPLES // waveform.block_length // LONGEST_GROUP, 2) * LONGEST_GROUP,
        )
        return symbols, sinr

    def _correct(self, blocks: int, mean: Array) -> None:
        """Hand what the loop has learnt to the offset, the clock, the spur and the window."""
        waveform, scalars = self.waveform, self._state.scalars
        size = waveform.fft_size
        self.cfo += scalars[loop.FREQUENCY] * size / (2 * np.pi * self._stride)
        drift = self._drift + 0.3 * self._direction * scalars[loop.DELAY_CHANGE] / blocks
        limit = _MAX_CLOCK_ERROR * waveform.block_length
        self._drift = min(max(drift, -limit), limit)
        scalars[loop.FREQUENCY] = scalars[loop.DELAY_CHANGE] = 0

        self._averaged = 0.9 * self._averaged + blocks * size
        self._mean = self._mean + blocks * size / self._averaged * (mean - self._mean)
        power = (waveform.transmitters + scalars[loop.NOISE]) / self._scale**2
        self._spur = significant_spur(self._mean, power, self._averaged)

        # The drift is in the ramp, so once that is learnt a steady channel's window stays good.
        self._batches += 1
        fading = scalars[loop.GAIN] > 5 * loop.LEAST_GAIN
        if fading or self._batches <= _SETTLING_BATCHES or self._batches % 4 == 0:
            self._centre_window()
        bounds, matrices = self._tiles()
        if matrices is not self._settings.tile_matrices:
            self._settings = self._settings._replace(tile_bounds=bounds, tile_matrices=matrices)

    def _centre_window(self) -> None:
        waveform, (response, trend, *_) = self.waveform, self._state
        size = waveform.fft_size
        profile = delay_profile(response[..., self._places], waveform.used_carriers, size)
        self._profile = 0.5 * self._profile + profile
        moves, costs = _window_costs(waveform)
        cost = costs @ self._profile
        if cost.min() < 0.8 * cost[len(moves) // 2]:
            move = int(moves[cost.argmin()])
            self._time += move
            self._profile = np.roll(self._profile, -2 * move)
            shift = np.exp(2j * np.pi * move / size * self._band).astype(np.complex64)
            response *= shift
            trend *= shift
