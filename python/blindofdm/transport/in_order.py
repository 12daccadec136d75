"""What `rx` writes to a pipe: each transfer's bytes in order, and one transfer after another."""

import heapq
from collections.abc import Iterable
from typing import IO, cast

from ..packets.format import Packet
from .reassembly import Reassembler
from .sorting import Sorter
from .transfer import Transfer

_MOST_HELD = 1 << 26  # bytes that wait behind a gap for a repeat to fill it
_PACKET_COST = 200  # bytes of memory beside its payload
_MOST_COMPARED = 1 << 22  # packets of a transfer, at 8 bytes each: a live one may never end
_ZEROS = 1 << 20  # for a gap in a live stream, at most: a listener may join hours late


class _Forward:
    """One transfer's part of a pipe, as a file in which to seek is to write zeros."""

    def __init__(self, pipe: IO[bytes], long_gaps: bool) -> None:
        self._pipe, self._long_gaps, self._position = pipe, long_gaps, 0

    def seek(self, offset: int) -> None:
        if self._long_gaps or offset - self._position <= _ZEROS:
            while self._position < offset:
                self.write(bytes(min(offset - self._position, _ZEROS)))
        self._position = offset

    def write(self, data: bytes) -> None:
        self._position += self._pipe.write(data)


class PipedFile:
    """One transfer, with the packets that wait for their turn."""

    def __init__(self, writer: "InOrder", parts: Reassembler, transfer: Transfer) -> None:
        self._writer, self.parts, self._transfer = writer, parts, transfer
        self.next = 0
        self.held: list[Packet] = []  # a heap

    @property
    def doubtful(self) -> bool:
        return self._transfer.doubtful

    @property
    def whole(self) -> bool:
        return self.parts.complete and not self.doubtful

    def add(self, packet: Packet) -> None:
        if packet.sequence >= self.next:
            heapq.heappush(self.held, packet)
            self._writer.enqueue(self, packet)

    def end(self) -> None:
        self._writer.retire(self, self._transfer.whole)


class InOrder:
    """Writes packets as they come, with zeros for lost ones.

    If `patient`, what follows a gap waits for a repeat to fill it, or for `flush`.
    """

    def __init__(self, pipe: IO[bytes], packet_size: int, patient: bool) -> None:
        self._pipe, self._packet_size, self._patient = pipe, packet_size, patient
        self._sorter = Sorter(self._open, most_packets=_MOST_COMPARED)
        self.first: PipedFile | None = None
        self.latest: PipedFile | None = None
        self.transfers = self._incomplete = self._held = 0
        self._unfinished: set[PipedFile] = set()
        self._queue: dict[PipedFile, None] = {}  # those that have more to write, oldest first

    @property
    def incomplete(self) -> int:
        """The transfers that are not whole."""
        return self._incomplete + sum(not one.whole for one in self._unfinished)

    @property
    def wrote_gaps(self) -> bool:
        """Whether what has been written so far has bytes missing or in doubt."""
        return bool(self._incomplete) or any(
            one.parts.gaps or one.doubtful for one in self._unfinished
        )

    @property
    def done(self) -> bool:
        """Whether nothing more can be written of the first transfer."""
        return self.first is not None and self.first.parts.size is not None

    def deliver(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            self._sorter.add(packet)
        self._pipe.flush()

    def flush(self) -> None:
        """Write all that waits."""
        self._sorter.flush()
        self._release(0)
        self._pipe.flush()

    def enqueue(self, file: PipedFile, packet: Packet) -> None:
        self._queue[file] = None
        self._held += len(packet.payload) + _PACKET_COST
        self._release(_MOST_HELD if self._patient else 0)

    def retire(self, file: PipedFile, all_came: bool) -> None:
        if file in self._queue and not all_came:
            self._release(0)
        self._unfinished.remove(file)
        self._incomplete += not all_came or bool(file.parts.gaps)

    def _open(self, transfer: Transfer) -> PipedFile:
        forward = cast(IO[bytes], _Forward(self._pipe, self._patient))
        file = PipedFile(self, Reassembler(forward, self._packet_size), transfer)
        self.first, self.latest, self.transfers = self.first or file, file, self.transfers + 1
        self._unfinished.add(file)
        return file

    def _release(self, most_held: int) -> None:
        while self._queue:
            file, forced = next(iter(self._queue)), self._held > most_held
            if file.held and (forced or file.held[0].sequence <= file.next):
                packet = heapq.heappop(file.held)
                self._held -= len(packet.payload) + _PACKET_COST
                file.parts.add(packet)
                file.next = packet.sequence + 1
            elif not file.held and (forced or file.parts.size is not None):
                del self._queue[file]
            else:
                return
