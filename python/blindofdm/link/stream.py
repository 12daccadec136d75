"""Link format 1, stream framing, as a protocol: frames of packets that follow each other."""

from collections import deque
from dataclasses import replace

from ..acquisition.attempts import Attempt, attempts_for
from ..acquisition.controller import Event, Judgement
from ..acquisition.result import Acquisition, SignalState
from ..acquisition.signal import Signal
from ..demodulation.demodulator import Demodulator, Judge
from ..demodulation.finders import StreamFinder
from ..demodulation.lock import Lock
from ..demodulation.reestimation import Schedule
from ..dsp.hold import Waiting
from ..packets.format import Packet
from ..packets.layout import Link
from ..sync.detection import Detection
from ..sync.front_end import FrontEnd
from ..sync.timing import find_timing
from .frames import FrameReader, Frames
from .margins import least_snr, noise_explains_loss
from .report import Report
from .trial import Candidate, Trial

_HEALTHY_RUN = 4  # packets in a row that show a lock to be sound
_NEAR_FRAMES = 4  # that a trial decodes backward, which spares a second lock for them


class StreamProtocol:
    """Without refinement, a `schedule` renews the channel."""

    def __init__(
        self,
        link: Link,
        demodulator: Demodulator,
        front: FrontEnd,
        report: Report,
        schedule: Schedule | None,
    ) -> None:
        self.link, self._demodulator, self._front, self._report = link, demodulator, front, report
        self.finder = StreamFinder(demodulator, front, least_snr(link, front.antennas))
        self._controller, self._reader = demodulator.controller, FrameReader(link)
        self.unpacker, self._schedule = self._reader.decoder.unpacker, schedule
        self._on_trial: deque[Frames] = deque()  # decoded before the lock was adopted
        self._estimates: list[SignalState] = []  # that no decoded frame has reached yet
        self._last: Packet | None = None
        self._done_until = 0.0  # where the last packet that passed ends
        self._run, self._challenged, self._resumed = 0, False, False
        self._noise_variance = 0.0  # as the tracker had it when the batch began

    def _trial(self, position: float, needed: float | None = None) -> Trial:
        frame = self.link.frame_length
        near = position - self._done_until < _NEAR_FRAMES * frame
        since = self._done_until if near else position - frame
        return Trial(self._demodulator, self._front, self._reader, since, needed)

    def judge(
        self, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Candidate]]:
        return self._trial(signal.first).judge(found, signal, attempt)

    def follow(self, accepted: Candidate) -> Waiting[int]:
        lost_at = yield from self._follow(self._adopt(accepted))
        self._report.unlock()
        self.finder.detector.begin(position := max(lost_at, accepted.lock.start.position))
        return position

    def _adopt(self, found: Candidate) -> Lock:
        lock, acquisition = found.lock, found.acquisition
        self._on_trial = deque(found.frames)
        if found.since > max(self._done_until, self._front.start):
            # The trial did not reach back to all that is still undecoded.
            trial = self._trial(self._done_until)
            lock = trial.lock(lock.start, found.frame_position, lock.clear_pilots)
            self._on_trial.clear()
        state = lock.tracker.state()
        self._estimates, self._run, self._challenged = [], 0, False
        self._noise_variance, self._resumed = state.noise_variance, found.resumed
        self._controller.notify(Event.PASSED if found.passed else Event.FAILED)
        self._report.lock(acquisition, state)
        if found.passed:
            self._controller.restart()
            self._demodulator.last = state, self._report.methods
            self._front.settle()
        if self._schedule:
            self._schedule.restart(acquisition.blocks.start, lock.start.position)
            lock.on_tracked = self._schedule.renewal.observe
        return lock

    def _open_batch(self, lock: Lock) -> Waiting[bool]:
        """Prepare the tracker's next batch. Tell whether the tracker and the stream go on."""
        front, schedule, period = self._front, self._schedule, self.link.waveform.block_length
        unneeded = min(max(self._done_until, lock.position - self.finder.history), lock.position)
        kept = self.link.frame_length + (schedule.history if schedule else 0)
        front.release(int(unneeded) - max(kept, front.survey_length))
        if not lock.tracker.healthy:
            return False
        if (yield from front.wait(lock.tracker.position + period)) <= lock.position:
            return False
        if schedule:
            schedule.prepare(lock.tracker, (lock.tracker.position - lock.position) // period)
        self._estimates.append(lock.tracker.state())
        self._noise_variance = self._estimates[-1].noise_variance
        return True

    def _next_frames(self, lock: Lock) -> Waiting[Frames | None]:
        """Track on until frames are whole. Return None if the tracker or the stream has ended."""
        if self._on_trial:
            return self._on_trial.popleft()
        while not lock.tracker.between_batches or (yield from self._open_batch(lock)):
            stop = yield from self._front.wait_for_some(lock.soonest, lock.tracker.needed[1])
            if grid := lock.advance(stop):
                return self._reader.read(lock, grid)
        return None

    def _follow(self, lock: Lock) -> Waiting[int]:
        """Decode until the lock is lost, and return where to search from."""
        while frames := (yield from self._next_frames(lock)):
            if all(frames.passed) and not self._front.filtering:
                self._deliver(frames)
                continue
            for frame in frames.one_by_one():
                first, end = int(frame.grid.position), int(frame.grid.end)
                if all(frame.passed):
                    self._deliver(frame)
                    # What lies behind serves as well, and need not be waited for.
                    behind = end - self._front.survey_length
                    if self._front.filtering and (yield from self._interference_changed(behind)):
                        return end
                elif not (any(frame.passed) or frame.aligned):
                    # Before the acquisition, anything may lie.
                    if (middle := (first + end) // 2) > lock.start.position:
                        return middle
                elif lock.clear_pilots and frame.cut_short:
                    self._deliver(frame)
                elif (yield from self._interference_changed(end)):
                    return first
                elif better := (yield from self._rescue(frame)):
                    lock = better
                    break
        return lock.position

    def _interference_changed(self, position: int) -> Waiting[bool]:
        front = self._front
        if changed := front.survey_is_due(position) and (yield from front.survey(position)):
            self._controller.restart()
        return changed

    def _challenge(self, frame: Frames, middle: float) -> Waiting[Candidate | None]:
        """Return a new lock that decodes the frame's packet with this `middle`, if one is due."""
        link, grid = self.link, frame.grid
        start = max(int(middle - link.packet_length / 2), self._front.start)
        timing = find_timing(self._front.read(int(grid.position), int(grid.end)), link.waveform)
        # A lock that was only just good enough looks like noise, so each is challenged once.
        noisy = self._challenged and noise_explains_loss(
            grid.sinr, self._noise_variance, timing, link
        )
        if not self._controller.backoff.allows(start, not noisy):
            return None
        cheaply, self._challenged = noisy or self._resumed, True
        if not (signal := (yield from self.finder.open(Detection(start, False)))):
            return None
        found = signal.conditions
        known = {"resumable": found.resumable and cheaply, "marginal": found.marginal or cheaply}
        attempts = attempts_for(found._replace(**known))
        # The last attempt is the least hopeful, and not worth it for one packet.
        attempts = attempts if attempts[-1].cheap else attempts[:-1] or attempts
        judge = self.rival_judge(start, middle)
        return (yield from self._demodulator.acquire(signal, judge, attempts))

    def rival_judge(self, start: int, middle: float) -> Judge[Candidate]:
        """Return what judges a lock that is to replace the present one, for one failed packet."""
        return self._trial(start, middle).judge

    def _rescue(self, frame: Frames) -> Waiting[Lock | None]:
        """Deliver a frame, or return a new lock that also decodes its first failed packet.

        The pilots are right, but other carriers may have slipped as a fade passed over them.
        """
        slots = enumerate(zip(frame.middles, frame.passed))
        failed = [(slot, at) for slot, (at, ok) in slots if not ok and at > self._done_until]
        if failed and (found := (yield from self._challenge(frame, failed[0][1]))):
            self._deliver(replace(frame, passed=frame.passed[: failed[0][0]]))
            return self._adopt(found)
        self._deliver(frame)
        return None

    def _deliver(self, frames: Frames) -> None:
        """Hand out the new packets, and publish the latest estimates that the frames reach."""
        period, half = self.link.waveform.block_length, self.link.packet_length / 2
        for middle, passed, packet in zip(frames.middles, frames.passed, frames.packets):
            self._run = self._run + 1 if passed else 0
            if not passed or middle < self._done_until - period:
                continue
            # Two locks agree on a packet's place only to within a block, so numbers settle that.
            if packet and (middle > self._done_until + period or not self._repeats(packet)):
                self._report.hand_out(packet, middle + half)
                self._last = packet
            self._done_until = max(self._done_until, middle + half)
        self._demodulator.budget.credit(sum(frames.passed) * self.link.packet_length)
        if self._run >= _HEALTHY_RUN:
            self._controller.restart()
        if frames.passed:
            self._controller.notify(Event.PASSED if any(frames.passed) else Event.FAILED)
        reached = [each for each in self._estimates if each.position <= frames.grid.end]
        del self._estimates[: len(reached)]
        # Where the signal ends within a frame, the tracker has gone on into noise.
        vouched = reached and (self._run or not frames.cut_short)
        self._report.update(reached[-1] if vouched else None)
        if reached and self._run:
            self._demodulator.last = reached[-1], self._report.methods
        self._report.observe(frames.grid.cells)
        if self._report.on_frames:
            self._report.on_frames(frames)
        if self._report.on_grid:
            self._report.on_grid(frames.grid, any(frames.passed))

    def _repeats(self, packet: Packet) -> bool:
        last = self._last
        return bool(last and last.transfer == packet.transfer and packet.sequence <= last.sequence)
