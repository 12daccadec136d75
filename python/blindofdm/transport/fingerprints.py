"""Eight bytes for each packet, by which a repeat of it is told from another packet."""

import zlib
from array import array
from collections.abc import Iterable

from ..packets.format import Packet

_PAGE = 64  # packets; a listener who joins late keeps nothing for those before
_PRESENT = 1 << 49


def fingerprint(packet: Packet) -> int:
    """Return the packet's end mark, length and CRC-32 as one number, which is never 0."""
    return _PRESENT | packet.last << 48 | len(packet.payload) << 32 | zlib.crc32(packet.payload)


def joined_check(fingerprints: Iterable[int]) -> int:
    """Return the CRC-32 of the payloads end to end. A CRC is affine, so theirs are enough."""
    check = 0
    for one in fingerprints:
        zeros = bytes(one >> 32 & 0xFFFF)
        check = zlib.crc32(zeros, check) ^ zlib.crc32(zeros) ^ one & 0xFFFFFFFF
    return check


class Fingerprints:
    """By sequence number, with 0 for a packet that has not come."""

    def __init__(self) -> None:
        self._pages: dict[int, array[int]] = {}

    def __getitem__(self, sequence: int) -> int:
        page = self._pages.get(sequence // _PAGE)
        return page[sequence % _PAGE] if page else 0

    def add(self, packet: Packet) -> None:
        page, place = divmod(packet.sequence, _PAGE)
        if page not in self._pages:
            self._pages[page] = array("Q", bytes(8 * _PAGE))
        self._pages[page][place] = fingerprint(packet)

    def clear(self) -> None:
        self._pages.clear()
