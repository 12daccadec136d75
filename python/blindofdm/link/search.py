"""Look for a signal, acquire it, and let the packets' checks judge the acquisition."""

from dataclasses import dataclass
from itertools import compress

from ..acquisition.acquire import Acquirer
from ..acquisition.alignment import Alignment, find_alignments
from ..acquisition.attempts import Effort
from ..acquisition.backoff import Backoff
from ..acquisition.result import Acquisition, Blocks, SignalState
from ..dsp.hold import Waiting
from ..sync.detection import FEWEST_BLOCKS, detect, detection_window
from ..sync.timing import find_timing
from ..tracking.tracker import track_around
from .lock import Frames, Lock, Shared

_PILOT_BLOCKS = 32  # on each side of an acquisition, where its own blocks cannot align the frames
_RIVAL_ALIGNMENTS = 3


@dataclass(frozen=True)
class Candidate:
    """A lock on trial, and the `frames` that it has decoded so far, from `since` on.

    Its first block has `frame_position`, and its pilots may be `certain`.
    """

    acquisition: Acquisition
    lock: Lock
    frame_position: int
    certain: bool
    since: float
    frames: list[Frames]

    @property
    def passed(self) -> list[float]:
        """The middles of the new packets that passed."""
        middles = (at for frames in self.frames for at in compress(frames.middles, frames.passed))
        return [middle for middle in middles if middle > self.since]


class Search:
    """A pause between attempts loses nothing: a late lock decodes the `history` backward."""

    def __init__(self, shared: Shared, acquirer: Acquirer) -> None:
        self._shared, self._link, self._acquirer = shared, shared.decoder.link, acquirer
        self._period = self._link.waveform.block_length
        self._window = detection_window(self._link.waveform)
        self.backoff = Backoff(self._window)
        self.history = 2 * (self.backoff.longest_pause + self._link.frame_length)
        self.signal_seen = False

    def find(self, position: int, done_until: float) -> Waiting[Candidate | None]:
        """Return the first signal from `position` on, or None at the end of the stream."""
        hold, waveform = self._shared.hold, self._link.waveform
        while seen := (yield from detect(hold, waveform, position, self.history)):
            if seen.after_noise:
                self.backoff.reset()
            if self.backoff.allows(seen.position):
                self.signal_seen = True
                self._acquirer.channel.restart()
                if found := (yield from self.acquire(seen.position, done_until)):
                    return found
            position = seen.position + self._window
        return None

    def acquire(
        self, position: int, done_until: float, needed: float | None = None
    ) -> Waiting[Candidate | None]:
        """Return the first acquisition from `position` that decodes a packet after `done_until`.

        Failing that, settle for the clearest one with the right pilots. If a packet is `needed`,
        only an acquisition that decodes that one will do.
        """
        hold, link, waveform = self._shared.hold, self._link, self._link.waveform
        clearest: Candidate | None = None
        # A short guard needs more blocks to show the timing.
        unit = self._period * max(1, self._window // (64 * self._period))
        stop = yield from hold.wait(position + self._window + self._period)
        if stop < position + FEWEST_BLOCKS * self._period:
            return None
        timings = {stop: find_timing(hold.read(position, stop), waveform)}
        tried = set()
        # The last attempt is the least hopeful, and not worth it for one packet.
        for count, effort in self._acquirer.attempts(timings[stop])[
            : None if needed is None else -1
        ]:
            stop = yield from hold.wait(position + (count + 1) * unit)
            window = hold.read(position, stop)
            timing = timings[stop] = timings.get(stop) or find_timing(window, waveform)
            if (stop, effort) in tried or not timing.found:
                continue
            tried.add((stop, effort))
            blocks = Blocks.cut(window, waveform, timing, position)
            for acquisition in self._acquirer.acquire(blocks, effort):
                since = max(done_until, position - link.frame_length)
                found = yield from self._try(acquisition, since, needed)
                if needed is not None:
                    if any(abs(at - needed) < link.packet_length / 2 for at in found.passed):
                        return found
                elif found.passed:
                    return found
                elif found.certain and effort is not Effort.QUICK:
                    clearest = max(
                        clearest or found, found, key=lambda one: one.lock.tracker.snr_db
                    )
        return clearest

    def _alignments(
        self, acquisition: Acquisition, start: SignalState
    ) -> Waiting[list[tuple[Alignment, int]]]:
        """Return the alignments that are worth a trial, each with the start's frame position."""
        shared, link, fit = self._shared, self._link, acquisition.fit
        before, alignments = acquisition.middle, find_alignments(fit.symbols, fit.sinr, link)
        if not alignments[0].certain:
            yield from shared.hold.wait(start.position + _PILOT_BLOCKS * self._period)
            before, around = _PILOT_BLOCKS, (_PILOT_BLOCKS, _PILOT_BLOCKS)
            track, _ = track_around(link.waveform, start, shared.options, shared.hold, around)
            alignments = find_alignments(track.symbols, track.sinr, link, _RIVAL_ALIGNMENTS)
        # With the pilots in a fade, the runners-up get a trial too.
        kept = alignments[:1] if alignments[0].certain else alignments
        return [(one, (one.frame_position + before) % link.frame_blocks) for one in kept]

    def _try(
        self, acquisition: Acquisition, since: float, needed: float | None
    ) -> Waiting[Candidate]:
        """Align the frames by their pilots, and decode those near the start.

        Unless a certain packet is `needed`, the first that passes ends the trial.
        """
        hold, start, candidates = self._shared.hold, acquisition.state(), []
        for alignment, frame_position in (yield from self._alignments(acquisition, start)):
            lock = Lock(self._shared, alignment.apply(start), frame_position, since)
            found = Candidate(acquisition, lock, frame_position, alignment.certain, since, [])
            while lock.position < start.position + self._link.frame_length:
                yield from hold.wait(lock.tracker.needed[1])
                if (frames := lock.advance()) is not None:
                    found.frames.append(frames)
                    if needed is None and found.passed:
                        break
            if found.passed:
                return found
            candidates.append(found)
        return candidates[0]
