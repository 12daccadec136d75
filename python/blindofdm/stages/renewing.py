"""Stream framing without refinement, where the tagged estimates renew the channel."""

from dataclasses import replace

from ..demodulation.lock import Lock
from ..dsp.hold import Waiting
from ..link.stream import StreamProtocol
from ..link.trial import Candidate
from ..tracking.renewal import Renewal
from .rejoining import Rejoined


class RenewedStream(StreamProtocol):
    _front: Rejoined

    def follow(self, accepted: Candidate) -> Waiting[int]:
        # The trial has held one estimate throughout, and so its frames are tracked again.
        known = accepted.lock.start, accepted.frame_position, accepted.lock.clear_pilots
        lock, self._reestimation = self._trial(0).lock(*known), None
        return super().follow(replace(accepted, lock=lock, frames=[], since=0))

    def _adopt(self, found: Candidate) -> Lock:
        lock, self._renewal, self._renewed_at = super()._adopt(found), Renewal(self.link.cells), -1
        lock.on_tracked = self._renewal.observe
        return lock

    def _open_batch(self, lock: Lock) -> Waiting[bool]:
        """Take up the estimate that covers the next block, and end the batch where it does."""
        if not (yield from super()._open_batch(lock)):
            return False
        tracker, front, period = lock.tracker, self._front, self.link.waveform.block_length
        first, estimate, stop = front.estimate_at(tracker.position)
        tracker.batch = min(tracker.batch, max(round((stop - tracker.position) / period), 1))
        if first != self._renewed_at:
            self._renewal.renew(tracker, estimate)
        if first != self._renewed_at and self.link.waveform.transmitters > 1:
            self._renewal.look_ahead(tracker, front, (tracker.position - lock.position) // period)
            self._renewal.renew(tracker, estimate)
        self._renewed_at = first
        return True
