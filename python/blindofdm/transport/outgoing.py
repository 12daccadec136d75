"""A file as packets: its data, its repair, and a manifest every so often."""

import hashlib
import itertools
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import IO

from ..errors import InputError
from ..packets.format import SEQUENCES, Packet
from .erasure import FOREVER, ROWS, Groups, encode, repair_count
from .services import MOST_FILE_PACKETS, Manifest, Repair, Service

LONGEST_INTERVAL = 127  # packets between two manifests
_READ_BYTES = 1 << 20  # at a time, which keeps memory flat


def has_size(file: IO[bytes]) -> bool:
    """Tell a file from a pipe, and from a device, which has bytes beyond its size."""
    with suppress(OSError):
        start = file.tell()
        file.seek(0, os.SEEK_END)
        endless = bool(file.read(1))
        file.seek(start)
        return not endless
    return False


class OutgoingFile:
    """The packets of a seekable `file` from where it stands, with `repair` more for each one.

    The file is read once at the start, for its hash, and again as the packets are taken.
    """

    def __init__(self, file: IO[bytes], name: str, packet_size: int, repair: float = 0) -> None:
        if not has_size(file):
            raise InputError(f"{name or 'the file'} has no fixed size: send it as a stream")
        self._file, self._start, self._repair = file, file.tell(), repair
        self._name, self._size = name or "the file", file.seek(0, os.SEEK_END) - self._start
        if self._size > MOST_FILE_PACKETS * packet_size:
            raise InputError(
                f"the file needs more than {MOST_FILE_PACKETS} packets: raise the packet size"
            )
        digest = hashlib.sha256()
        for offset in range(0, self._size, _READ_BYTES):
            digest.update(self._read(offset, _READ_BYTES))
        packet_size = min(packet_size, max(self._size, 1))
        promise = Repair.FOREVER if repair == FOREVER else Repair.SOME if repair else Repair.NONE
        self.manifest = Manifest(name, self._size, digest.digest(), packet_size, promise)
        self._groups, self._transfer = Groups(self.manifest.packets), self.manifest.transfer
        self.sent = 0
        """The data and repair packets that have been taken."""

    def __iter__(self) -> Iterator[Packet]:
        packets = self.manifest.packets
        most = None if self._repair == FOREVER else packets + repair_count(self._repair, packets)
        # A short file gets several manifests, and a long one pays little for them.
        interval = min(math.ceil(2 * math.sqrt(packets)), LONGEST_INTERVAL)
        for index, packet in enumerate(itertools.islice(self._passes(), most)):
            if index % interval == 0:
                yield self.manifest.packet(index % SEQUENCES)
            self.sent += 1
            yield packet
        yield self.manifest.packet(self.sent % SEQUENCES)

    def _passes(self) -> Iterator[Packet]:
        size, packets = self.manifest.packet_size, self.manifest.packets
        while True:
            for sequence in range(packets):
                data = self._read(sequence * size, size)
                yield Packet(self._transfer, sequence, sequence == packets - 1, data)
            for row in range(self._groups.data_rows, ROWS):
                yield from self._repair_row(row)

    def _repair_row(self, row: int) -> Iterator[Packet]:
        """The code works on each byte alone, so one call serves a strip of neighbouring groups."""
        groups, size = self._groups, self.manifest.packet_size
        width = max(_READ_BYTES // (groups.data_rows * size), 1)
        for first in range(row * groups.count, (row + 1) * groups.count, width):
            count, group = min(width, (row + 1) * groups.count - first), groups.group_of(first)
            strip = [self._strip(data_row, group, count) for data_row in range(groups.data_rows)]
            (coded,) = encode(strip, [row])
            for index in range(count):
                body = coded[index * size : (index + 1) * size]
                yield Service.FILE_REPAIR.packet(self._transfer, first + index, body)

    def _strip(self, row: int, group: int, count: int) -> bytes:
        """Return a row's packets of `count` groups from `group` on, which may wrap round."""
        groups, size = self._groups, self.manifest.packet_size
        first = groups.sequence_of(row, group)
        unwrapped = min(count, (row + 1) * groups.count - first)
        runs = (first, unwrapped), (row * groups.count, count - unwrapped)
        return b"".join(self._read(at * size, n * size).ljust(n * size, b"\0") for at, n in runs)

    def _read(self, offset: int, most: int) -> bytes:
        if (length := min(most, self._size - offset)) <= 0:
            return b""
        self._file.seek(self._start + offset)
        if len(data := self._file.read(length)) < length:
            raise InputError(f"{self._name} became shorter while it was being sent")
        return data
