"""The streaming blind receiver: search, follow, and search again when the lock is lost.

The procedure is one generator that pauses whenever it needs samples that have not come. Every
decision therefore rests on the same samples however the input is cut into calls.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from ..acquisition.alignment import still_aligned
from ..arrays import MAX_ANTENNAS, Array, as_antennas
from ..blas import one_blas_thread
from ..dsp.hold import SampleHold, Waiting
from ..errors import InputError
from ..packets.decoder import FrameDecoder, noise_explains_loss
from ..packets.format import Packet
from ..packets.layout import Link, check_blind_reception
from ..tracking.tracker import EQUALISERS, Tracker, check_forgetting
from ..waveform.description import one_of, whole_number
from .lock import Frames, FrontEnd, Lock
from .search import Candidate, Search

_PIECE = 1 << 16  # samples taken in at a time, so that memory is flat for any size of call
_HEALTHY_RUN = 4  # packets in a row that show a lock to be sound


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
        self.on_status, self.on_symbols = on_status, on_symbols
        self.status = Status()
        self.acquisitions = 0
        self.packet_ends: list[float] = []
        """The stream index at which each packet of the last call's result ends."""

        self._hold = SampleHold(self.antennas)
        self._front = FrontEnd(
            self._hold, FrameDecoder(link), self.equaliser, check_forgetting(forgetting)
        )
        self._search = Search(self._front)
        self._output: list[Packet] = []
        self._ends: list[float] = []
        self._estimates: list[Status] = []  # that no decoded frame has reached yet
        self._last: Packet | None = None
        self._done_until = 0.0  # where the last packet that passed ends
        self._run = 0
        self._procedure = self._receive()

    @property
    def forgetting(self) -> float | None:
        return self._front.forgetting

    @forgetting.setter
    def forgetting(self, value: float | None) -> None:
        self._front.forgetting = check_forgetting(value)

    @property
    def signal_seen(self) -> bool:
        """Whether anything with this waveform's guard has been detected, decodable or not."""
        return self._search.signal_seen

    @property
    def foreign_version(self) -> int | None:
        """The link format version of any packet that passed its check but is not ours to read."""
        return self._front.decoder.unpacker.foreign_version

    def push(self, samples: ArrayLike) -> list[Packet]:
        """Take more samples and return the packets that they complete."""
        array = as_antennas(samples)
        if len(array) != self.antennas:
            raise InputError(f"expected samples of {self.antennas} antennas, not {len(array)}")
        if self._hold.ended:
            raise InputError("the stream is finished; a new one needs a new Receiver")
        with one_blas_thread:
            for first in range(0, array.shape[1], _PIECE):
                self._hold.append(array[:, first : first + _PIECE])
                next(self._procedure)
        return self._take_output()

    def finish(self) -> list[Packet]:
        """End the stream and return the packets still held."""
        self._hold.ended = True
        with one_blas_thread:
            next(self._procedure, None)
        return self._take_output()

    def _take_output(self) -> list[Packet]:
        output, self._output = self._output, []
        self.packet_ends, self._ends = self._ends, []
        return output

    def _receive(self) -> Waiting[None]:
        position = 0
        while (found := (yield from self._search.find(position, self._done_until))) is not None:
            lost_at = yield from self._follow(self._adopt(found))
            self._publish(dataclasses.replace(self.status, locked=False))
            position = max(lost_at, found.start.position)

    def _adopt(self, found: Candidate) -> Lock:
        lock = Lock(self._front, found.start, found.place, self._done_until)
        self.acquisitions += 1
        self._estimates, self._run = [], 0
        if found.passed:
            self._search.encourage()
        self._publish(_status_of(lock.tracker))
        return lock

    def _follow(self, lock: Lock) -> Waiting[int]:
        """Decode until the lock is lost, and return where to search from."""
        link, hold = self.link, self._hold
        while (
            lock.tracker.healthy and (yield from hold.wait(lock.tracker.needed[1])) > lock.position
        ):
            unneeded = max(self._done_until, lock.position - self._search.history)
            hold.release(int(min(unneeded, lock.position)) - link.frame_length)
            self._estimates.append(_status_of(lock.tracker))
            if (frames := lock.advance()) is None:
                continue
            if all(frames.passed):
                self._deliver(frames)
                continue
            for frame in frames.one_by_one():
                middle = (frame.position + frame.end) // 2
                if not any(frame.passed) and not still_aligned(frame.symbols, frame.sinr, link):
                    if middle > lock.start.position:
                        return middle
                    continue  # before the acquisition, anything may lie
                if (better := (yield from self._rescue(frame))) is not None:
                    lock = better
                    break
        return lock.position

    def _rescue(self, frame: Frames) -> Waiting[Lock | None]:
        """Deliver a frame, or return a new lock that also decodes its first failed packet.

        The pilots are right, but other carriers may have slipped as a fade passed over them.
        """
        link = self.link
        places = enumerate(zip(frame.middles, frame.passed))
        failed = [(slot, at) for slot, (at, ok) in places if not ok and at > self._done_until]
        if failed:
            slot, middle = failed[0]
            start = int(middle - link.packet_length / 2)
            hopeful = not noise_explains_loss(frame.sinr, link)
            if self._search.may_attempt(start, hopeful):
                start = max(start, self._hold.start)
                found = yield from self._search.acquire(start, self._done_until, needed=middle)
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
                self._output.append(packet)
                self._ends.append(middle + half)
                self._last = packet
            self._done_until = max(self._done_until, middle + half)
        if self._run >= _HEALTHY_RUN:
            self._search.encourage()
        reached = [each for each in self._estimates if (each.position or 0) <= frames.end]
        if reached:
            del self._estimates[: len(reached)]
            self._publish(reached[-1])
        self._observe(frames)

    def _observe(self, frames: Frames) -> None:
        if self.on_symbols:
            self.on_symbols(frames.symbols)

    def _repeats(self, packet: Packet) -> bool:
        last = self._last
        return bool(last and last.transfer == packet.transfer and packet.sequence <= last.sequence)

    def _publish(self, status: Status) -> None:
        self.status = status
        if self.on_status:
            self.on_status(status)
