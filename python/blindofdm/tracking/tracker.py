"""Follow an acquired signal: offset, sample clock, block timing, channel and noise level."""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from ..acquisition.result import SignalState
from ..arrays import Array
from ..dsp.delay_prior import DelayPrior, delay_profile, rounded_variance
from ..estimation.alphabet.refine import informative_positions
from ..sync.clock import MAX_CLOCK_ERROR
from ..sync.interference import without_spoiled
from ..sync.spur import significant_spur
from ..waveform import Waveform
from ..waveform.framing import split_blocks
from . import loop, tables
from .loop import LONGEST_GROUP

EQUALISERS = ("mmse", "zf")

# The slow corrections happen between batches. Batches start short, while the errors are largest.
_FIRST_BATCH, _BATCH_SAMPLES = 32, 40960
_LONGEST_FIRST_BATCH = 96
_SETTLING_BATCHES = 16
# The first gain suits a fast channel, unless decisions are so noisy that carriers would slip.
_FIRST_GAIN, _GAIN_PER_MARGIN = 0.2, 0.002
_FADING_GAIN = 0.45  # between the best gains at 100 and at 200 Hz, for 80 samples a block at 1 MS/s
_FAST_GAIN = 0.06  # above this a fade can pass over a carrier within a few frames
_MOVED = 0.02  # of the power: a change of the magnitudes in a batch that noise does not make
_CLOCK_GAIN, _SPUR_MEMORY, _PROFILE_MEMORY = 0.3, 0.9, 0.5  # for each batch
_BATCH_SLIP = 1 / 6  # of the guard, by which the clock may move the blocks within a batch
# The clock's error is followed by a Kalman filter. These are its spread at first, and its wander
# in a block. A channel whose magnitudes change wholly moves its mean delay by some of the guard.
_CLOCK_SPREAD, _CLOCK_WANDER, _FADING_DELAY = 100e-6, 2e-8, 0.15
_WORTH_A_MOVE = 0.8  # of the window's present cost
_NO_GUIDE = np.empty((0, 0, 0), np.complex64)
_NO_TRACE = np.empty(0), np.empty((0, 0, 0, 0), np.complex64)


@dataclass
class TrackerOptions:
    """`forgetting` is the weight that the old channel keeps in each block, and None adapts it.

    With `hold_channel` the response stays as it was given, and only the carrier's phase and the
    sample clock are followed. With `fixed_window` the blocks are cut already, and stay so.
    """

    equaliser: str = "mmse"
    forgetting: float | None = None
    hold_channel: bool = False
    fixed_window: bool = False


class Readable(Protocol):
    """Holds (J, time) samples by their index in the stream."""

    def read(self, first: int, stop: int) -> Array: ...


class Track(NamedTuple):
    """Tracked blocks, with the block as each array's first axis.

    `symbols` and `sinr` are (blocks, K, used carriers). In a full trace, `steadied` are the
    (blocks, J, N+P) samples without the carrier's offset and phase, and `responses` the
    (blocks, J, K, used carriers) channel that they then show.
    """

    symbols: Array
    sinr: Array
    steadied: Array
    responses: Array

    @classmethod
    def joined(cls, tracks: list["Track"]) -> "Track":
        return tracks[0] if len(tracks) == 1 else cls(*map(np.concatenate, zip(*tracks)))

    def reversed(self) -> "Track":
        return Track(*(part[::-1] for part in self))


class _Batch(NamedTuple):
    """What holds from one slow correction to the next, and the `sums` of the samples so far."""

    blocks: int
    sums: Array
    magnitudes: Array
    settings: tuple[loop.LoopSettings, Array]
    within_block: Array
    rotation: Array
    ramps: Array


class Tracker:
    """Equalises batch after batch from a `SignalState`, forward or `backward` in time.

    A backward tracker begins with the block before the start. `position` is the stream index at
    which the next block begins. `options.forgetting` may be changed at any time.
    """

    def __init__(
        self,
        waveform: Waveform,
        start: SignalState,
        options: TrackerOptions | None = None,
        backward: bool = False,
    ) -> None:
        self.waveform, self.options = waveform, options or TrackerOptions()
        self._direction = -1 if backward else 1
        self._stride = self._direction * waveform.block_length
        self._band = band = tables.band_of(waveform)
        self._places = waveform.used_carriers - band[0]
        self._scale = 1 / math.sqrt(
            np.vdot(start.response, start.response).real / start.response.size + 1e-300
        )
        self.position = start.position + self._stride * backward
        self._delay = -start.drift * backward  # of the blocks behind `position`, in samples
        self.drift, self.cfo = start.drift, start.cfo
        self.batch, self._batches = _FIRST_BATCH, 0
        self._spur, self._mean, self._averaged = start.spur, start.spur, 0.0
        self._batch: _Batch | None = None
        self._profile: Array | float = 0.0
        self._drift_variance = (_CLOCK_SPREAD * waveform.block_length) ** 2
        self.moved = start.fading
        """Whether the channel's magnitudes changed during the last batch."""
        self._intact, self._informative = start.intact, without_spoiled(waveform, start.intact)
        self._distortion = np.zeros(len(band), np.float32)
        sound: Array | slice = np.s_[:]
        if start.intact is not None:
            self._distortion[self._places] = (1 - start.intact) / (start.intact + 1e-3)
            sound = informative_positions(self._informative)

        response = np.zeros((*start.response.shape[:2], len(band)), np.complex64)
        noise = max(start.noise_variance * self._scale**2, 1e-6)
        if self.options.hold_channel:
            response[..., self._places] = start.response * self._scale
            gain = loop.LEAST_GAIN
        else:
            span = band[: self._places[-1] + 1]
            response[..., : len(span)] = DelayPrior.around(waveform).smooth_evenly(
                start.response[..., sound] * self._scale,
                waveform.used_carriers[sound],
                noise / _FIRST_BATCH,
                span,
            )
            margin = waveform.constellation.step**2 * len(response) / noise
            gain = min(max(_GAIN_PER_MARGIN * margin, loop.LEAST_GAIN), _FIRST_GAIN)
            gain = _FADING_GAIN if start.fading else gain
        scalars = np.array([self._phase_over(self._stride) * backward, 0, gain, noise, 0])
        disturbance = np.full(len(band), noise, np.float32)
        self._state = loop.LoopState(response, 0 * response, 0 * response, disturbance, scalars)

    def _settings(self) -> tuple[loop.LoopSettings, Array]:
        waveform, options, scalars = self.waveform, self.options, self._state.scalars
        if options.forgetting is not None and not options.hold_channel:
            scalars[loop.GAIN] = min(1 - options.forgetting, loop.MOST_GAIN)
        # A fast tracker averages few blocks, and so leans harder on the neighbouring carriers.
        error = 4 * scalars[loop.GAIN] * scalars[loop.NOISE] if self.healthy else 1
        (by_carrier, runs), points = (
            tables.carrier_tables(self._informative),
            waveform.constellation,
        )
        settings = loop.LoopSettings(
            points.axes,
            points.levels,
            points.step,
            options.equaliser == "zf",
            options.forgetting is None,
            options.hold_channel,
            *by_carrier,
            self._places,
            self._distortion,
            *tables.smoother(waveform, rounded_variance(min(max(error, 1e-6), 0.1))),
        )
        return settings, runs

    def _phase_over(self, samples: float) -> float:
        return 2 * np.pi * self.cfo * samples / self.waveform.fft_size

    @property
    def needed(self) -> tuple[int, int]:
        """The first and past-the-last stream index that the next `advance` reads."""
        ends = self.position, self.position + (self.batch - 1) * self._stride
        return min(ends), max(ends) + self.waveform.block_length

    @property
    def healthy(self) -> bool:
        """False once the state has overflowed, which only a new acquisition mends."""
        return math.isfinite(sum(self._state.scalars.tolist()))

    @property
    def between_batches(self) -> bool:
        """Only then may `batch` be changed, or the tracker be copied or read."""
        return self._batch is None

    @property
    def fast(self) -> bool:
        """Whether it follows the channel so closely that a fade could make carriers slip."""
        return bool(self._state.scalars[loop.GAIN] > _FAST_GAIN)

    @property
    def response(self) -> Array:
        """The channel as (used carriers, J, K), with delays counted from `position`."""
        return self._state.response[..., self._places].transpose(2, 0, 1) / self._scale

    @response.setter
    def response(self, response: Array) -> None:
        self._state.response[..., self._places] = response.transpose(1, 2, 0) * self._scale

    @property
    def spur(self) -> Array:
        """Each antenna's constant, which is taken out of the samples."""
        return self._spur.astype(np.complex64)

    @property
    def noise_variance(self) -> float:
        """That of one carrier, in the stream's own scale."""
        return float(self._state.scalars[loop.NOISE] / self._scale**2)

    @property
    def snr_db(self) -> float:
        """Received signal power over noise power, in the whole sampled band."""
        return self.state().snr_db(self.waveform.fft_size)

    def state(self) -> SignalState:
        """Return the signal at the next block."""
        slope = -2 * np.pi * self._delay / self.waveform.fft_size * self.waveform.used_carriers
        phasors = np.exp(1j * (self._state.scalars[loop.PHASE] + slope)) / self._scale
        response = self._state.response[..., self._places] * phasors.astype(np.complex64)
        known = self.position, self.cfo, self.drift, response, self.noise_variance
        return SignalState(*known, self._spur, self._intact)

    def copy(self) -> "Tracker":
        """Return a tracker that goes on from here by itself."""
        twin = copy.copy(self)
        twin._state = loop.LoopState(*(part.copy() for part in self._state))
        return twin

    def reach(self, blocks: int) -> None:
        """Lengthen the next batch, within reason, so that it covers so many blocks."""
        whole_groups = -(-blocks // LONGEST_GROUP) * LONGEST_GROUP
        self.batch = min(max(self.batch, whole_groups), _LONGEST_FIRST_BATCH)

    def skip(self, samples: int) -> None:
        """Allow for so many samples that were left out, or repeated, before the next block."""
        self._delay -= samples
        self._state.scalars[loop.PHASE] += self._phase_over(samples)

    def run(self, stream: Readable, blocks: int, trace: bool = False, more: int = 0) -> list[Track]:
        """Track exactly so many blocks, and return their batches in the order of time.

        Going forward, a batch may stay open for so many `more`, which spares its corrections.
        """
        tracks, period = [], self.waveform.block_length
        while blocks > 0:
            if self.between_batches:
                # A trace is for a segment that is held anyway, so a settled tracker takes it whole.
                whole = trace and self._batches >= _SETTLING_BATCHES
                self.batch = blocks + more if whole else min(self.batch, blocks + more)
            first, count = self.needed[0], min(self.batch, blocks)
            blocks -= count
            tracks.append(self.advance(stream.read(first, first + count * period), trace=trace))
        return tracks if self._direction > 0 else [track.reversed() for track in tracks[::-1]]

    def _open_batch(self) -> _Batch:
        waveform = self.waveform
        per_sample = 2 * np.pi / waveform.fft_size
        slopes = per_sample * self._delay, per_sample * self._direction * self.drift
        shift, period = tables.band_shift(waveform), waveform.block_length
        factors = loop.batch_factors(
            self._phase_over(1), period, shift, self._scale, slopes, self._band
        )
        magnitudes = np.abs(self._state.response)
        return _Batch(
            self.batch, np.zeros(len(magnitudes), complex), magnitudes, self._settings(), *factors
        )

    def advance(
        self,
        samples: Array,
        out: tuple[Array, Array] | None = None,
        trace: bool = False,
        guide: Array = _NO_GUIDE,
    ) -> Track:
        """Take the `needed` (J, time) samples, and return `batch` blocks in the order of travel.

        Going forward, the samples may end after any multiple of `LONGEST_GROUP` blocks: `batch` is
        then what is left, and the result is the same. The symbols and their SINR are written to
        `out`, if it is given. A `guide` of the same shape tells the tracker what was sent.
        """
        waveform, state = self.waveform, self._state
        batch = self._batch = self._batch or self._open_batch()
        blocks = samples.shape[1] // waveform.block_length
        bodies = np.empty((blocks, len(samples), waveform.fft_size), np.complex64)
        first = self.position - self.needed[0] + waveform.block_length - len(batch.rotation)
        loop.cut_bodies(samples, first, self._stride, batch.rotation, self.spur, bodies, batch.sums)

        shape = (blocks, waveform.transmitters, len(self._places))
        symbols, sinr = out or (np.empty(shape, np.complex64), np.empty(shape, np.float32))
        phases, responses = _NO_TRACE
        if trace:
            phases = np.empty(blocks)
            responses = np.empty((blocks, *state.response.shape[:2], shape[2]), np.complex64)
        spectra, (settings, runs) = fft.fft(bodies, overwrite_x=True), batch.settings
        steps = batch.ramps[0], batch.ramps[1], self._phase_over(self._stride)
        loop.follow(spectra, settings, state, *steps, runs, symbols, sinr, phases, responses, guide)
        steadied = responses
        if trace:
            steadied = split_blocks(samples, waveform)[:: self._direction] * batch.within_block
            steadied *= np.exp(-1j * phases).astype(np.complex64)[:, None, None]
            responses *= np.float32(1 / self._scale)
        self.position += blocks * self._stride
        self.batch -= blocks
        if self.batch == 0:
            self._close_batch(batch)
        return Track(symbols, sinr, steadied, responses)

    def _close_batch(self, batch: _Batch) -> None:
        waveform, self._batch = self.waveform, None
        self._delay += batch.blocks * self._direction * self.drift
        if self.healthy:
            self._correct(
                batch.blocks, batch.sums / (batch.blocks * waveform.fft_size), batch.magnitudes
            )
        self._batches += 1
        steady = _BATCH_SLIP * waveform.guard_length / (abs(self.drift) + 1e-9)
        longest = int(min(_BATCH_SAMPLES / waveform.block_length, steady)) // LONGEST_GROUP
        self.batch = min(
            _FIRST_BATCH << min(self._batches, _SETTLING_BATCHES), max(longest, 2) * LONGEST_GROUP
        )

    def _correct_clock(self, blocks: int, magnitudes: Array) -> None:
        """Learn from the batch's change of delay, as far as fading cannot explain it."""
        waveform, (response, *_, scalars) = self.waveform, self._state
        period, fading = waveform.block_length, loop.change_of_magnitudes(response, magnitudes)
        self.moved = fading > _MOVED
        blocks = max(blocks, _FIRST_BATCH)
        error = (fading + 1e-5) * (_FADING_DELAY * waveform.guard_length / blocks) ** 2
        variance = self._drift_variance + blocks * (_CLOCK_WANDER * period) ** 2
        # The loop lags, and takes a batch or two to show all of a change.
        gain = float(min(variance / (variance + error), max(1 / (1 + self._batches), _CLOCK_GAIN)))
        self._drift_variance = (1 - gain) ** 2 * variance + gain**2 * error
        drift = self.drift + gain * self._direction * float(scalars[loop.DELAY_CHANGE]) / blocks
        self.drift = min(max(drift, -MAX_CLOCK_ERROR * period), MAX_CLOCK_ERROR * period)

    def _correct(self, blocks: int, mean: Array, magnitudes: Array) -> None:
        """Hand what the loop has learnt to the offset, the clock, the spur and the window."""
        waveform, scalars = self.waveform, self._state.scalars
        size = waveform.fft_size
        self.cfo += float(scalars[loop.FREQUENCY]) * size / (2 * np.pi * self._stride)
        self._correct_clock(blocks, magnitudes)
        scalars[loop.FREQUENCY] = scalars[loop.DELAY_CHANGE] = 0
        if self.options.fixed_window:
            return

        self._averaged = _SPUR_MEMORY * self._averaged + blocks * size
        self._mean = self._mean + blocks * size / self._averaged * (mean - self._mean)
        power = waveform.transmitters / self._scale**2 + self.noise_variance
        self._spur = significant_spur(self._mean, power, self._averaged)

        # The drift is in the ramp, so once that is learnt a steady channel's window stays good.
        fading = scalars[loop.GAIN] > 5 * loop.LEAST_GAIN
        # Acquisition has just chosen the first batch's.
        if self._batches and (
            fading or self._batches < _SETTLING_BATCHES or self._batches % 4 == 3
        ):
            self._centre_window()
        move = round(self._delay)
        self.position += move
        self.skip(move)

    def _centre_window(self) -> None:
        waveform, (response, trend, *_) = self.waveform, self._state
        size = waveform.fft_size
        profile = delay_profile(response[..., self._places], waveform.used_carriers, size)
        self._profile = _PROFILE_MEMORY * self._profile + profile
        moves, costs = tables.window_costs(waveform)
        cost = costs @ self._profile
        if cost.min() < _WORTH_A_MOVE * cost[len(moves) // 2]:
            move = int(moves[cost.argmin()])
            self._delay += move
            self._profile = np.roll(self._profile, -2 * move)
            shift = np.exp(2j * np.pi * move / size * self._band).astype(np.complex64)
            response *= shift
            trend *= shift


def track_around(
    waveform: Waveform,
    start: SignalState,
    options: TrackerOptions,
    stream: Readable,
    blocks: tuple[int, int],
    trace: bool = False,
) -> tuple[Track, Tracker]:
    """Track so many `blocks` before the start and from it on. Return the forward tracker too."""
    backward, forward = (Tracker(waveform, start, options, back) for back in (True, False))
    tracks = backward.run(stream, blocks[0], trace) + forward.run(stream, blocks[1], trace)
    return Track.joined(tracks), forward
