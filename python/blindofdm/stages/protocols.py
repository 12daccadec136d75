"""The link's protocols as the resolver runs them: they hand out grids with their traces."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..demodulation.grid import Grid, fitted_trace
from ..demodulation.lock import Lock
from ..dsp.hold import Waiting
from ..link.bursts import BurstProtocol, Payload
from ..link.stream import StreamProtocol
from ..link.trial import Candidate
from ..tracking.renewal import Renewal
from ..tracking.tracker import Track
from .rejoining import Rejoined

OnGrid = Callable[[Grid, bool], None]  # which is told too whether a packet in it has passed


class TracedStream(StreamProtocol):
    """Without refinement, the tagged estimates renew the channel."""

    _front: Rejoined

    def __init__(self, on_grid: OnGrid, *parts: Any) -> None:
        super().__init__(*parts)
        self._holds, self._reestimation = bool(self._reestimation), None
        self._report.on_frames = lambda frames: on_grid(frames.grid, any(frames.passed))

    def follow(self, accepted: Candidate) -> Waiting[int]:
        if self._holds:  # the trial has held one estimate throughout
            known = accepted.lock.start, accepted.frame_position, accepted.lock.clear_pilots
            accepted = replace(accepted, lock=self._trial(0).lock(*known), frames=[], since=0)
        return super().follow(accepted)

    def _adopt(self, found: Candidate) -> Lock:
        lock = super()._adopt(found)
        self._renewal, self._renewed_at = Renewal(self.link.cells), -1
        lock.on_tracked = self._renewal.observe if self._holds else None
        return lock

    def _open_batch(self, lock: Lock) -> Waiting[bool]:
        if (goes_on := (yield from super()._open_batch(lock))) and self._holds:
            self._renew(lock)
        return goes_on

    def _renew(self, lock: Lock) -> None:
        """Take up the estimate that covers the next block, and end the batch where it does."""
        tracker, front, period = lock.tracker, self._front, self.link.waveform.block_length
        first, estimate, stop = front.estimate_at(tracker.position)
        tracker.batch = min(tracker.batch, max(round((stop - tracker.position) / period), 1))
        if first == self._renewed_at:
            return
        self._renewed_at = first
        self._renewal.renew(tracker, estimate)
        if self.link.waveform.transmitters > 1:
            # The transmitters' mixing moves with the channel, and these blocks' own pilots show it
            # better than the last ones'.
            ahead = Track.joined(tracker.copy().run(front, tracker.batch))
            self._renewal.observe(*ahead[:2], (tracker.position - lock.position) // period)
            self._renewal.renew(tracker, estimate)


class TracedBursts(BurstProtocol):
    def __init__(self, on_grid: OnGrid, *parts: Any) -> None:
        super().__init__(*parts)
        self._on_grid = on_grid

    def follow(self, accepted: Payload) -> Waiting[int]:
        end = yield from super().follow(accepted)
        if grid := accepted.grid:
            traces = grid.traces or [fitted_trace(accepted.found)]
            self._on_grid(replace(grid, traces=traces), accepted.packet is not None)
        return end
