"""What has come of one file or message, and how a later pass compares with that."""

from ..packets.format import TRANSFERS, Packet
from .fingerprints import Fingerprints, fingerprint, joined_check
from .numbering import size_shift
from .services import is_of_named_file


def _shown_size(packet: Packet) -> int:
    """Return the packet size that a packet shows, or 0 if it is the end of a longer transfer."""
    return 0 if packet.last and packet.sequence else len(packet.payload)


def _bare_number(packet: Packet) -> int:
    """Return the number that the packet's file has at the default packet size."""
    shift = 0 if packet.last else size_shift(len(packet.payload))
    return (packet.transfer - shift) % TRANSFERS


class Transfer:
    """It is `doubtful` while it joins passes that may be of different files."""

    def __init__(self, first: Packet) -> None:
        self.number, self.bare_number = first.transfer, _bare_number(first)
        self.fingerprints = Fingerprints()
        self.packets = self.packet_size = 0
        self.furthest = -1
        self.end_seen = self.doubtful = False
        self._unchecked = is_of_named_file(first)
        self.uneven = False
        """Whether it has short packets, as a live stream does."""

    @property
    def whole(self) -> bool:
        return self.end_seen and self.packets == self.furthest + 1 and not self.doubtful

    @property
    def doubt(self) -> str:
        """Why it cannot count as whole even if no packet is missing, or nothing."""
        if self._unchecked:
            return "not checked, as the packet with its name and hash never came"
        joined = "joined from passes that may be of different files; one whole pass would settle it"
        return joined * self.doubtful

    def may_be_repeated_by(self, packet: Packet) -> bool:
        return packet.transfer == self.number or _bare_number(packet) == self.bare_number

    def add(self, packet: Packet, remember: bool = True) -> None:
        """Note a packet that had not come before."""
        if remember:
            self.fingerprints.add(packet)
        self.packets += 1
        self.furthest = max(self.furthest, packet.sequence)
        self.end_seen |= packet.last
        if size := _shown_size(packet):
            if not self.packet_size:
                self.packet_size, self.bare_number = size, _bare_number(packet)
            self.uneven |= size != self.packet_size
        if self.doubtful and self.checks_out(Fingerprints(), 0):
            self.doubtful = False

    def checks_out(self, more: Fingerprints, count: int) -> bool:
        """Tell whether `count` `more` packets complete a file whose CRC is the number."""
        if not self.end_seen or self.packets + count != self.furthest + 1:
            return False
        every = (self.fingerprints[at] or more[at] for at in range(self.furthest + 1))
        return joined_check(every) % TRANSFERS in (self.number, self.bare_number)


class Recutter:
    """Cuts the bytes of the pass that starts with `first` into packets as `transfer` has them."""

    def __init__(self, transfer: Transfer, first: Packet) -> None:
        self._number, self._theirs = transfer.number, _shown_size(first)
        self._ours = 0 if transfer.uneven else transfer.packet_size
        self._same = not self._ours or self._theirs in (0, self._ours)
        self._held, self._end = b"", 0

    def cut(self, packet: Packet) -> list[Packet] | None:
        """Return None if the place of the packet's bytes is not known."""
        if self._same:
            same_number = packet.transfer == self._number
            return [packet if same_number else packet._replace(transfer=self._number)]
        size, length = self._ours, len(packet.payload)
        if length > self._theirs or (length < self._theirs and not packet.last):
            return None
        offset = packet.sequence * self._theirs
        data = (self._held if offset == self._end else b"") + packet.payload
        self._end = offset + length
        start = self._end - len(data)
        packets, at = [], -start % size
        while at + size <= len(data) or (packet.last and at < len(data)):
            last = packet.last and at + size >= len(data)
            packets.append(Packet(self._number, (start + at) // size, last, data[at : at + size]))
            at += size
        self._held = data[at:]
        # An end that came in an empty packet has no bytes to stand on.
        return None if packet.last and not length else packets


class Comparison:
    """Of a pass with a `transfer` that it may repeat."""

    def __init__(self, transfer: Transfer, first: Packet) -> None:
        self.transfer, self._recutter = transfer, Recutter(transfer, first)
        self.agreed = self.new = 0
        self._last_agreed = self._last_new = -1
        self._news = Fingerprints()

    def fresh(self, packet: Packet) -> list[Packet] | None:
        """Return what `packet` has that the transfer lacks, or None if it is of another file."""
        transfer, packets, fresh = self.transfer, self._recutter.cut(packet), []
        for one in packets or ():
            if known := transfer.fingerprints[one.sequence]:
                if known != fingerprint(one):
                    return None
                self.agreed, self._last_agreed = self.agreed + 1, one.sequence
            elif transfer.end_seen if one.sequence > transfer.furthest else one.last:
                return None
            else:
                fresh.append(one)
        return None if packets is None else fresh

    def agrees(self, packet: Packet) -> bool:
        """Compare the pass's next packet, and note what it would add."""
        fresh = self.fresh(packet)
        for one in fresh or ():
            self._news.add(one)
            self.new, self._last_new = self.new + 1, one.sequence
        return fresh is not None

    @property
    def exhausted(self) -> bool:
        """Whether the pass is beyond all that it can be compared with."""
        return max(self._last_agreed, self._last_new) >= self.transfer.furthest

    @property
    def completes(self) -> bool:
        """Whether the latest packet has made a whole file of the two, as its CRC shows."""
        return self._last_new > self._last_agreed and self.transfer.checks_out(self._news, self.new)

    @property
    def doubtful(self) -> bool:
        """Whether the two together may be parts of files that only start alike.

        They are not if, after the last packet that both have, just one of them goes on.
        """
        if self.agreed == self.transfer.packets:
            return False
        both_go_on = min(self._last_new, self.transfer.furthest) > self._last_agreed
        return self.transfer.doubtful or both_go_on
