"""Put a file together from its packets."""

import bisect
from typing import IO

from .format import Packet


class Reassembler:
    """Writes each packet of one transfer at its own offset of a seekable, empty `file`.

    A lost packet leaves zeros. A repeat of the transfer fills what the first pass lost.
    """

    def __init__(self, file: IO[bytes], packet_size: int) -> None:
        self.transfer: int | None = None
        self.packets_ok = 0
        self.bytes_ok = 0
        self.size: int | None = None
        """The file's length, once its last packet has come."""
        self._file = file
        self._packet_size = packet_size
        self._position = 0
        # The received sequence numbers as ascending start, stop, start, stop: flat in memory.
        self._edges: list[int] = []

    def add(self, packet: Packet) -> bool:
        """Store a packet. Return False, and store nothing, if it belongs to another transfer."""
        if self.transfer is None:
            self.transfer = packet.transfer
        offset = packet.sequence * self._packet_size
        end = offset + len(packet.payload)
        if packet.transfer != self.transfer or (self.size is not None and end > self.size):
            return False
        edges = self._edges
        index = bisect.bisect_right(edges, packet.sequence)
        if index % 2:
            return True
        if offset != self._position:
            self._file.seek(offset)
        self._file.write(packet.payload)
        self._position = end
        self.packets_ok += 1
        self.bytes_ok += len(packet.payload)
        if packet.last:
            self.size = end
        edges[index:index] = (packet.sequence, packet.sequence + 1)
        for joint in (index + 1, index - 1):
            if 0 < joint < len(edges) - 1 and edges[joint] == edges[joint + 1]:
                del edges[joint : joint + 2]
        return True

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The (start, stop) byte ranges lost before the furthest packet received."""
        bounds = [edge * self._packet_size for edge in (0, *self._edges[:-1])]
        return [(start, stop) for start, stop in zip(bounds[::2], bounds[1::2]) if stop > start]

    @property
    def packets_lost(self) -> int:
        """The packets known to be missing. A missing end counts as one, though it may be more."""
        reached = self._edges[-1] if self._edges else 0
        return reached - self.packets_ok + (self.size is None)

    @property
    def complete(self) -> bool:
        return self.packets_lost == 0
