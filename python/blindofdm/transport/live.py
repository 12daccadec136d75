"""Repair for datagrams and live streams: a few packets after each short group, within a set delay.

Times are counts of the link's samples.
"""

import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

from ..packets.format import SEQUENCES, Packet, next_transfer
from .erasure import MOST_DATA_ROWS, ROWS, can_repair, decode, encode, repair_count
from .services import Service, is_of_named_file

_FIELDS = struct.Struct(">BBII")  # the row, the group's packets, the delay and the check
_LENGTH = struct.Struct(">H")
LONGEST_DELAY = (1 << 32) - 1
# With one repair packet, a group of four still loses 1 packet in 650 where the link loses 2%.
_FEWEST_REPAIRS = 2
_PATIENCE = 1.5  # times the delay, for the packets that a receiver has yet to decode

_Place = tuple[int, int]  # a packet's transfer and sequence


def _after(place: _Place, last: bool) -> _Place:
    return (next_transfer(place[0]), 0) if last else (place[0], (place[1] + 1) % SEQUENCES)


def _row(packet: Packet, size: int) -> bytes:
    return (_LENGTH.pack(len(packet.payload)) + packet.payload).ljust(size, b"\0")


class _Group(NamedTuple):
    """What each repair packet says of the packets that it protects, which follow each other."""

    first: _Place
    lasts: tuple[bool, ...]
    delay: int
    check: int
    size: int

    def packet(self, row: int, coded: bytes) -> Packet:
        count = len(self.lasts)
        lasts = sum(last << index for index, last in enumerate(self.lasts))
        fields = _FIELDS.pack(row, count, self.delay, self.check)
        body = fields + lasts.to_bytes(-(-count // 8), "big") + coded
        return Service.LIVE_REPAIR.packet(*self.first, body)

    @classmethod
    def read(cls, packet: Packet) -> "tuple[_Group, int, bytes] | None":
        """Return the group, the row and its bytes, or None for any other packet."""
        if not Service.LIVE_REPAIR.is_in(packet) or len(packet.payload) <= _FIELDS.size:
            return None
        row, count, delay, check = _FIELDS.unpack_from(packet.payload, 1)
        rest, marks = packet.payload[1 + _FIELDS.size :], -(-count // 8)
        bits, coded = int.from_bytes(rest[:marks], "big"), rest[marks:]
        lasts = tuple(bool(bits >> index & 1) for index in range(count))
        sound = row >= count and (len(coded) >= _LENGTH.size or not count)
        return (cls(packet[:2], lasts, delay, check, len(coded)), row, coded) if sound else None

    def places(self) -> list[_Place]:
        """Return those of its packets, and of the one that follows."""
        places = [self.first]
        for last in self.lasts:
            places.append(_after(places[-1], last))
        return places


class Protector:
    """Makes `fraction` repair packets for each data packet, in time to be sent within `delay`."""

    def __init__(self, fraction: float, delay: int) -> None:
        self._fraction, self._delay = fraction, delay
        self._packets: list[Packet] = []
        self._start = self._longest = 0

    def announcement(self, first: Packet) -> Packet:
        """Return an empty group, so that a receiver waits for repair from the `first` packet on."""
        return _Group(first[:2], (), self._delay, 0, 0).packet(0, b"")

    def add(self, packet: Packet, start: int, stop: int) -> None:
        """Note a packet that was sent from `start` to `stop`."""
        if not self._packets:
            self._start, self._longest = start, 0
        self._packets.append(packet)
        self._longest = max(self._longest, stop - start)

    def is_due(self, now: int) -> bool:
        """Tell whether the group is full, or one more packet would make its repair late."""
        count = len(self._packets)
        repairs = self._repairs(count + 1)
        late = now + (1 + repairs) * self._longest > self._start + self._delay
        return count > 0 and (late or count == MOST_DATA_ROWS or count + 1 + repairs > ROWS)

    def close(self) -> list[Packet]:
        """End the group, and return its repair packets."""
        packets, self._packets = self._packets, []
        if not packets:
            return []
        size = _LENGTH.size + max(len(packet.payload) for packet in packets)
        data = [_row(packet, size) for packet in packets]
        lasts = tuple(packet.last for packet in packets)
        group = _Group(packets[0][:2], lasts, self._delay, zlib.crc32(b"".join(data)), size)
        rows = range(len(data), len(data) + self._repairs(len(data)))
        return list(map(group.packet, rows, encode(data, rows)))

    def _repairs(self, count: int) -> int:
        return max(repair_count(self._fraction, count), min(count, _FEWEST_REPAIRS))


class Mender:
    """Puts lost data packets back in their place, if their sender adds repair.

    What follows a loss waits for the group's repair packets, so that the order is kept. Until one
    of those has been heard, nothing waits.
    """

    def __init__(self) -> None:
        self.repaired = 0
        self._recent: dict[_Place, Packet] = {}
        self._held: list[Packet] = []
        self._expected: _Place | None = None
        self._delay, self._deadline = 0, 0.0
        self._group: _Group | None = None
        self._rows: dict[int, bytes] = {}

    def add(self, packet: Packet, now: float) -> list[Packet]:
        """Take the next packet of any kind, and return those that may go on."""
        if repair := _Group.read(packet):
            return [*(self._mend(packet, *repair) if can_repair() else ()), packet]
        if packet.service or is_of_named_file(packet):
            return [packet]
        released = self._end_group() + self.expire(now)
        self._remember(packet)
        if not self._held:
            self._deadline = now + _PATIENCE * self._delay
        self._held.append(packet)
        in_turn = len(self._held) == 1 and packet[:2] == self._expected
        return released + (self._release() if in_turn or not self._delay else [])

    def expire(self, now: float) -> list[Packet]:
        """Return the packets whose repair should have come by `now`."""
        if not self._held or now < self._deadline:
            return []
        self._delay = 0  # the sender may be another by now
        return self._release()

    def _release(self, count: int | None = None) -> list[Packet]:
        released = self._held[:count]
        del self._held[:count]
        if released:
            self._expected = _after(released[-1][:2], released[-1].last)
        return released

    def _remember(self, packet: Packet) -> None:
        self._recent.pop(packet[:2], None)
        self._recent[packet[:2]] = packet
        if len(self._recent) > MOST_DATA_ROWS:
            del self._recent[next(iter(self._recent))]

    def _end_group(self) -> list[Packet]:
        """Give up what it lacks, since its repair packets are over."""
        if self._group is None:
            return []
        released, self._expected, self._group = self._release(), self._group.places()[-1], None
        return released

    def _mend(self, packet: Packet, group: _Group, row: int, coded: bytes) -> list[Packet]:
        places, released = group.places()[:-1], []
        if group != self._group:
            earlier = sum(held[:2] not in places for held in self._held)
            released = self._end_group() + self._release(earlier)
            self._group, self._rows, self._delay = group, {}, group.delay
        if not places:  # a sender has started, and may use numbers again
            self._recent.clear()
        self._rows[row] = coded
        known = [self._recent.get(place) for place in places]
        if known.count(None) > len(self._rows):
            return released
        if None in known and (payloads := self._decode(group, known)):
            # A packet is of no use once a later one has gone on.
            gone = (at for at, one in enumerate(known) if one and one not in self._held)
            start, heard = max(gone, default=-1) + 1, vars(packet) | {"service": False}
            for at, (place, last) in enumerate(zip(places, group.lasts)):
                if known[at] is None:
                    self._remember(Packet(*place, last, payloads[at], **heard))
            self.repaired += known[start:].count(None)
            self._held = [self._recent[place] for place in places[start:]]
        return released + self._release()

    def _decode(self, group: _Group, known: Sequence[Packet | None]) -> list[bytes] | None:
        """Return the payloads, or None if a known packet was another sender's."""
        rows = self._rows | {at: _row(one, group.size) for at, one in enumerate(known) if one}
        if any(len(row) != group.size for row in rows.values()):
            return None
        data = decode(rows, len(known))
        if zlib.crc32(b"".join(data)) != group.check:
            return None
        return [row[_LENGTH.size :][: _LENGTH.unpack_from(row)[0]] for row in data]
