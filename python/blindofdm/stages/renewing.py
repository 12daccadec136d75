"""The chain without refinement, where the tagged estimates renew the channel."""

from ..acquisition.alignment import find_alignments
from ..acquisition.attempts import LONG, Attempt
from ..acquisition.controller import Judgement, Verdict
from ..acquisition.result import Acquisition
from ..acquisition.signal import Signal
from ..demodulation.demodulator import Judge
from ..dsp.hold import Waiting
from ..link.stream import StreamProtocol
from ..link.trial import Candidate
from ..tracking.renewal import Renewal
from ..tracking.tracker import Track, Tracker
from ..waveform.cells import CellModel
from .rejoining import Rejoined


class TaggedSchedule:
    """Each estimate is the channel for the blocks that it covers."""

    history = 0

    def __init__(self, cells: CellModel, front: Rejoined) -> None:
        self._cells, self._front, self.renewal = cells, front, Renewal(cells)

    def restart(self, since: int, position: int) -> None:
        self.renewal = Renewal(self._cells)

    def prepare(self, tracker: Tracker, frame_position: int) -> None:
        _, estimate, stop = self._front.estimate_at(tracker.position)
        self.renewal.follow(tracker, self._front, estimate, stop, frame_position)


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

    def rival_judge(self, start: int, middle: float) -> Judge[Candidate]:
        """A held channel's delay and phase can stray for good, and a new start costs nothing."""
        return self.judge
