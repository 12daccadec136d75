"""Follow an acquired signal: offset, sample clock, block timing, channel and noise level."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..acquisition.result import SignalState
from ..arrays import Array
from ..compiled import compiled
from ..dsp.delay_prior import DelayPrior, Smoother, delay_profile, rounded_variance
from ..estimation.alphabet.refine import informative_positions
from ..sync.clock import MAX_CLOCK_ERROR
from ..sync.interference import without_spoiled
from ..sync.spur import significant_spur
from ..waveform import Waveform
from . import tables
from .block import phasor
from .channel import LEAST_GAIN, LEAST_NOISE, MOST_GAIN
from .loop import PILOT_CREDIT, Track, follow
from .recovery import SAVED_SEARCHES
from .state import LONGEST_GROUP, LoopState

EQUALISERS = ("mmse", "zf")

# The slow corrections happen between batches. Batches start short, while the errors are largest.
_FIRST_BATCH, _BATCH_SAMPLES = 32, 40960
_STEADY_STRETCH = 4  # times as long may be those of a channel that stands still
_LONGEST_FIRST_BATCH = 96
_SETTLING_BATCHES = 16
# The first gain suits a fast channel, unless decisions are so noisy that carriers would slip.
_FIRST_GAIN, _GAIN_PER_MARGIN = 0.2, 0.002
_TRAINED_GAIN = 0.1  # at least, at first, where training cells keep carriers from slipping
_FADING_GAIN = 0.45  # between the best gains at 100 and at 200 Hz, for 80 samples a block at 1 MS/s
_FAST_GAIN = 0.06  # above this a fade can pass over a carrier within a few frames
_MOVED = 0.02  # of the power: a change of the magnitudes in a batch that noise does not make
_CLOCK_GAIN, _SPUR_MEMORY, _PROFILE_MEMORY, _SLIP_MEMORY = 0.3, 0.9, 0.5, 0.8  # for each batch
_BATCH_SLIP = 1 / 6  # of the guard, by which the clock may move the blocks within a batch
# The clock's error is followed by a Kalman filter. These are its spread at first, and its wander
# in a block. A channel whose magnitudes change wholly moves its mean delay by some of the guard.
_CLOCK_SPREAD, _CLOCK_WANDER, _FADING_DELAY = 100e-6, 2e-8, 0.15
_WORTH_A_MOVE = 0.8  # of the window's present cost
_NO_GUIDE = np.empty((0, 0, 0), np.complex64)
_NO_TRACE = np.empty((0, 0, 0), np.complex64), np.empty((0, 0, 0, 0), np.complex64)
_NO_PILOTS = np.empty((1, 0, 0), np.float32)


@dataclass
class TrackerOptions:
    """`forgetting` is the weight that the old channel keeps in each block, and None adapts it.

    With `hold_channel` the response stays as it was given, and only the carrier's phase and the
    sample clock are followed. With `trace` each `Track` is a full trace. A user's
    equaliser is `external`: from a trace's samples, responses and noise, it writes over the symbols
    and their SINR. The loop still decides by its own.
    """

    equaliser: str = "mmse"
    forgetting: float | None = None
    hold_channel: bool = False
    trace: bool = False
    external: Callable[[Waveform, Array, Array, float, Array, Array], None] | None = None


class Readable(Protocol):
    """Holds (J, time) samples by their index in the stream."""

    def read(self, first: int, stop: int) -> Array: ...


class _Batch(NamedTuple):
    """What holds from one slow correction to the next, and the response's first `magnitudes`."""

    blocks: int
    magnitudes: Array
    smoother: Smoother


@compiled
def _fill_ramp(ramp: Array, first: float, slope: float) -> None:
    """Write phasors whose angles rise by `slope` from the `first`."""
    factor, advance = phasor(first), phasor(slope)
    for d in range(len(ramp)):
        ramp[d] = factor
        factor *= advance


@compiled
def _change_of_magnitudes(response: Array, magnitudes: Array) -> float:
    """Return the squared change since the response had these `magnitudes`, against their power."""
    change, power = 0.0, 1e-30
    for index in np.ndindex(response.shape):
        change += (abs(response[index]) - magnitudes[index]) ** 2
        power += magnitudes[index] ** 2
    return change / power


class Tracker:
    """Equalises batch after batch from a `SignalState`, forward or `backward` in time.

    A backward tracker begins with the block before the start. `position` is the stream index at
    which the next block begins. `options.forgetting` may be changed at any time.

    `pilots` are the (blocks, K, pilot carriers) real values that repeat, if they are known, and the
    start's block has row `frame_position`. They settle the rotation after a jump, and alone show a
    single carrier's slip. A `CellModel`'s `training` stands for the decisions on its cells.
    """

    def __init__(
        self,
        waveform: Waveform,
        start: SignalState,
        options: TrackerOptions | None = None,
        backward: bool = False,
        pilots: Array | None = None,
        frame_position: int = 0,
        training: Array | None = None,
    ) -> None:
        self.waveform, self.options = waveform, options or TrackerOptions()
        self._direction = -1 if backward else 1
        self._stride = self._direction * waveform.block_length
        self._band = tables.band_of(waveform)
        informative = without_spoiled(waveform, start.intact)
        self._carriers = tables.carriers(waveform, informative)
        self._places = self._carriers.places
        self._pilots = _NO_PILOTS if pilots is None else np.ascontiguousarray(pilots, np.float32)
        self._scale = 1 / math.sqrt(
            np.vdot(start.response, start.response).real / start.response.size + 1e-300
        )
        self.position = start.position + self._stride * backward
        self._delay = -start.drift * backward  # of the blocks behind `position`, in samples
        self.drift, self.cfo = start.drift, start.cfo
        self.batch, self._batches, self._slip_rate = _FIRST_BATCH, 0, 0.0
        self._spur, self._mean, self._averaged = start.spur, start.spur, 0.0
        self._batch: _Batch | None = None
        self._profile = np.zeros(2 * waveform.fft_size)
        self._overhang = 0, 0
        self._drift_variance = (_CLOCK_SPREAD * waveform.block_length) ** 2
        self.moved = start.fading
        """Whether the channel's magnitudes changed during the last batch."""
        self._intact = start.intact
        self._state = self._first_state(start)
        now = self._state.now
        now["block"] = (frame_position - backward) % len(self._pilots)
        now["phase"] = self._phase_over(self._stride) * backward
        now["trained"], self._training = training is not None, training
        if self.options.hold_channel:
            self.response = start.response.transpose(2, 0, 1)
        else:
            self._smooth_start(start, informative)
        if training is not None:
            now["gain"] = max(now["gain"], _TRAINED_GAIN)

    def _first_state(self, start: SignalState) -> LoopState:
        antennas, band = len(start.response), len(self._band)
        now = tables.constants(self.waveform, antennas).copy()[()]
        now["direction"], now["level"], now["gain"] = self._direction, 1, LEAST_GAIN
        now["searches"], now["pilot_credit"] = SAVED_SEARCHES, PILOT_CREDIT
        now["noise"] = noise = max(start.noise_variance * self._scale**2, LEAST_NOISE)
        channel = np.zeros((3, *start.response.shape[:2], band), np.complex64)
        disturbance, distortion = np.full(band, noise, np.float32), np.zeros(band, np.float32)
        if start.intact is not None:
            distortion[self._places] = (1 - start.intact) / (start.intact + 1e-3)
        ramps, sums = np.empty((2, band), np.complex64), np.zeros(antennas, complex)
        arrays = *channel, disturbance, distortion, *ramps, sums, self.spur
        return LoopState(now, *arrays)

    def _smooth_start(self, start: SignalState, informative: Waveform) -> None:
        """Fill the response from the start's sound carriers, and choose the first gain."""
        waveform, now, response = self.waveform, self._state.now, self._state.response
        sound = np.s_[:] if start.intact is None else informative_positions(informative)
        values, used = start.response[..., sound] * self._scale, waveform.used_carriers[sound]
        self._overhang = tables.overhang(delay_profile(values, used, waveform.fft_size), waveform)
        prior = tables.widened(DelayPrior.around(waveform), waveform, self._overhang)
        span, noise = self._band[: self._places[-1] + 1], float(now["noise"])
        response[..., : len(span)] = prior.smoother(used, noise / _FIRST_BATCH, span).apply(values)
        margin = waveform.constellation.step**2 * len(response) / noise
        gain = min(max(_GAIN_PER_MARGIN * margin, LEAST_GAIN), _FIRST_GAIN)
        now["gain"] = _FADING_GAIN if start.fading else gain

    def _fill_delay(self, ramp: Array, delay: float, phase: float = 0.0) -> Array:
        """Write what takes a delay out of the band's carriers, and adds a `phase`."""
        slope = 2 * math.pi * float(delay) / self.waveform.fft_size
        _fill_ramp(ramp, phase + slope * self._band.item(0), slope)
        return ramp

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
        now = self._state.now
        return math.isfinite(now["phase"] + now["noise"] + now["gain"] + now["delay_change"])

    @property
    def between_batches(self) -> bool:
        """Only then may `batch` be changed, and is `state` up to date in all its fields."""
        return self._batch is None

    @property
    def fast(self) -> bool:
        """Whether it follows the channel so closely that a fade could make carriers slip."""
        return bool(self._state.now["gain"] > _FAST_GAIN)

    @property
    def _fading(self) -> bool:
        return bool(self._state.now["gain"] > 5 * LEAST_GAIN)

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
        return float(self._state.now["noise"] / self._scale**2)

    @property
    def snr_db(self) -> float:
        """Received signal power over noise power, in the whole sampled band."""
        return self.state().snr_db(self.waveform.fft_size)

    def state(self) -> SignalState:
        """Return the signal at the next block."""
        now, response, *_ = self._state
        ramp = self._fill_delay(np.empty_like(self._state.ramp), -self._delay, float(now["phase"]))
        response = (response * ramp).take(self._places, axis=-1) * (1 / self._scale)
        known = self.position, self.cfo, self.drift, response, self.noise_variance
        return SignalState(*known, self._spur, self._intact)

    def copy(self) -> "Tracker":
        """Return a tracker that goes on from here by itself."""
        twin = copy.copy(self)
        now, *arrays = self._state
        twin._state = LoopState(np.array(now).copy()[()], *(part.copy() for part in arrays))
        return twin

    def begin_frame(self, waveform: Waveform, frame_position: int) -> None:
        """Take the next block to have this row of the pilots, and this waveform's constellation."""
        now, points = self._state.now, waveform.constellation
        self.waveform, now["block"] = waveform, frame_position
        now["axes"], now["levels"], now["step"] = points.axes, points.levels, points.step

    def peek(self, samples: Array) -> tuple[Array, Array]:
        """Return the symbols and SINR of the next few blocks, and learn nothing from them."""
        twin = self.copy()
        twin.batch, twin._pilots = samples.shape[1], _NO_PILOTS
        twin._state.now["steady_limit"], twin._state.now["block"] = np.inf, 0
        return twin.advance(samples)[:2]

    def reach(self, blocks: int) -> None:
        """Lengthen the next batch, within reason, so that it covers so many blocks."""
        whole_groups = -(-blocks // LONGEST_GROUP) * LONGEST_GROUP
        self.batch = min(max(self.batch, whole_groups), _LONGEST_FIRST_BATCH)

    def skip(self, samples: int) -> None:
        """Allow for so many samples that were left out, or repeated, before the next block."""
        self._delay -= samples
        self._state.now["phase"] += self._phase_over(samples)

    def run(
        self, stream: Readable, blocks: int, trace: bool = False, guide: Array | None = None
    ) -> list[Track]:
        """Track exactly so many blocks, and return their batches in the order of time."""
        tracks, sent = [], _NO_GUIDE if guide is None else guide.astype(np.complex64)
        while blocks > 0:
            self.batch = min(self.batch, blocks)
            blocks, part, sent = blocks - self.batch, sent[: self.batch], sent[self.batch :]
            tracks.append(self.advance(stream.read(*self.needed), trace=trace, guide=part))
        return tracks if self._direction > 0 else [track.reversed() for track in tracks[::-1]]

    def _open_batch(self) -> _Batch:
        options, state, now = self.options, self._state, self._state.now
        now["zero_forcing"], now["hold_channel"] = options.equaliser == "zf", options.hold_channel
        now["adaptive"], now["scale"] = options.forgetting is None, self._scale
        if options.forgetting is not None and not options.hold_channel:
            now["gain"] = min(1 - options.forgetting, MOST_GAIN)
        state.spur[:] = self._spur
        self._fill_delay(state.ramp, self._delay)
        self._fill_delay(state.ramp_step, self._direction * self.drift)
        # A fast tracker averages few blocks, and so leans harder on the neighbouring carriers.
        error = 4 * now["gain"] * now["noise"] if self.healthy else 1
        variance = rounded_variance(min(max(error, 1e-6), 0.1))
        smoother = tables.smoother(self.waveform, variance, self._overhang)
        return _Batch(self.batch, np.abs(state.response), smoother)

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
        period, streams, used = waveform.block_length, waveform.transmitters, len(self._places)
        antennas, blocks = len(samples), samples.shape[1] // period
        shape, traced = (blocks, streams, used), _NO_TRACE
        out = out or (np.empty(shape, np.complex64), np.empty(shape, np.float32))
        if trace or self.options.trace or self.options.external:
            steadied = np.empty((blocks, antennas, period), np.complex64)
            traced = steadied, np.empty((blocks, antennas, streams, used), np.complex64)
        track, state.now["offset"] = Track(*out, *traced), self._phase_over(1)
        samples = np.ascontiguousarray(samples, np.complex64)
        if self._training is not None:
            rows = state.now["block"] + self._direction * np.arange(blocks)
            guide = self._training.astype(np.complex64).take(rows, axis=0, mode="wrap")
        follow(samples, self._carriers, batch.smoother, state, self._pilots, guide, track)
        if self.options.external:
            self.options.external(waveform, *traced, self.noise_variance, *out)
        self.position += blocks * self._stride
        self.batch -= blocks
        if self.batch == 0:
            self._close_batch(batch)
        return track

    def _close_batch(self, batch: _Batch) -> None:
        waveform, self._batch = self.waveform, None
        self._delay += batch.blocks * self._direction * self.drift
        if self.healthy:
            self._take_over(batch.blocks)
            self._correct_clock(batch.blocks, batch.magnitudes)
            self._correct_window()
            if self._batches:  # acquisition has just measured the first batch's
                self._correct_spur()
        self._batches += 1
        steady = _BATCH_SLIP * waveform.guard_length / (abs(self.drift) + self._slip_rate + 1e-9)
        stretch = 1 if self._fading else min(1 + self._batches // 4, _STEADY_STRETCH)
        longest = (
            int(min(stretch * _BATCH_SAMPLES / waveform.block_length, steady)) // LONGEST_GROUP
        )
        self.batch = min(
            _FIRST_BATCH << min(self._batches, _SETTLING_BATCHES), max(longest, 2) * LONGEST_GROUP
        )

    def _correct_clock(self, blocks: int, magnitudes: Array) -> None:
        """Learn from the batch's change of delay, as far as fading cannot explain it."""
        waveform, (now, response, *_) = self.waveform, self._state
        period, fading = waveform.block_length, _change_of_magnitudes(response, magnitudes)
        self.moved = fading > _MOVED
        blocks = max(blocks, _FIRST_BATCH)
        error = (fading + 1e-5) * (_FADING_DELAY * waveform.guard_length / blocks) ** 2
        variance = self._drift_variance + blocks * (_CLOCK_WANDER * period) ** 2
        # The loop lags, and takes a batch or two to show all of a change.
        gain = float(min(variance / (variance + error), max(1 / (1 + self._batches), _CLOCK_GAIN)))
        self._drift_variance = (1 - gain) ** 2 * variance + gain**2 * error
        drift = self.drift + gain * self._direction * float(now["delay_change"]) / blocks
        now["delay_change"] = 0
        self.drift = min(max(drift, -MAX_CLOCK_ERROR * period), MAX_CLOCK_ERROR * period)

    def _take_over(self, blocks: int) -> None:
        """Hand what the loop has found in a batch to the offset, the scale and the delay."""
        now, size = self._state.now, self.waveform.fft_size
        frequency, slip = float(now["frequency"]), int(now["slip"])
        self.cfo += frequency * size / (2 * np.pi)
        now["phase"] -= frequency * now["middle"]
        self._scale /= float(now["level"])
        self.skip(-slip)
        self._slip_rate = max(abs(slip) / blocks, _SLIP_MEMORY * self._slip_rate)
        now["frequency"], now["tuned"], now["slip"], now["level"] = 0, 0, 0, 1

    def _correct_spur(self) -> None:
        now, sums = self._state.now, self._state.sums
        count = float(now["believed"]) * self.waveform.fft_size
        self._averaged = _SPUR_MEMORY * self._averaged + count + 1e-30
        self._mean = self._mean + (sums - count * self._mean) / self._averaged
        power = self.waveform.transmitters / self._scale**2 + self.noise_variance
        self._spur = significant_spur(self._mean, power, self._averaged)
        now["believed"] = sums[:] = 0

    def _correct_window(self) -> None:
        # The drift is in the ramp, so once that is learnt a steady channel's window stays good.
        # Acquisition has just chosen the first batch's.
        if self._batches and (
            self._fading or self._batches < _SETTLING_BATCHES or self._batches % 4 == 3
        ):
            self._centre_window()
        move = round(self._delay)
        self.position += move
        self.skip(move)

    def _centre_window(self) -> None:
        waveform, (_, response, trend, *_) = self.waveform, self._state
        size = waveform.fft_size
        profile = delay_profile(response[..., self._places], waveform.used_carriers, size)
        self._profile = _PROFILE_MEMORY * self._profile + profile
        moves, costs = tables.window_costs(waveform)
        cost = costs @ self._profile
        if cost.min() < _WORTH_A_MOVE * cost[len(moves) // 2]:
            move = int(moves[cost.argmin()])
            self._delay += move
            self._profile = np.roll(self._profile, -2 * move)
            shift = self._fill_delay(np.empty_like(self._state.ramp), move)
            response *= shift
            trend *= shift
        self._overhang = tables.overhang(self._profile, waveform)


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
