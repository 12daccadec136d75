"""Take a frame of link format 3 through the tracker or a fit, and feed its decoded bits back."""

from dataclasses import dataclass

import numpy as np

from ...acquisition import budget
from ...acquisition.result import Acquisition, SignalState
from ...arrays import Array
from ...demodulation.demodulator import Demodulator
from ...demodulation.grid import Grid, Trace, fitted_grid, fitted_trace
from ...demodulation.reestimation import Schedule
from ...dsp.hold import Waiting
from ...packets.announcement import announcer
from ...packets.format import Unpacker
from ...packets.frame import Frame, frame_of, frame_pilots
from ...sync.front_end import FrontEnd
from ...tracking.tracker import Tracker
from ...waveform.framing import precode
from .reading import Reading, has_broken_off, read_frame

_FEEDBACK_ROUNDS = 2  # after which a failed packet seldom passes
_DECODING = 3  # the price of each block of a packet that fails


@dataclass
class Received:
    """A frame's `reading`, the `state` at its start, and the `tracker` that stands at its end.

    The first frame of a lock also has what was `found`.
    """

    reading: Reading
    state: SignalState
    tracker: Tracker
    found: Acquisition | None = None


class Follower:
    """Without refinement, a `schedule` renews the channel."""

    def __init__(
        self, demodulator: Demodulator, front: FrontEnd, schedule: Schedule | None
    ) -> None:
        self._options, self._budget = demodulator.options, demodulator.budget
        self._front, self._period, self._schedule = front, front.waveform.block_length, schedule
        self._announcer, self.unpacker = announcer(front.waveform), Unpacker(3)

    def tracker(self, start: SignalState, frame: Frame, block: int = 0) -> Tracker:
        pilots = frame_pilots(frame.waveform)
        return Tracker(frame.waveform, start, self._options, False, pilots, block)

    def _track(self, tracker: Tracker, frame: Frame, done: int, guide: Array) -> Waiting[Grid]:
        """Go on from block `done`. The `guide` stands for the decisions on the first blocks."""
        front, waveform, schedule = self._front, frame.waveform, self._schedule
        shape = frame.blocks, waveform.transmitters, len(waveform.used_carriers)
        cells, sinr = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        grid = Grid(tracker.position - done * self._period, self._period, cells, sinr)
        grid.traces = [] if self._options.trace else None
        tracker.begin_frame(waveform, done)
        while done < frame.blocks and tracker.healthy:
            if schedule and tracker.between_batches:
                schedule.prepare(tracker, done)
            count = min(tracker.batch, len(guide[done:]) or frame.blocks - done)
            first, part = tracker.position, np.s_[done : done + count]
            if (yield from front.wait(first + count * self._period)) <= first:
                break
            samples = front.read(first, first + count * self._period)
            track = tracker.advance(samples, (cells[part], sinr[part]), guide=guide[part])
            if schedule:
                schedule.renewal.observe(track.symbols, track.sinr, done)
            if grid.traces is not None:
                grid.traces.append(Trace(first, *track[2:], tracker.noise_variance))
            done += count
            if done < frame.blocks and has_broken_off(frame, grid.part(0, done)):
                break
        return grid

    def _read(self, frame: Frame, grid: Grid) -> Reading:
        reading = read_frame(frame, grid, self.unpacker)
        if reading.decoded and not reading.passed:
            self._budget.spend(_DECODING * frame.blocks)
        return reading

    def tracked(
        self, tracker: Tracker, frame: Frame, first: int = 0, fading: bool = True
    ) -> Waiting[Received]:
        """Track a frame from its block `first` on, and read it.

        On a channel that may be `fading`, its header brings back the carriers that have slipped in
        a fade. If it then fails, it is tracked again with the decoder's bits for decisions.
        """
        state, price = tracker.state(), budget.tracking_price(frame.blocks, True)
        before = tracker.copy() if fading and tracker.fast and not self._schedule else None
        guide = frame.header[: frame.header_blocks if before else 0]
        for rounds in range(_FEEDBACK_ROUNDS + 1):
            reading = self._read(frame, (yield from self._track(tracker, frame, first, guide)))
            if reading.passed or rounds == _FEEDBACK_ROUNDS or not (before and reading.decoded):
                break
            if not self._budget.buy(price, before.position):
                break
            tracker, guide = before.copy(), frame.likeliest(reading.decoded)
        state.cfo = tracker.cfo
        return Received(reading, state, tracker)

    def fitted(self, found: Acquisition, frame: Frame, price: int) -> Received:
        """Read a frame that one fit covers. If it fails, the decoder's beliefs improve the fit."""
        for rounds in range(_FEEDBACK_ROUNDS + 1):
            reading = self._read(frame, fitted_grid(found))
            if reading.passed or rounds == _FEEDBACK_ROUNDS or not reading.decoded:
                break
            if not self._budget.buy(price, found.blocks.start):
                break
            found = found.guided(*frame.expected(reading.decoded))
        if self._options.trace:
            reading.grid.traces = [fitted_trace(found)]
        tracker = self.tracker(found.state(frame.blocks - 1), frame, frame.blocks - 1)
        tracker.advance(self._front.read(tracker.position, tracker.position + self._period))
        return Received(reading, found.state(0), tracker)

    def next_frame(self, tracker: Tracker, last: Frame) -> Waiting[Frame | None]:
        """Return the frame whose header begins where the tracker stands, if there is one."""
        front, first = self._front, tracker.position
        for blocks in sorted({last.header_blocks, self._announcer.longest}):
            yield from front.wait(first + blocks * self._period)
            cells, sinr = tracker.peek(front.read(first, first + blocks * self._period))
            if heard := self._announcer.find(precode(cells * np.sqrt(sinr), last.waveform), 1):
                return frame_of(front.waveform, heard.mode, heard.length)
        return None
