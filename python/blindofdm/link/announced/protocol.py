"""Link format 3 as a protocol: a packet's check judges a fit, and each header says how to go on.

One tracker follows frames for as long as they follow each other. A frame that it fails on goes back
to the finder, and so gets all the attempts that a lone burst does.
"""

from dataclasses import dataclass

import numpy as np

from ...acquisition import budget
from ...acquisition.attempts import Attempt, Effort
from ...acquisition.controller import Event, Judgement, Verdict
from ...acquisition.result import Acquisition, SignalState
from ...acquisition.signal import Signal
from ...arrays import Array
from ...demodulation.demodulator import Demodulator
from ...demodulation.grid import Grid, Trace, fitted_grid, fitted_trace
from ...dsp.hold import Waiting
from ...packets.announcement import announcer
from ...packets.format import Unpacker
from ...packets.frame import Frame, frame_of, frame_pilots
from ...sync.front_end import FrontEnd
from ...sync.timing import variance
from ...tracking.tracker import Tracker
from ..report import Report
from .finder import AnnouncedFrame, FrameFinder
from .reading import Reading, has_broken_off, read_frame

_FEEDBACK_ROUNDS = 2  # after which a failed packet seldom passes
_DECODING = 3  # the price of each block of a packet that fails
_SURE_BLOCKS = 128  # of a frame, from which on its pilots may end it early
_ENDED = 0.4  # of the last block's power: a fall that chance does not make
# Of a header that the tracker has right. In much noise its wrong decisions lower the gain.
_LEAST_GAIN, _MOST_PHASE, _MOST_ERROR = 0.4, 0.2, 2.0


@dataclass
class Received:
    """A frame as it was read, the `state` at its start, and the `tracker` that stands at its end."""

    reading: Reading
    state: SignalState
    tracker: Tracker
    found: Acquisition | None = None

    @property
    def is_past_help(self) -> bool:
        """Whether the channel is too poor for the mode, although the header came out right."""
        gain, error = self.reading.match
        right = gain.real > _LEAST_GAIN and abs(gain.imag) < _MOST_PHASE and error < _MOST_ERROR
        return right and not self.reading.decoded


class FrameProtocol:
    """Without refinement, the method's estimate is made again after `interval` blocks."""

    def __init__(
        self, demodulator: Demodulator, front: FrontEnd, report: Report, interval: int | None = None
    ) -> None:
        self._demodulator, self._front, self._report = demodulator, front, report
        self.finder, self.unpacker = FrameFinder(demodulator, front, report.unlock), Unpacker(3)
        self._announcer, self._period = announcer(front.waveform), front.waveform.block_length
        self._interval = interval

    def _tracker(self, start: SignalState, frame: Frame, block: int = 0) -> Tracker:
        options, pilots = self._demodulator.options, frame_pilots(frame.waveform)
        return Tracker(frame.waveform, start, options, False, pilots, block)

    def _tracked(self, tracker: Tracker, frame: Frame, guide: Array, done: int) -> Waiting[Grid]:
        """Track a frame from block `done` on. The `guide` stands for its first blocks' decisions."""
        front, waveform, position = self._front, frame.waveform, tracker.position - done * self._period
        shape = frame.blocks, waveform.transmitters, len(waveform.used_carriers)
        cells, sinr = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        traces: list[Trace] | None = [] if self._demodulator.options.trace else None
        tracker.begin_frame(waveform, done)
        while done < frame.blocks and tracker.healthy:
            first, count = tracker.position, min(tracker.batch, len(guide[done:]) or frame.blocks - done)
            part, stop = np.s_[done : done + count], first + count * self._period
            if (yield from front.wait(stop)) <= first:
                break
            track = tracker.advance(front.read(first, stop), (cells[part], sinr[part]), guide=guide[part])
            if traces is not None:
                traces.append(Trace(first, *track[2:], tracker.noise_variance))
            done += count
            if _SURE_BLOCKS <= done < frame.blocks and has_broken_off(frame, cells[:done], sinr):
                break
        return Grid(position, self._period, cells, sinr, traces=traces)

    def _read(self, frame: Frame, grid: Grid) -> Reading:
        reading = read_frame(frame, grid, self.unpacker)
        if reading.decoded and not reading.passed:
            self._demodulator.budget.spend(_DECODING * frame.blocks)
        return reading

    def _follow_frame(self, tracker: Tracker, frame: Frame, first: int = 0, following: bool = False) -> Waiting[Received]:
        """Track and read a frame. If it fails on a moving channel, its bits guide another try."""
        state = tracker.state()
        before = tracker.copy() if tracker.fast and (tracker.moved or following) else None
        # The header brings back the carriers that have slipped in a fade.
        guide = frame.header if before else frame.header[:0]
        reading = self._read(frame, (yield from self._tracked(tracker, frame, guide, first)))
        price = budget.tracking_price(frame.blocks, True)
        for _ in range(_FEEDBACK_ROUNDS if before else 0):
            if reading.passed or not (before and reading.decoded):
                break
            if not self._demodulator.budget.buy(price, before.position):
                break
            tracker, guide = before.copy(), frame.expected(reading.decoded._replace(converged=True))[0]
            reading = self._read(frame, (yield from self._tracked(tracker, frame, guide, first)))
        state.cfo = tracker.cfo
        return Received(reading, state, tracker)

    def _read_fit(self, found: Acquisition, frame: Frame, price: int) -> Received:
        """Read a frame that a fit covers. If it fails, the decoder's beliefs improve the fit."""
        for rounds in range(_FEEDBACK_ROUNDS + 1):
            reading = self._read(frame, fitted_grid(found))
            if reading.passed or not reading.decoded or rounds == _FEEDBACK_ROUNDS:
                break
            if not self._demodulator.budget.buy(price, found.blocks.start):
                break
            found = found.guided(*frame.expected(reading.decoded))
        if self._demodulator.options.trace:
            reading.grid.traces = [fitted_trace(found)]
        last = frame.blocks - 1
        tracker = self._tracker(found.state(last), frame, last)
        tracker.advance(self._front.read(tracker.position, tracker.position + self._period))
        return Received(reading, found.state(0), tracker)

    def judge(
        self, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Received]]:
        assert isinstance(signal, AnnouncedFrame)
        frame, fading = signal.frame, bool(signal.coarse and signal.coarse.fading)
        self._demodulator.evidence.known_cells = True
        self._demodulator.evidence.mode = frame.mode.name
        if found.blocks.count == frame.blocks and attempt.effort is Effort.DECODED and not fading:
            received = self._read_fit(found, frame, attempt.price // 2)
        else:
            tracker = self._tracker(found.state(0, fading), frame)
            first = (found.blocks.start - signal.first) // self._period
            received = yield from self._follow_frame(tracker, frame, first)
        received.found, reading = found, received.reading
        if reading.passed:
            return Judgement(Verdict.ACCEPTED, received)
        hopeless = attempt.effort is Effort.DECODED and received.is_past_help
        verdict = Verdict.HOPELESS if hopeless else Verdict.PLAUSIBLE
        return Judgement(verdict, received, reading.match.snr_factor)

    def _next_frame(self, tracker: Tracker, last: Frame) -> Waiting[Frame | None]:
        """Return the frame whose header begins where the tracker stands, if there is one."""
        front, first = self._front, tracker.position
        for blocks in dict.fromkeys([last.header_blocks, self._announcer.longest]):
            yield from front.wait(stop := first + blocks * self._period)
            samples = front.read(first - self._period, stop)
            if variance(samples[:, self._period :]) < _ENDED * variance(samples[:, : self._period]):
                break
            cells, sinr = tracker.peek(samples[:, self._period :])
            if heard := self._announcer.find(cells * np.sqrt(sinr), 1):
                return frame_of(front.waveform, heard.mode, heard.length)
        return None

    def _is_due(self, since: float, position: int) -> bool:
        """Tell whether a held channel has served for as long as it should."""
        acquirer = self._demodulator.acquirer
        if not self._demodulator.options.hold_channel:
            return False
        interval = self._interval or 1 / (1 - min(acquirer.forgetting or 1, 0.999))
        return position - since > interval * self._period

    def _deliver(self, received: Received) -> None:
        reading, state, report = received.reading, received.state, self._report
        frame, grid, packet = reading.frame, reading.grid, reading.packet
        self._demodulator.controller.notify(Event.PASSED if reading.passed else Event.FAILED)
        state.noise_variance /= reading.match.snr_factor + 1e-30
        report.mode = frame.mode.name
        if received.found:
            report.lock(received.found, state)
        else:
            report.update(state)
        report.observe(grid.cells[frame.header_blocks :])
        if report.on_grid:
            report.on_grid(grid, reading.passed)
        if reading.passed:
            self._demodulator.budget.credit(frame.blocks * self._period)
            self._front.settle()
        if packet:
            packet.mode, packet.snr_db, packet.cfo = (
                frame.mode.name,
                report.status.snr_db,
                state.cfo,
            )
            packet.position = round(grid.position * self._front.tuning.ratio)
            report.hand_out(packet, grid.end)

    def follow(self, accepted: Received) -> Waiting[int]:
        front, finder, received = self._front, self.finder, accepted
        since = accepted.reading.grid.position
        while True:
            self._deliver(received)
            reading, tracker = received.reading, received.tracker
            first, end = int(reading.grid.position), tracker.position
            if (again := (yield from finder.surveyed(end, reading.passed))) is not None:
                return again
            frame = (
                (yield from self._next_frame(tracker, reading.frame)) if tracker.healthy else None
            )
            if not (frame or reading.passed):
                # It may have broken off, and another may begin anywhere in it.
                return first + reading.frame.header_blocks * self._period
            if not frame or self._is_due(since, end + frame.blocks * self._period // 2):
                return finder.expect(end).position
            front.release(end - front.survey_interval - front.survey_length)
            received = yield from self._follow_frame(tracker, frame, following=True)
            if self._is_worth_attempts(received):
                return finder.expect(end).position

    def _is_worth_attempts(self, received: Received) -> bool:
        """Tell whether a frame has failed, and a new fit might do better and can be afforded."""
        reading, reserve = received.reading, 2 * budget.SIGNAL_RESERVE
        if reading.passed or received.is_past_help:
            return False
        return self._demodulator.budget.affords(0, reading.grid.end, reserve)
