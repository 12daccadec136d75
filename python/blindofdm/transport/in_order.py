"""What `rx` writes to a pipe: each transfer's bytes in order, and one transfer after another."""

import heapq
import os
import tempfile
from collections.abc import Callable, Iterable
from typing import IO, cast

from ..packets.format import Packet
from .dispatch import Dispatcher
from .partial import PartialFile
from .reassembly import Reassembler
from .services import Manifest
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
    """One transfer, with the packets that wait for their turn. `stored` is that of a named one."""

    def __init__(
        self, writer: "InOrder", parts: Reassembler, source: "Transfer | _PipedNamed"
    ) -> None:
        self._writer, self.parts, self._source = writer, parts, source
        self.stored: PartialFile | None = None
        self.next = 0
        self.held: list[Packet] = []  # a heap

    @property
    def doubt(self) -> str:
        return self._source.doubt

    @property
    def whole(self) -> bool:
        return self.parts.complete and not self.doubt

    def add(self, packet: Packet) -> None:
        if packet.sequence >= self.next:
            heapq.heappush(self.held, packet)
            self._writer.enqueue(self, packet)

    def end(self) -> None:
        self._writer.retire(self, self._source.whole and not self.doubt)


class _PipedNamed:
    """Gathers a named file in a scratch folder, and passes on its data as far as there is no gap.

    Unless it `waits`, data goes on as it comes.
    """

    def __init__(
        self, manifest: Manifest, waits: bool, open_file: Callable[["_PipedNamed"], PipedFile]
    ) -> None:
        self._scratch, self._waits = tempfile.TemporaryDirectory(), waits
        self._file, self._passed, self._ended = open_file(self), -1, False
        stem = os.path.join(self._scratch.name, "file")
        self._stored = self._file.stored = PartialFile(manifest, stem, self._pass_on)

    @property
    def doubt(self) -> str:
        return self._stored.doubt

    @property
    def whole(self) -> bool:
        return self._stored.complete

    def add(self, packet: Packet) -> None:
        if self._ended:
            return
        if self._stored.add(packet) and not (self._waits or packet.service):
            self._pass_on(packet)
        if self.whole or self.doubt:
            self.end()

    def end(self) -> None:
        if not self._ended:
            self._ended = True
            self._stored.salvage()
            for packet in self._stored.rest():
                self._pass_on(packet)
            self._stored.close()
            self._scratch.cleanup()
            self._file.end()

    def _pass_on(self, packet: Packet) -> None:
        if packet.sequence > self._passed:
            self._passed = packet.sequence
            self._file.add(packet)


class InOrder:
    """Writes packets as they come, with zeros for lost ones.

    If `patient`, or if a manifest promises repair, what follows a gap waits for that to be filled,
    or for `flush`.
    """

    def __init__(self, pipe: IO[bytes], packet_size: int, patient: bool) -> None:
        self._pipe, self._packet_size, self._patient = pipe, packet_size, patient
        sorter = Sorter(self._open, most_packets=_MOST_COMPARED)
        self._dispatcher = Dispatcher(sorter, self._open_named)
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
            one.parts.gaps or one.doubt for one in self._unfinished
        )

    @property
    def done(self) -> bool:
        """Whether nothing more can be written of the first transfer."""
        return self.first is not None and self.first.parts.size is not None

    @property
    def packets_unused(self) -> int:
        """The service packets that were of no file, such as a call sign."""
        return self._dispatcher.unused

    def deliver(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            self._dispatcher.add(packet)
        self._pipe.flush()

    def flush(self) -> None:
        """Write all that waits. Nothing more is written of the named files."""
        self._dispatcher.end()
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

    def _open_named(self, manifest: Manifest) -> _PipedNamed:
        return _PipedNamed(manifest, self._patient or bool(manifest.repair), self._open)

    def _open(self, transfer: Transfer | _PipedNamed) -> PipedFile:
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
