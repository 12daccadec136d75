"""The station's packets. docs/link-format.md specifies them."""

import struct
import zlib
from typing import NamedTuple

from ..packets.format import SEQUENCES, TRANSFERS, Packet

VERSION = 1
LAST_ADDRESS = (1 << 16) - 1
CLOCKS, OFFSETS = SEQUENCES, 1 << 32  # at which each wraps
MOST_RANGES = 24
_TIME_STEP = 256  # samples
LONGEST_TURN = ((1 << 16) - 1) * _TIME_STEP
_SNR_STEP = 0.1  # dB

_HELLO, _REPORT, _DATA = (0x80 | VERSION << 4 | kind for kind in range(3))
_FINAL = 0x80
_HEADER = struct.Struct(">BHHIIBH")
_REPORT_FIELDS = struct.Struct(">?hIII")
_RANGE = struct.Struct(">II")
_OFFSET = struct.Struct(">I")
DATA_OVERHEAD = _HEADER.size + _OFFSET.size


class Nonsense(Exception):
    """A packet passed its check, but cannot be right."""


class Header(NamedTuple):
    """This frame ends at the sender's `clock`, and its turn `remaining` samples later.

    A station draws a session when it first hears another, and forgets it when it restarts. The
    `turn` counts from 0, which is a call. A `final` one is not answered.
    """

    source: int
    destination: int
    session: int
    peer_session: int
    turn: int
    final: bool
    remaining: int
    clock: int


class Data(NamedTuple):
    """A piece of the stream of messages, which begins at byte `offset`."""

    offset: int
    content: bytes


class Report(NamedTuple):
    """What a station has of the other's stream: all bytes before `received`, and the ranges `held`.

    The ranges count from `received`. Frames that ended by `heard_until`, on the other's clock, have
    come or never will. `skew` is that clock, as it arrives, less its own.
    """

    full: bool
    snr_db: float
    skew: int
    heard_until: int
    received: int
    held: tuple[tuple[int, int], ...] = ()


Body = Data | Report | None  # the last is a hello, to a station that has not been heard


def unwrap(value: int, near: int, period: int) -> int:
    """Return the number nearest to `near` that equals `value` modulo the `period`."""
    return near + (value - near + period // 2) % period - period // 2


def _encode(body: Body) -> tuple[int, bytes]:
    if body is None:
        return _HELLO, b""
    if isinstance(body, Data):
        return _DATA, _OFFSET.pack(body.offset % OFFSETS) + body.content
    fields = _REPORT_FIELDS.pack(
        body.full,
        round(body.snr_db / _SNR_STEP),
        body.skew % CLOCKS,
        body.heard_until % CLOCKS,
        body.received % OFFSETS,
    )
    return _REPORT, fields + b"".join(_RANGE.pack(*one) for one in body.held)


def _decode(kind: int, rest: bytes) -> Body:
    if kind == _HELLO and not rest:
        return None
    if kind == _DATA:
        return Data(_OFFSET.unpack_from(rest)[0], rest[_OFFSET.size :])
    if kind != _REPORT:
        raise Nonsense(f"its first byte is {kind:#x}, as from another version")
    full, snr, skew, heard_until, received = _REPORT_FIELDS.unpack_from(rest)
    held = tuple(_RANGE.iter_unpack(rest[_REPORT_FIELDS.size :]))
    edges = [0, *(edge for one in held for edge in one)]
    if edges != sorted(set(edges)):
        raise Nonsense("its ranges are out of order")
    return Report(full, snr * _SNR_STEP, skew, heard_until, received, held)


def _mark(payload: bytes, clock: int) -> int:
    """Tells a station's packet from another program's that begins alike."""
    return zlib.crc32(payload, clock) % TRANSFERS


def payload_size(body: Body) -> int:
    return _HEADER.size + len(_encode(body)[1])


def pack(header: Header, body: Body) -> Packet:
    kind, rest = _encode(body)
    turn, steps = header.turn | _FINAL * header.final, -(-header.remaining // _TIME_STEP)
    payload, clock = _HEADER.pack(kind, *header[:4], turn, steps) + rest, header.clock % CLOCKS
    return Packet(_mark(payload, clock), clock, False, payload, service=True)


def unpack(packet: Packet) -> tuple[Header, Body]:
    """Undo `pack`, or raise `Nonsense`."""
    payload, clock = packet.payload, packet.sequence
    if not packet.service or packet.transfer != _mark(payload, clock):
        raise Nonsense("it is not a station's")
    try:
        kind, source, destination, session, peer, turn, steps = _HEADER.unpack_from(payload)
        body = _decode(kind, payload[_HEADER.size :])
    except struct.error:
        raise Nonsense("its length does not suit its kind") from None
    place = turn % _FINAL, turn >= _FINAL, steps * _TIME_STEP
    return Header(source, destination, session, peer, *place, clock), body
