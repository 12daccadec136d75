"""Put a file together from its packets."""

import bisect
from dataclasses import dataclass
from typing import IO

from ..packets.format import Packet
from .fingerprints import fingerprint

_COMPARED = 1024  # packets, the first to come; files that differ mostly do so early


@dataclass
class _Run:
    """Packets `first` to before `stop` have come, and fill the bytes from `offset` to `end`."""

    first: int
    stop: int
    offset: int
    end: int


class Reassembler:
    """Writes each packet of one transfer at its own offset of a seekable, empty `file`.

    A lost packet leaves zeros, as many as the longest that came. A repeat of the transfer fills
    what the first pass lost, up to a packet that shows it to be another file or cut otherwise.
    `packet_size` stands for the sender's until a packet shows that.
    """

    def __init__(self, file: IO[bytes], packet_size: int) -> None:
        self.transfer: int | None = None
        self.packets_ok = 0
        self.bytes_ok = 0
        self.size: int | None = None
        """The file's length, once its last packet has come."""
        self._file = file
        self._packet_size, self._longest = packet_size, 0
        self._position = 0
        self._runs = [_Run(0, 0, 0, 0)]  # ascending, and flat in memory
        self._last: Packet | None = None
        self._fingerprints: dict[int, int] = {}
        self._previous = -1
        self._repeating = self._pass_added = self._pass_is_foreign = self._mixed = False

    def add(self, packet: Packet) -> bool:
        """Store a packet. Return False, and store nothing, if it belongs to another transfer."""
        if self.transfer is None:
            self.transfer = packet.transfer
        last, length = self._last, len(packet.payload)
        if packet.transfer != self.transfer or self._is_foreign(packet):
            return False
        if not packet.last and length > self._longest:
            guessed, self._longest = self._longest == 0, length
            if last and last.sequence and guessed and length != self._packet_size:
                self._forget_last()
                self._place(last)
        self._place(packet)
        return True

    def _is_foreign(self, packet: Packet) -> bool:
        """Tell whether the packet, or an earlier one of its pass, contradicts what is stored."""
        if packet.sequence <= self._previous:
            self._repeating = True
            self._pass_added = self._pass_is_foreign = False
        self._previous, known = packet.sequence, self._fingerprints.get(packet.sequence)
        past_the_end = self._last is not None and packet.sequence > self._last.sequence
        early_end = packet.last and packet.sequence < self._runs[-1].stop - 1
        if past_the_end or early_end or (known and known != fingerprint(packet)):
            self._pass_is_foreign = True
            self._mixed |= self._pass_added and self._repeating
        return self._pass_is_foreign

    def _place(self, packet: Packet) -> None:
        runs, length = self._runs, len(packet.payload)
        index = bisect.bisect_right(runs, packet.sequence, key=lambda run: run.first)
        before, after = runs[index - 1], runs[index] if index < len(runs) else None
        skipped = packet.sequence - before.stop
        offset = before.end + skipped * (self._longest or max(self._packet_size, length))
        if skipped < 0 or (after and offset + length > after.offset):
            return
        self._write(offset, packet)
        if skipped:
            runs.insert(index, before := _Run(packet.sequence, 0, offset, 0))
        before.stop, before.end = packet.sequence + 1, offset + length
        if after and (after.first, after.offset) == (before.stop, before.end):
            before.stop, before.end = after.stop, after.end
            runs.remove(after)

    def _forget_last(self) -> None:
        """Take back the only packet so far, which was placed by a wrong packet size."""
        self._file.truncate(self._file.seek(0))
        del self._runs[1:]
        self.packets_ok = self.bytes_ok = self._position = 0

    def _write(self, offset: int, packet: Packet) -> None:
        if offset != self._position:
            self._file.seek(offset)
        self._file.write(packet.payload)
        self._position = offset + len(packet.payload)
        self._pass_added = True
        if len(self._fingerprints) < _COMPARED:
            self._fingerprints[packet.sequence] = fingerprint(packet)
        self.packets_ok += 1
        self.bytes_ok += len(packet.payload)
        if packet.last:
            self.size, self._last = self._position, packet

    @property
    def gaps(self) -> list[tuple[int, int]]:
        """The (start, stop) byte ranges lost before the furthest packet received."""
        return [(before.end, after.offset) for before, after in zip(self._runs, self._runs[1:])]

    @property
    def packets_lost(self) -> int:
        """The packets known to be missing. A missing end counts as one, though it may be more."""
        return self._runs[-1].stop - self.packets_ok + (self.size is None)

    @property
    def complete(self) -> bool:
        """Whether every byte is in its place, and none came from a pass of another file."""
        return self.packets_lost == 0 and len(self._runs) == 1 and not self._mixed
