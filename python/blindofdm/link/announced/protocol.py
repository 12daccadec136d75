"""Link format 3 as a protocol: a packet's check judges a fit, and each header says how to go on.

One tracker follows frames for as long as they follow each other. A frame that it fails on goes back
to the finder, and so gets all the attempts that a lone burst does.
"""

from ...acquisition.attempts import SHORT, USUAL_FOR_METHOD, Attempt, Effort
from ...acquisition.budget import SIGNAL_RESERVE
from ...acquisition.controller import Event, Judgement, Verdict
from ...acquisition.result import Acquisition
from ...acquisition.signal import Signal
from ...demodulation.demodulator import Demodulator
from ...demodulation.reestimation import Schedule
from ...dsp.hold import Waiting
from ...sync.front_end import FrontEnd
from ..report import Report
from .finder import AnnouncedFrame, FrameFinder
from .following import Follower, Received


class FrameProtocol:
    """Without refinement, a `schedule` renews the channel."""

    def __init__(
        self, demodulator: Demodulator, front: FrontEnd, report: Report, schedule: Schedule | None
    ) -> None:
        self._demodulator, self._front, self._report = demodulator, front, report
        self._period, self._schedule = front.waveform.block_length, schedule
        self.finder = FrameFinder(demodulator, front, report.unlock)
        self._follower = Follower(demodulator, front, schedule)
        self.unpacker = self._follower.unpacker

    def _receive(
        self, found: Acquisition, signal: AnnouncedFrame, attempt: Attempt
    ) -> Waiting[Received]:
        frame, follower = signal.frame, self._follower
        fading = bool(signal.coarse and signal.coarse.fading)
        if found.blocks.count == frame.blocks and attempt.effort is Effort.DECODED and not fading:
            return follower.fitted(found, frame, attempt.price // 2)
        if self._schedule:
            middle = signal.first + USUAL_FOR_METHOD // 2 * self._period
            self._schedule.restart(self.finder.unbroken_since, middle)
        tracker = follower.tracker(found.state(0, fading), frame)
        first = (found.blocks.start - signal.first) // self._period
        return (yield from follower.tracked(tracker, frame, first, fading))

    def judge(
        self, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Received]]:
        assert isinstance(signal, AnnouncedFrame)
        seen = self._demodulator.evidence
        seen.known_cells, seen.mode = True, signal.frame.mode.name
        received = yield from self._receive(found, signal, attempt)
        received.found, reading = found, received.reading
        if reading.passed:
            return Judgement(Verdict.ACCEPTED, received)
        hopeless = reading.is_past_help and attempt.effort is Effort.DECODED
        if self._front.sides > 1:  # this side of the centre may hold only the other's alias
            return Judgement(Verdict.HOPELESS if hopeless else Verdict.REJECTED)
        if hopeless:
            return Judgement(Verdict.HOPELESS, received)
        sinr = reading.match.snr_factor * float(reading.grid.sinr.mean())
        return Judgement(Verdict.PLAUSIBLE, received, sinr)

    def follow(self, accepted: Received) -> Waiting[int]:
        front, finder, received = self._front, self.finder, accepted
        too_weak = accepted.reading.is_past_help
        while True:
            self._deliver(received)
            reading, tracker, frame = received.reading, received.tracker, None
            payload = int(reading.grid.position) + reading.frame.header_blocks * self._period
            end = tracker.position
            if (again := (yield from finder.surveyed(end, reading.passed))) is not None:
                return again if reading.passed else min(again, payload)
            goes_on = yield from finder.goes_on(end)
            if reading.may_be_overlaid and finder.rises_within(payload, end):
                return finder.expect(payload).position if reading.passed else payload
            if goes_on and tracker.healthy:
                frame = yield from self._follower.next_frame(tracker, reading.frame)
            if not frame:
                # A frame that fails may have broken off, and another may begin anywhere in it.
                return finder.expect(end).position if reading.passed else payload
            # On a fading channel the next header brings the tracker back.
            if reading.is_astray and not tracker.fast and finder.takes_back(end, SIGNAL_RESERVE):
                return finder.expect(end).position
            history = self._schedule.history if self._schedule else 0
            front.release(end - max(front.survey_interval + front.survey_length, history))
            received = yield from self._follower.tracked(tracker, frame)
            reading = received.reading
            # Too dense a mode hides noise from the tracker, which makes its headers look wrong.
            too_weak = reading.is_past_help or (too_weak and not reading.decoded)
            if not (reading.passed or too_weak) and finder.takes_back(end, 2 * SIGNAL_RESERVE):
                return finder.expect(end).position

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
        seen, snr_db = self._demodulator.evidence, report.status.snr_db or 0.0
        seen.mode, seen.frame_snr = frame.mode.name, 10 ** (snr_db / 10)
        report.observe(grid.cells[frame.header_blocks :])
        if report.on_grid:
            report.on_grid(grid, reading.passed)
        if reading.passed:
            self._demodulator.budget.credit(frame.blocks * self._period)
            self._front.settle()
            self.finder.refund()
            self.finder.drift = (
                received.tracker.drift if frame.blocks >= SHORT else self.finder.drift
            )
        if packet:
            packet.mode, packet.snr_db, packet.cfo = frame.mode.name, snr_db, state.cfo
            packet.position = round(grid.position * self._front.tuning.ratio)
            report.hand_out(packet, grid.end)
