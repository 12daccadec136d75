"""Stream framing without refinement, where the tagged estimates renew the channel."""

from ..acquisition.alignment import find_alignments
from ..acquisition.attempts import LONG, Attempt
from ..acquisition.controller import Judgement, Verdict
from ..acquisition.result import Acquisition
from ..acquisition.signal import Signal
from ..demodulation.lock import Lock
from ..dsp.hold import Waiting
from ..link.stream import StreamProtocol
from ..link.trial import Candidate
from ..tracking.renewal import Renewal
from ..tracking.tracker import Track, Tracker
from .rejoining import Rejoined


class RenewedStream(StreamProtocol):
    _front: Rejoined

    def judge(
        self, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Candidate]]:
        """A trial holds one estimate throughout, so it judges only where the pilots cannot."""
        link, front, start = self.link, self._front, found.state()
        tracks, renewal = [], Renewal(link.cells)
        tracker = Tracker(link.waveform, start, self._demodulator.options)
        stop = yield from front.wait(start.position + LONG * link.waveform.block_length)
        while tracker.position < max(stop, start.position + 1):
            renewal.follow(tracker, front, *front.estimate_at(tracker.position)[1:])
            tracks.append(tracker.advance(front.read(*tracker.needed)))
        if not (best := find_alignments(*Track.joined(tracks)[:2], link.cells)[0]).certain:
            return (yield from super().judge(found, signal, attempt))
        lock = self._trial(0).lock(best.apply(start), best.frame_position, True)
        return Judgement(Verdict.ACCEPTED, Candidate(found, lock, best.frame_position, True, 0))

    def _adopt(self, found: Candidate) -> Lock:
        lock, self._renewal = super()._adopt(found), Renewal(self.link.cells)
        lock.on_tracked = self._renewal.observe
        return lock

    def _open_batch(self, lock: Lock) -> Waiting[bool]:
        if goes_on := (yield from super()._open_batch(lock)):
            tracker, front = lock.tracker, self._front
            place = (tracker.position - lock.position) // self.link.waveform.block_length
            self._renewal.follow(tracker, front, *front.estimate_at(tracker.position)[1:], place)
        return goes_on
