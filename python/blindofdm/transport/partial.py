"""A named file while it comes, kept on disk so that memory is flat and a later run can go on."""

import hashlib
import os
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from ..packets.format import Packet
from .erasure import ROWS, Groups, can_repair, decode
from .services import Manifest

# The state's file: this header, a byte for each sequence number that is 1 once its packet has come,
# and the repair packets in their order.
_HEADER, _MAGIC = struct.Struct(">8s32sQH"), b"bofdm\0\0\1"
_READ_BYTES = 1 << 18


class _Disk:
    """A file with no buffer, so that `kill -9` loses nothing. What was never written reads 0."""

    def __init__(self, path: str) -> None:
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
        self.file = open(os.open(path, flags, 0o666), "r+b", buffering=0)  # noqa: SIM115

    def read(self, offset: int, length: int) -> bytes:
        self.file.seek(offset)
        return self.file.read(length).ljust(length, b"\0")

    def write(self, offset: int, data: bytes) -> None:
        self.file.seek(offset)
        while data:  # a disk that fills takes a part, and then refuses
            data = data[self.file.write(data) :]


class PartialFile:
    """Each packet's bytes at their own offset of `stem`.partial, and the rest in `stem`.resume.

    It counts as a `Reassembler` does. `on_data` gets the data packets in order, as far as there is
    no gap. If all have come and the hash is not the manifest's, it sets `doubt` and begins again.
    """

    def __init__(
        self, manifest: Manifest, stem: str, on_data: Callable[[Packet], None] | None = None
    ) -> None:
        self.manifest, self.size, self._on_data = manifest, manifest.size, on_data
        self.path, self._state_path = f"{stem}.partial", f"{stem}.resume"
        self.complete, self.doubt = False, ""
        self.packets_repaired = 0
        self._final_gaps: list[tuple[int, int]] | None = None
        self._packets, self._size = manifest.packets, manifest.packet_size
        self._groups, resumed = Groups(self._packets), os.path.exists(self.path)
        self._data, self._state = _Disk(self.path), _Disk(self._state_path)
        magic, sha256, size, packet_size = _HEADER.unpack(self._state.read(0, _HEADER.size))
        if not (resumed and packet_size and (magic, sha256, size) == self._header[:3]):
            self._reset([(0, self.size)])
        elif packet_size != self._size:
            self._reset(self._gaps_of(packet_size))
        self._count()
        self.packets_resumed = self.packets_ok
        self._settle()

    @property
    def packets_lost(self) -> int:
        return self._packets - self.packets_ok

    @property
    def packets_needed(self) -> int:
        """The fewest more packets, of data or repair, that could complete it."""
        return self._needed

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The (start, stop) byte ranges that are missing."""
        return self._gaps_of(self._size) if self._final_gaps is None else self._final_gaps

    def add(self, packet: Packet) -> bool:
        """Store a data or repair packet. Return False if it is not needed, or does not fit."""
        sequence, groups = packet.sequence, self._groups
        body = packet.payload[1:] if packet.service else packet.payload
        if packet.service:
            fits = groups.first_repair <= sequence < groups.places and len(body) == self._size
        else:
            fits = sequence < self._packets and len(body) == self._length(sequence)
        if self.complete or not fits or self._has(sequence):
            return False
        group = groups.group_of(sequence)
        if packet.service and not (self._lacks[group] and can_repair()):
            return False
        self._store(sequence, body)
        if self._lacks[group]:
            self._lacks[group] -= 1
            self._needed -= 1
        if sequence == self._hashed or not self._needed:
            self._settle()
        return True

    def salvage(self) -> None:
        """Repair the groups that have enough, although others do not."""
        for group in np.flatnonzero(self._lacks == 0).tolist() if self.packets_lost else ():
            self._repair(group)

    def rest(self) -> Iterator[Packet]:
        """Return the data packets beyond the first gap."""
        later = filter(self._has, range(self._hashed, self._packets))
        return (self._packet(at, self._load(at)) for at in later)

    def close(self) -> None:
        if self._final_gaps is None:
            self._final_gaps = self.gaps
            self._data.file.close()
            self._state.file.close()

    def discard(self) -> None:
        """Remove what is kept for a later run."""
        self.close()
        for path in self.path, self._state_path:
            with suppress(FileNotFoundError):
                os.remove(path)

    @property
    def _header(self) -> tuple[bytes, bytes, int, int]:
        return _MAGIC, self.manifest.sha256, self.size, self._size

    def _length(self, sequence: int) -> int:
        return min(self._size, self.size - sequence * self._size)

    def _packet(self, sequence: int, data: bytes) -> Packet:
        last = sequence == self._packets - 1
        return Packet(self.manifest.transfer, sequence, last, data[: self._length(sequence)])

    def _marks(self, first: int, count: int) -> bytes:
        return self._state.read(_HEADER.size + first, count)

    def _has(self, sequence: int) -> bool:
        return self._marks(sequence, 1) == b"\1"

    def _place(self, sequence: int) -> tuple[_Disk, int]:
        if (repair := sequence - self._groups.first_repair) < 0:
            return self._data, sequence * self._size
        return self._state, _HEADER.size + self._groups.places + repair * self._size

    def _load(self, sequence: int) -> bytes:
        disk, offset = self._place(sequence)
        return disk.read(offset, self._size)

    def _store(self, sequence: int, body: bytes) -> None:
        disk, offset = self._place(sequence)
        disk.write(offset, body)
        self._state.write(_HEADER.size + sequence, b"\1")
        if disk is self._data:
            self.packets_ok += 1
            self.bytes_ok += len(body)

    def _gaps_of(self, packet_size: int) -> list[tuple[int, int]]:
        packets, before = -(-self.size // packet_size), b"\1"
        edges: list[int] = []
        for first in range(0, packets, _READ_BYTES):
            marks = before + self._marks(first, min(_READ_BYTES, packets - first))
            edges += (first + np.flatnonzero(np.diff(np.frombuffer(marks, np.uint8) == 1))).tolist()
            before = marks[-1:]
        offsets = [min(edge * packet_size, self.size) for edge in [*edges, packets]]
        return list(zip(offsets[::2], offsets[1::2]))

    def _reset(self, gaps: list[tuple[int, int]]) -> None:
        """Begin a state with only the data outside `gaps`, and the zeros that fill the last row."""
        self._state.file.truncate(0)
        if os.fstat(self._data.file.fileno()).st_size > self.size:
            self._data.file.truncate(self.size)
        edges = [0, *(edge for gap in gaps for edge in gap), self.size]
        runs = [
            (
                -(-start // self._size),
                -(-stop // self._size) if stop == self.size else stop // self._size,
            )
            for start, stop in zip(edges[::2], edges[1::2])
        ]
        for first, stop in [*runs, (self._packets, self._groups.first_repair)]:
            for at in range(first, stop, _READ_BYTES):
                self._state.write(_HEADER.size + at, b"\1" * min(stop - at, _READ_BYTES))
        self._state.write(0, _HEADER.pack(*self._header))

    def _count(self) -> None:
        groups, self.packets_ok = self._groups, self._packets - self._groups.first_repair
        lacks = np.full(groups.count, groups.data_rows, np.int16)
        for row in range(ROWS):
            marks = np.frombuffer(self._marks(row * groups.count, groups.count), np.uint8) == 1
            if marks.any() and (row < groups.data_rows or can_repair()):
                lacks -= np.roll(marks, groups.shifts[row])
                self.packets_ok += int(marks.sum()) * (row < groups.data_rows)
        self._lacks = np.maximum(lacks, 0)
        self._needed, last = int(self._lacks.sum()), self._packets - 1
        unfilled = (self._size - self._length(last)) * self._has(last)
        self.bytes_ok = self.packets_ok * self._size - unfilled
        self._hash, self._hashed = hashlib.sha256(), 0

    def _repair(self, group: int) -> None:
        groups = self._groups
        data = [groups.sequence_of(row, group) for row in range(groups.data_rows)]
        if missing := [row for row, sequence in enumerate(data) if not self._has(sequence)]:
            every = ((row, groups.sequence_of(row, group)) for row in range(ROWS))
            rows = decode({row: self._load(at) for row, at in every if self._has(at)}, len(data))
            for row in missing:
                self._store(data[row], rows[row][: self._length(data[row])])
            self.packets_repaired += len(missing)

    def _settle(self) -> None:
        """Hash as far as there is no gap. Repair comes last, as a radio would not wait for it."""
        if not self._needed:
            self.salvage()
        while self._hashed < self._packets and self._has(self._hashed):
            first, size = self._hashed, self._size
            marks = self._marks(first, min(_READ_BYTES // size, self._packets - first))
            self._hashed += len(marks) - len(marks.lstrip(b"\1"))
            data = self._data.read(first * size, min(self._hashed * size, self.size) - first * size)
            self._hash.update(data)
            if self._on_data:
                for at in range(self._hashed - first):
                    self._on_data(self._packet(first + at, data[at * size : (at + 1) * size]))
        if self._hashed == self._packets:
            self.complete = self._hash.digest() == self.manifest.sha256
            if not self.complete:
                self.doubt = (
                    "not the file that was announced: all of it came, but its hash differed"
                )
                self._reset([(0, self.size)])
                self._count()
