"""The service packets of link format 3. docs/link-format.md specifies them."""

import hashlib
import re
import struct
from enum import IntEnum
from typing import NamedTuple

from ..errors import InputError
from ..packets.format import FIRST_NAMED, SEQUENCES, Packet

MOST_FILE_PACKETS = SEQUENCES // 2  # the repair packets take the other sequence numbers
LONGEST_NAME = 255  # bytes

_MANIFEST = struct.Struct(">BBHQ32s")
_CALL_SIGN = re.compile(r"[!-~][ -~]{0,31}")


class Service(IntEnum):
    """A service packet's first byte. Those from 128 up are not the transport's."""

    MANIFEST = 0
    FILE_REPAIR = 1
    LIVE_REPAIR = 2
    CALL_SIGN = 3

    def packet(self, transfer: int, sequence: int, body: bytes) -> Packet:
        return Packet(transfer, sequence, False, bytes([self]) + body, service=True)

    def is_in(self, packet: Packet) -> bool:
        return packet.service and packet.payload[:1] == bytes([self])


class Repair(IntEnum):
    """What a manifest says will follow the data."""

    NONE = 0
    SOME = 1
    FOREVER = 2


def is_of_named_file(packet: Packet) -> bool:
    """Tell whether it is a data or repair packet of a transfer that has a manifest."""
    if packet.service:
        return Service.FILE_REPAIR.is_in(packet)
    return packet.mode is not None and packet.transfer >= FIRST_NAMED


class Manifest(NamedTuple):
    """What a file's sender says of it. `name` is as it came, and not safe as a path."""

    name: str
    size: int
    sha256: bytes
    packet_size: int
    repair: int = Repair.NONE

    @property
    def packets(self) -> int:
        return max(-(-self.size // self.packet_size), 1)

    @property
    def transfer(self) -> int:
        """The same for each sending of a file, so that a receiver can join them."""
        digest = hashlib.sha256(self.sha256 + self.packet_size.to_bytes(2, "big")).digest()
        return FIRST_NAMED + int.from_bytes(digest[:2], "big") % FIRST_NAMED

    def is_of(self, other: "Manifest") -> bool:
        """Tell whether both are of one file, however it is sent."""
        return (self.name, self.size, self.sha256) == (other.name, other.size, other.sha256)

    def packet(self, sequence: int) -> Packet:
        fields = self.repair, self.packet_size, self.size, self.sha256
        name = self.name.encode(errors="replace")[:LONGEST_NAME]
        payload = _MANIFEST.pack(Service.MANIFEST, *fields) + name
        return Packet(self.transfer, sequence, False, payload, service=True)

    @classmethod
    def read(cls, packet: Packet) -> "Manifest | None":
        """Return None for any other packet, and for one that makes no sense."""
        if not Service.MANIFEST.is_in(packet) or len(packet.payload) < _MANIFEST.size:
            return None
        _, repair, packet_size, size, sha256 = _MANIFEST.unpack_from(packet.payload)
        name = packet.payload[_MANIFEST.size :][:LONGEST_NAME].decode(errors="replace")
        manifest = cls(name, size, sha256, packet_size, repair)
        sound = packet_size and manifest.packets <= MOST_FILE_PACKETS
        return manifest if sound and manifest.transfer == packet.transfer else None


def call_sign_packet(call_sign: str) -> Packet:
    if not isinstance(call_sign, str) or not _CALL_SIGN.fullmatch(call_sign):
        raise InputError(f"call_sign must be 1 to 32 printable ASCII characters, not {call_sign!r}")
    return Service.CALL_SIGN.packet(0, 0, call_sign.encode())


def call_sign_in(packet: Packet) -> str | None:
    if not Service.CALL_SIGN.is_in(packet):
        return None
    text = packet.payload[1:].decode(errors="replace")
    return text if _CALL_SIGN.fullmatch(text) else None
