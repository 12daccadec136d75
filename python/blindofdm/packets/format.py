"""The bytes of a packet: header, check and scrambling. docs/link-format.md specifies them."""

import hashlib
import math
import struct
import zlib
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..waveform import Waveform

FORMAT_VERSION = 3  # the newest that this release reads
MAX_PACKET_SIZE = 65535
TRANSFERS = 1 << 14
# In link format 3, numbers from here up promise a manifest, so a receiver knows to wait for one.
FIRST_NAMED = TRANSFERS // 2
SEQUENCES = 1 << 28

_HEADER = struct.Struct(">Q")
_CHECK = struct.Struct(">I")
OVERHEAD = _HEADER.size + _CHECK.size

_KEY_OFFSETS = 1 << 16
_KEY_STRIDE = 40503  # odd and near 2**16 over the golden ratio: neighbours start far apart


class Kind(IntEnum):
    DATA = 0
    LAST = 1
    FILLER = 2
    SERVICE = 3


class _Fields(NamedTuple):
    transfer: int
    sequence: int
    last: bool
    payload: bytes


class Packet(_Fields):
    """A packet that passed its check. It belongs at byte `sequence * packet_size` of its file.

    In a live stream, a packet that could not wait is short, and the later ones move up by so much.
    It compares and unpacks as its four fields. The attributes below are those of link format 3.
    """

    service: bool = False
    """Whether it serves the link, as a file's name or a repair packet does, and holds no data."""
    mode: str | None = None
    """The mode in which it came."""
    snr_db: float | None = None
    """Its signal power over the noise power, in the whole sampled band."""
    cfo: float | None = None
    """Its carrier offset, in spacings."""
    position: int | None = None
    """The input sample at which its frame begins."""

    def __new__(
        cls, transfer: int, sequence: int, last: bool, payload: bytes, **attributes: Any
    ) -> "Packet":
        packet = tuple.__new__(cls, (transfer, sequence, last, payload))
        for name, value in attributes.items():
            if name not in cls.__annotations__:
                raise TypeError(f"a packet has no {name}")
            setattr(packet, name, value)
        return packet

    @property
    def kind(self) -> Kind:
        """What its header calls it."""
        return Kind.SERVICE if self.service else Kind.LAST if self.last else Kind.DATA


def next_transfer(transfer: int) -> int:
    """Return the number of the next message of link format 3, which stays in its half."""
    return transfer & FIRST_NAMED | (transfer + 1) % FIRST_NAMED


def pseudo_random_bytes(purpose: str, count: int) -> Array:
    """Return bytes that are the same in every release and on every platform."""
    stream = hashlib.shake_128(f"blindofdm {purpose}".encode())
    return np.frombuffer(stream.digest(count), np.uint8)


def pilot_pattern(purpose: str, blocks: int, waveform: Waveform) -> Array:
    """Return (blocks, transmitters, pilot carriers) values, each +1 or -1."""
    shape = (blocks, waveform.transmitters, len(waveform.pilot_carriers))
    bits = pseudo_random_bytes(purpose, math.prod(shape)) & 1
    return (2 * bits.astype(np.float32) - 1).reshape(shape)


@cache
def _key() -> Array:
    return pseudo_random_bytes("scrambler", _KEY_OFFSETS + OVERHEAD + MAX_PACKET_SIZE)


@compiled
def _add_key(rows: Array, key: Array, header_is_scrambled: bool) -> None:
    for index in range(len(rows)):
        row = rows[index]
        low_sequence = np.int64(row[4]) << 8 | row[5]
        if header_is_scrambled:
            low_sequence ^= np.int64(key[4]) << 8 | key[5]
        for place in range(8):
            row[place] ^= key[place]
        rest = row[8:]
        rest_key = key[8 + low_sequence * _KEY_STRIDE % _KEY_OFFSETS :]
        for place in range(len(rest)):
            rest[place] ^= rest_key[place]


def pack(
    kind: Kind, transfer: int, sequence: int, payload: bytes, packet_size: int, version: int = 1
) -> bytes:
    """Return one packet's bytes before scrambling."""
    fields = version << 60 | kind << 58 | transfer << 44 | sequence % SEQUENCES << 16
    body = _HEADER.pack(fields | len(payload)) + payload.ljust(packet_size, b"\0")
    return body + _CHECK.pack(zlib.crc32(body))


def scramble(rows: Array) -> None:
    """Scramble (packets, bytes) in place.

    The key moves with the sequence number, so that a file of equal bytes still gives the
    independent symbols that blind estimation needs.
    """
    _add_key(rows, _key(), False)


class Unpacker:
    """Checks received packets. It notes the version of any that it cannot read."""

    def __init__(self, version: int = 1) -> None:
        self._version = version
        self.foreign_version: int | None = None

    def unpack(self, rows: Array) -> tuple[list[bool], list[Packet | None]]:
        """Return whether each scrambled row passed, and its packet: None if failed or filler."""
        _add_key(rows, _key(), True)
        passed: list[bool] = []
        packets: list[Packet | None] = []
        for body, check in struct.iter_unpack(f">{rows.shape[1] - _CHECK.size}sI", rows.tobytes()):
            passed.append(good := zlib.crc32(body) == check)
            packets.append(self._read(body) if good else None)
        return passed, packets

    def _read(self, body: bytes) -> Packet | None:
        (fields,) = _HEADER.unpack_from(body)
        if fields >> 60 != self._version:
            self.foreign_version = fields >> 60
            return None
        kind = fields >> 58 & 3
        if kind == Kind.FILLER or (kind == Kind.SERVICE and self._version < 3):
            return None
        payload = body[_HEADER.size : _HEADER.size + (fields & 0xFFFF)]
        packet = Packet(
            fields >> 44 & TRANSFERS - 1, fields >> 16 & SEQUENCES - 1, kind == Kind.LAST, payload
        )
        if kind == Kind.SERVICE:
            packet.service = True
        return packet
