"""Look for a signal, acquire it, and let the packets' checks judge the acquisition."""

import dataclasses
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ..acquisition.acquire import acquire, acquisition_sizes
from ..acquisition.alignment import CERTAIN_SCORE, Alignment, find_alignments
from ..arrays import Array
from ..dsp.hold import Waiting
from ..sync.timing import DETECTION_SCORE, detection_score, find_timing
from ..tracking.tracker import TrackerStart
from .lock import FrontEnd, Lock

_GUARD_SAMPLES = 512  # that a detection window holds at least; enough for a signal at -3 dB
_LEAST_BLOCKS = 8  # worth an attempt at the end of the stream
_PILOT_BLOCKS = 32  # on each side of an acquisition, on which the frames are aligned
_LONGEST_PAUSE = 1 << 19  # samples between attempts on a signal that will not decode


@dataclass(frozen=True)
class Candidate:
    """An aligned acquisition, and the middles of the new packets that passed on trial."""

    start: TrackerStart
    place: int
    score: float
    passed: list[float]


def _rises(window: Array) -> bool:
    """Tell whether a signal begins inside the window, and so fills only part of it."""
    quarter = window.shape[1] // 4
    return bool(window[:, :quarter].var(axis=1).sum() < 0.6 * window[:, quarter:].var(axis=1).sum())


def _aligned(start: TrackerStart, alignment: Alignment) -> TrackerStart:
    """Return the start from which a tracker gives the transmitters' own symbols."""
    response = start.response[:, alignment.streams] * alignment.rotations.conj()[:, None]
    return dataclasses.replace(start, response=response)


class Search:
    """Acquisition is costly, so attempts grow rarer while they fail.

    That loses nothing: `history` samples are held, and a late lock decodes them backward.
    """

    def __init__(self, front: FrontEnd) -> None:
        self._front, self._link = front, front.decoder.link
        waveform = self._link.waveform
        self._period = waveform.block_length
        self._window = max(32, -(-_GUARD_SAMPLES // waveform.guard_length)) * self._period
        self._longest_pause = max(_LONGEST_PAUSE, 2 * self._window)
        self.history = 2 * (self._longest_pause + self._link.frame_length)
        self.signal_seen = False
        self._attempts = 0
        self._next_attempt = 0.0

    def encourage(self) -> None:
        """Allow the next attempt at once."""
        self._attempts, self._next_attempt = 0, 0.0

    def may_attempt(self, position: float, hopeful: bool = True) -> bool:
        """Tell whether an attempt is due, and if so count it. One not `hopeful` waits longest."""
        if position < self._next_attempt + (0 if hopeful else self._longest_pause):
            return False
        pause = (self._window << self._attempts) - self._window
        self._attempts += pause < self._longest_pause
        self._next_attempt = position + min(pause, self._longest_pause)
        return True

    def find(self, position: int, done_until: float) -> Waiting[Candidate | None]:
        """Return the first signal from `position` on, or None at the end of the stream."""
        hold, least = self._front.hold, _LEAST_BLOCKS * self._period
        while (stop := (yield from hold.wait(position + self._window))) >= position + least:
            hold.release(position - self.history)
            window, step = hold.read(position, stop), self._window
            if not detection_score(window, self._link.waveform) > DETECTION_SCORE:
                self.encourage()
            elif _rises(window):
                step //= 4
            elif self.may_attempt(position):
                self.signal_seen = True
                if (found := (yield from self.acquire(position, done_until))) is not None:
                    return found
            position += step
        return None

    def acquire(
        self, position: int, done_until: float, needed: float | None = None
    ) -> Waiting[Candidate | None]:
        """Return the first acquisition from `position` that decodes a packet after `done_until`.

        Failing that, settle for the one whose pilots are clearest. If a packet is `needed`, only
        an acquisition that decodes that one will do.
        """
        hold, link, waveform = self._front.hold, self._link, self._link.waveform
        clearest: Candidate | None = None
        stop = yield from hold.wait(position + self._window)
        if stop < position + _LEAST_BLOCKS * self._period:
            return None
        sizes = acquisition_sizes(waveform, find_timing(hold.read(position, stop), waveform))
        stops = set()
        for blocks in sizes[: None if needed is None else 3]:
            # A short guard needs more blocks to show the timing.
            length = (blocks + 1) * self._period * max(1, self._window // (64 * self._period))
            stop = yield from hold.wait(position + length)
            if stop in stops:
                continue
            stops.add(stop)
            window = hold.read(position, stop).copy()
            timing = find_timing(window, waveform)
            for acquisition in acquire(window, waveform, timing) if timing.found else ():
                start = acquisition.tracker_start(waveform, position)
                found = yield from self._try(start, max(done_until, position - link.frame_length))
                if needed is not None:
                    if any(abs(at - needed) < link.packet_length / 2 for at in found.passed):
                        return found
                elif found.passed:
                    return found
                elif found.score > (clearest.score if clearest else CERTAIN_SCORE):
                    clearest = found
        return clearest

    def _symbols_around(self, start: TrackerStart) -> Waiting[tuple[Array, Array]]:
        """Return the symbols and SINR of _PILOT_BLOCKS before the start and as many after."""
        sides = []
        for backward in (True, False):
            tracker = self._front.tracker(start, backward)
            yield from self._front.hold.wait(tracker.needed[1])
            parts = tracker.advance(self._front.hold.read(*tracker.needed))
            sides.append([part[:_PILOT_BLOCKS][:: -1 if backward else 1] for part in parts])
        symbols, sinr = map(np.concatenate, zip(*sides))
        return symbols, sinr

    def _try(self, start: TrackerStart, since: float) -> Waiting[Candidate]:
        """Align the frames by their pilots, and decode those near the start."""
        link = self._link
        symbols, sinr = yield from self._symbols_around(start)
        alignments = find_alignments(symbols, sinr, link, count=3)
        candidates = []
        # With the pilots in a fade, the runners-up get a trial too.
        for alignment in alignments[: 1 if alignments[0].score > CERTAIN_SCORE else None]:
            place = (alignment.place + len(symbols) // 2) % link.frame_blocks
            found = Candidate(_aligned(start, alignment), place, alignment.score, [])
            lock = Lock(self._front, found.start, place, since)
            while lock.position < start.position + link.frame_length:
                yield from self._front.hold.wait(lock.tracker.needed[1])
                if (frames := lock.advance()) is not None:
                    passed = compress(frames.middles, frames.passed)
                    found.passed.extend(middle for middle in passed if middle > since)
            if found.passed:
                return found
            candidates.append(found)
        return candidates[0]
