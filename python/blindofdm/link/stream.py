"""Receive stream framing: search, follow, and search again when the lock is lost."""

import dataclasses
from collections import deque

from ..acquisition.acquire import Acquirer
from ..acquisition.alignment import still_aligned
from ..acquisition.result import SignalState
from ..dsp.hold import Waiting
from ..packets.format import Packet
from ..sync.timing import find_timing
from .lock import Frames, Lock, Shared
from .prospects import noise_explains_loss
from .reestimation import Reestimation
from .report import Report
from .search import Search
from .trial import Candidate

_HEALTHY_RUN = 4  # packets in a row that show a lock to be sound


class StreamReception:
    """Without refinement, the method's estimate is made again every `interval` blocks."""

    def __init__(
        self, shared: Shared, acquirer: Acquirer, report: Report, interval: int | None
    ) -> None:
        self._shared, self._front, self._report = shared, shared.front, report
        self.link = link = shared.decoder.link
        self._search = Search(shared, acquirer)
        self.sightings = self._search.sightings
        self._reestimation = (
            None if acquirer.refine else Reestimation(link, acquirer, self._front, interval)
        )
        self._on_trial: deque[Frames] = deque()  # decoded before the lock was adopted
        self._estimates: list[SignalState] = []  # that no decoded frame has reached yet
        self._last: Packet | None = None
        self._done_until = 0.0  # where the last packet that passed ends
        self._run, self._challenged, self._resumed = 0, False, False
        self._noise_variance = 0.0  # as the tracker had it when the batch began

    def receive(self) -> Waiting[None]:
        position = 0
        while (found := (yield from self._search.find(position, self._done_until))) is not None:
            lost_at = yield from self._follow(self._adopt(found))
            self._report.unlock()
            position = max(lost_at, found.lock.start.position)

    def _adopt(self, found: Candidate) -> Lock:
        lock, acquisition = found.lock, found.acquisition
        self._on_trial = deque(found.frames)
        if found.since > max(self._done_until, self._front.start):
            # The trial did not reach back to all that is still undecoded.
            lock = Lock(
                self._shared, lock.start, found.frame_position, self._done_until, lock.clear_pilots
            )
            self._on_trial.clear()
        state = lock.tracker.state()
        self._estimates, self._run, self._challenged = [], 0, False
        self._noise_variance, self._resumed = state.noise_variance, found.resumed
        self._report.lock(acquisition, state)
        if found.passed:
            self._search.reset_backoff()
            self._search.last = state, self._report.methods
            self._front.settle()
        if self._reestimation:
            self._reestimation.restart(acquisition.blocks.start, lock.start.position)
            lock.on_tracked = self._reestimation.renewal.observe
        return lock

    def _open_batch(self, lock: Lock) -> Waiting[bool]:
        """Prepare the tracker's next batch. Tell whether the tracker and the stream go on."""
        front, schedule, period = self._front, self._reestimation, self.link.waveform.block_length
        unneeded = min(max(self._done_until, lock.position - self._search.history), lock.position)
        kept = self.link.frame_length + (schedule.history if schedule else 0)
        front.release(int(unneeded) - max(kept, front.survey_length))
        if not lock.tracker.healthy:
            return False
        if (yield from front.wait(lock.tracker.position + period)) <= lock.position:
            return False
        if schedule:
            schedule.prepare(lock.tracker)
        self._estimates.append(lock.tracker.state())
        self._noise_variance = self._estimates[-1].noise_variance
        return True

    def _next_frames(self, lock: Lock) -> Waiting[Frames | None]:
        """Track on until frames are whole. Return None if the tracker or the stream has ended."""
        if self._on_trial:
            return self._on_trial.popleft()
        while not lock.tracker.between_batches or (yield from self._open_batch(lock)):
            stop = yield from self._front.wait_for_some(lock.soonest, lock.tracker.needed[1])
            if frames := lock.advance(stop):
                return frames
        return None

    def _follow(self, lock: Lock) -> Waiting[int]:
        """Decode until the lock is lost, and return where to search from."""
        link = self.link
        while frames := (yield from self._next_frames(lock)):
            if all(frames.passed) and not self._front.filtering:
                self._deliver(frames)
                continue
            for frame in frames.one_by_one():
                if all(frame.passed):
                    self._deliver(frame)
                    # What lies behind serves as well, and need not be waited for.
                    behind = frame.end - self._front.survey_length
                    if self._front.filtering and (yield from self._interference_changed(behind)):
                        return frame.end
                    continue
                middle = (frame.position + frame.end) // 2
                if not any(frame.passed) and not still_aligned(frame.symbols, frame.sinr, link):
                    if middle > lock.start.position:
                        return middle
                    continue  # before the acquisition, anything may lie
                if lock.clear_pilots and frame.cut_short:
                    self._deliver(frame)
                    continue
                if (yield from self._interference_changed(frame.end)):
                    return frame.position
                if (better := (yield from self._rescue(frame))) is not None:
                    lock = better
                    break
        return lock.position

    def _interference_changed(self, position: int) -> Waiting[bool]:
        front = self._front
        if changed := front.survey_is_due(position) and (yield from front.survey(position)):
            self._search.reset_backoff()
        return changed

    def _rescue(self, frame: Frames) -> Waiting[Lock | None]:
        """Deliver a frame, or return a new lock that also decodes its first failed packet.

        The pilots are right, but other carriers may have slipped as a fade passed over them.
        """
        link = self.link
        slots = enumerate(zip(frame.middles, frame.passed))
        failed = [(slot, at) for slot, (at, ok) in slots if not ok and at > self._done_until]
        if failed:
            slot, middle = failed[0]
            start = max(int(middle - link.packet_length / 2), self._front.start)
            timing = find_timing(self._front.read(frame.position, frame.end), link.waveform)
            # A lock that was only just good enough looks like noise, so each is challenged once.
            noisy = self._challenged and noise_explains_loss(
                frame.sinr, self._noise_variance, timing, link
            )
            if self._search.backoff.allows(start, not noisy):
                cheaply, self._challenged = noisy or self._resumed, True
                found = yield from self._search.acquire(start, self._done_until, middle, cheaply)
                if found is not None:
                    self._deliver(dataclasses.replace(frame, passed=frame.passed[:slot]))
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
        self._shared.budget.credit(sum(frames.passed) * self.link.packet_length)
        if self._run >= _HEALTHY_RUN:
            self._search.reset_backoff()
        reached = [each for each in self._estimates if each.position <= frames.end]
        if reached:
            del self._estimates[: len(reached)]
            self._report.update(reached[-1])
            if self._run:
                self._search.last = reached[-1], self._report.methods
        self._report.observe(frames.symbols)
        if self._report.on_frames:
            self._report.on_frames(frames)

    def _repeats(self, packet: Packet) -> bool:
        last = self._last
        return bool(last and last.transfer == packet.transfer and packet.sequence <= last.sequence)
