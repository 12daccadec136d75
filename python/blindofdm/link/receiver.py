"""The streaming blind receiver: search, acquire, follow, and search again when the lock is lost.

The procedure is one generator that pauses whenever it needs samples that have not come. Every
decision therefore rests on the same samples however the input is cut into calls.
"""

import dataclasses
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import MAX_ANTENNAS, Array, as_antennas
from ..equalisation.tracking import EQUALISERS, Tracker, TrackerStart, check_forgetting
from ..errors import InputError
from ..packets.alignment import CERTAIN_SCORE, find_alignments, still_aligned
from ..packets.decoder import FrameDecoder
from ..packets.format import Packet
from ..packets.layout import Link, check_blind_reception
from ..sync.timing import DETECTION_SCORE, detection_score, find_timing
from ..waveform.description import one_of, whole_number
from .acquisition import acquire, acquisition_sizes
from .hold import SampleHold
from .lock import Frames, Lock, aligned_start

Result = TypeVar("Result")
Waiting: TypeAlias = Generator[None, None, Result]

_PIECE = 1 << 16  # samples taken in at a time, so that memory is flat for any size of call
_GUARD_SAMPLES = 512  # that a detection window holds at least; enough for a signal at -3 dB
_PILOT_BLOCKS = 64  # on which the frames are aligned
_LONGEST_PAUSE = 1 << 19  # samples between attempts on a signal that will not decode


@dataclass(frozen=True)
class Status:
    """What the receiver knows. The estimates are the last that decoded frames vouch for.

    `cfo` is in carrier spacings. `response` is (used carriers, receivers, transmitters), with
    delays and phase counted from stream index `position`. All are None before the first lock.
    """

    locked: bool = False
    cfo: float | None = None
    snr_db: float | None = None
    response: Array | None = field(default=None, compare=False)
    position: int | None = None


def _status_of(tracker: Tracker) -> Status:
    return Status(True, float(tracker.cfo), tracker.snr_db, tracker.response, tracker.position)


@dataclass(frozen=True)
class _Candidate:
    """An aligned acquisition, and the stream indices of the packets that passed on trial."""

    start: TrackerStart
    place: int
    score: float
    passed: list[float]


class Receiver:
    """Finds a link's signal in (antennas, time) samples and returns its packets, in order.

    `push` any amount of samples, and `finish` at the end of the stream. `equaliser` is "mmse" or
    "zf". `forgetting` is the weight that the channel estimate keeps in each block, or None to
    adapt it; it may be changed at any time. If set, `on_status` is called with each new `Status`,
    and `on_symbols` with the (blocks, transmitters, used carriers) symbols of decoded frames.
    """

    def __init__(
        self,
        link: Link | None = None,
        antennas: int = 1,
        *,
        equaliser: str = "mmse",
        forgetting: float | None = None,
        on_status: Callable[[Status], None] | None = None,
        on_symbols: Callable[[Array], None] | None = None,
    ) -> None:
        self.link = link = link or Link()
        self.antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        check_blind_reception(link.waveform, self.antennas)
        self.equaliser = one_of("equaliser", equaliser, EQUALISERS)
        self.forgetting = forgetting
        self.on_status, self.on_symbols = on_status, on_symbols
        self.status = Status()
        self.signal_seen = False
        """Whether anything with this waveform's guard has been detected, decodable or not."""
        self.acquisitions = 0
        self.packet_ends: list[float] = []
        """The stream index at which each packet of the last call's result ends."""

        waveform = link.waveform
        self._period = period = waveform.block_length
        self._window = max(32, -(-_GUARD_SAMPLES // waveform.guard_length)) * period
        self._longest_pause = max(_LONGEST_PAUSE, 2 * self._window)
        self._packet_length = period * link.packet_symbols / link.block_symbols
        self._hold, self._decoder = SampleHold(self.antennas), FrameDecoder(link)
        self._ended = False
        self._output: list[Packet] = []
        self._ends: list[float] = []
        self._last: Packet | None = None
        self._done_until = 0.0  # where the last packet that passed ends
        self._failures = 0
        self._procedure = self._receive()

    @property
    def forgetting(self) -> float | None:
        return self._forgetting

    @forgetting.setter
    def forgetting(self, value: float | None) -> None:
        self._forgetting = check_forgetting(value)

    @property
    def foreign_version(self) -> int | None:
        """The link format version of any packet that passed its check but is not ours to read."""
        return self._decoder.unpacker.foreign_version

    def push(self, samples: ArrayLike) -> list[Packet]:
        """Take more samples and return the packets that they complete."""
        array = as_antennas(samples)
        if len(array) != self.antennas:
            raise InputError(f"expected samples of {self.antennas} antennas, not {len(array)}")
        if self._ended:
            raise InputError("the stream is finished; a new one needs a new Receiver")
        for first in range(0, array.shape[1], _PIECE):
            self._hold.append(array[:, first : first + _PIECE])
            next(self._procedure)
        return self._take_output()

    def finish(self) -> list[Packet]:
        """End the stream and return the packets still held."""
        self._ended = True
        next(self._procedure, None)
        return self._take_output()

    def _take_output(self) -> list[Packet]:
        output, self._output = self._output, []
        self.packet_ends, self._ends = self._ends, []
        return output

    def _wait(self, stop: int) -> Waiting[int]:
        """Pause until the samples before `stop` are held. Return `stop`, or an earlier end."""
        while self._hold.end < stop and not self._ended:
            yield
        return min(stop, self._hold.end)

    def _receive(self) -> Waiting[None]:
        position = 0
        while (found := (yield from self._search(position))) is not None:
            lost_at = yield from self._follow(found)
            self._publish(dataclasses.replace(self.status, locked=False))
            position = max(lost_at, found.start.position)

    def _pause(self, unit: int) -> int:
        """Count a vain attempt, and return how many samples to let pass before the next."""
        self._failures = min(self._failures + 1, 32)
        return min(unit << self._failures >> 1, self._longest_pause)

    def _search(self, position: int) -> Waiting[_Candidate | None]:
        waveform, next_attempt = self.link.waveform, position
        history = 2 * (self._longest_pause + self.link.frame_length)
        while (
            stop := (yield from self._wait(position + self._window))
        ) >= position + 8 * self._period:
            self._hold.release(position - history)
            window = self._hold.read(position, stop)
            step = self._window
            if not detection_score(window, waveform) > DETECTION_SCORE:
                next_attempt, self._failures = position, 0
            elif _rises(window):
                step //= 4
            elif position >= next_attempt:
                self.signal_seen = True
                if (found := (yield from self._acquire(position))) is not None:
                    return found
                next_attempt = position + self._pause(self._window)
            position += step
        return None

    def _acquire(self, position: int, needed: float | None = None) -> Waiting[_Candidate | None]:
        """Return the first acquisition from `position` that decodes a new packet, or the `needed`.

        Failing that, a search settles for the one whose pilots are clearest.
        """
        waveform = self.link.waveform
        clearest: _Candidate | None = None
        stops = set()
        for blocks in acquisition_sizes(waveform):
            length = (blocks + 1) * self._period * max(1, self._window // (64 * self._period))
            stop = yield from self._wait(position + length)
            if stop in stops or stop < position + 4 * self._period:
                continue
            stops.add(stop)
            window = self._hold.read(position, stop).copy()
            timing = find_timing(window, waveform)
            for acquisition in acquire(window, waveform, timing) if timing.found else ():
                found = yield from self._try(acquisition.tracker_start(waveform, position))
                if needed is not None:
                    if any(abs(place - needed) < self._packet_length / 2 for place in found.passed):
                        return found
                elif found.passed:
                    return found
                elif found.score > (clearest.score if clearest else CERTAIN_SCORE):
                    clearest = found
        return clearest

    def _try(self, start: TrackerStart) -> Waiting[_Candidate]:
        """Align the frames by their pilots, and let the packets' checks judge the acquisition."""
        link, hold = self.link, self._hold
        sides: list[list[tuple[Array, Array]]] = [[], []]
        for backward, pieces in zip((True, False), sides):
            tracker = Tracker(link.waveform, start, self.equaliser, self.forgetting, backward)
            while sum(len(piece[0]) for piece in pieces) < _PILOT_BLOCKS // 2:
                yield from self._wait(tracker.needed[1])
                pieces.append(tracker.advance(hold.read(*tracker.needed)))
        before = [(symbols[::-1], sinr[::-1]) for symbols, sinr in sides[0][::-1]]
        symbols, sinr = (np.concatenate(parts) for parts in zip(*before, *sides[1]))
        alignments = find_alignments(symbols, sinr, link, count=3)
        lead = sum(len(piece[0]) for piece in before)
        first: _Candidate | None = None
        for alignment in alignments[: 1 if alignments[0].score > CERTAIN_SCORE else None]:
            place = (alignment.place + lead) % link.frame_blocks
            found = _Candidate(aligned_start(start, alignment), place, alignment.score, [])
            lock = self._lock(found, start.position - link.frame_length - 256 * self._period)
            while lock.position < start.position + link.frame_length:
                yield from self._wait(lock.tracker.needed[1])
                if (frames := lock.advance()) is not None:
                    middles = self._middles(frames)[frames.passed]
                    found.passed.extend(middles[middles > self._done_until])
            if found.passed:
                return found
            first = first or found
        assert first is not None
        return first

    def _lock(self, found: _Candidate, since: int = 0) -> Lock:
        since = max(since, int(self._done_until), self._hold.start)
        return Lock(
            self._decoder,
            self._hold,
            found.start,
            found.place,
            since,
            self.equaliser,
            self.forgetting,
        )

    def _middles(self, frames: Frames) -> Array:
        """Return the stream index of the middle of each packet."""
        frame, slot = np.divmod(np.arange(len(frames.passed)), self.link.frame_packets)
        return frames.position + frame * self.link.frame_length + (slot + 0.5) * self._packet_length

    def _follow(self, found: _Candidate) -> Waiting[int]:
        """Decode until the lock is lost, and return where to search from."""
        link = self.link
        lock, estimates = self._adopt(found)
        next_rescue = 0.0
        while lock.tracker.healthy:
            if (yield from self._wait(lock.tracker.needed[1])) <= lock.position:
                break
            self._hold.release(lock.position - link.frame_length)
            lock.tracker.forgetting = self.forgetting
            estimates.append(_status_of(lock.tracker))
            if (frames := lock.advance()) is None:
                continue
            if all(frames.passed):
                self._deliver(frames, estimates)
                continue
            for frame in self._each_frame(frames):
                # Frames from before the acquisition may hold anything.
                judged = frame.position + link.frame_length // 2 > lock.start.position
                if not any(frame.passed) and not still_aligned(frame.symbols, frame.sinr, link):
                    if judged:
                        return frame.position + link.frame_length // 2
                    continue
                failed = self._middles(frame)[np.logical_not(frame.passed)]
                failed = failed[failed > max(self._done_until, next_rescue)]
                if len(failed) and failed[0] > self._packet_length / 2:
                    at = max(int(failed[0] - self._packet_length / 2), self._hold.start)
                    rescue = yield from self._acquire(at, needed=failed[0])
                    pause = self._pause(link.frame_length)
                    next_rescue = failed[0] + (1 if rescue else pause)
                    if rescue is not None:
                        self._failures = 0
                        early = self._middles(frame) < failed[0]
                        passed = list(early & frame.passed)
                        self._deliver(dataclasses.replace(frame, passed=passed), estimates)
                        lock, estimates = self._adopt(rescue)
                        break
                self._deliver(frame, estimates)
        return lock.position

    def _adopt(self, found: _Candidate) -> tuple[Lock, list[Status]]:
        lock = self._lock(found)
        self.acquisitions += 1
        self._publish(_status_of(lock.tracker))
        return lock, []

    def _each_frame(self, frames: Frames) -> Iterator[Frames]:
        link = self.link
        for index in range(len(frames.symbols) // link.frame_blocks):
            blocks = slice(index * link.frame_blocks, (index + 1) * link.frame_blocks)
            slots = slice(index * link.frame_packets, (index + 1) * link.frame_packets)
            yield Frames(
                frames.position + index * link.frame_length,
                frames.symbols[blocks],
                frames.sinr[blocks],
                frames.passed[slots],
                frames.packets[slots],
            )

    def _deliver(self, frames: Frames, estimates: list[Status]) -> None:
        """Hand out the new packets, and publish the latest of `estimates` that the frames cover."""
        end = frames.position + len(frames.symbols) * self._period
        middles = self._middles(frames)
        for middle, passed, packet in zip(middles.tolist(), frames.passed, frames.packets):
            # Two locks agree on a packet's place only to within a block, so numbers settle that.
            if not passed or middle < self._done_until - self._period:
                continue
            last = self._last
            if packet is not None:
                near = middle < self._done_until + self._period
                if not (
                    near
                    and last
                    and last.transfer == packet.transfer
                    and packet.sequence <= last.sequence
                ):
                    self._output.append(packet)
                    self._ends.append(middle + self._packet_length / 2)
                    self._last = packet
            self._done_until = max(self._done_until, middle + self._packet_length / 2)
        covered = None
        while estimates and (estimates[0].position or 0) <= end:
            covered = estimates.pop(0)
        if covered is not None:
            self._publish(covered)
        if self.on_symbols:
            self.on_symbols(frames.symbols)

    def _publish(self, status: Status) -> None:
        self.status = status
        if self.on_status:
            self.on_status(status)


def _rises(window: Array) -> bool:
    """Tell whether a signal begins inside the window, and so fills only part of it."""
    quarter = window.shape[1] // 4
    return bool(window[:, :quarter].var(axis=1).sum() < 0.6 * window[:, quarter:].var(axis=1).sum())
