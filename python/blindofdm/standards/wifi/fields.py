"""The fields of a Wi-Fi transmission, as bits: its headers, and the MAC frames in its payload."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..bits import number, remainder
from .cells import scrambling
from .rates import HT_RATES, LEGACY_RATES, SERVICE_BYTES, Rate

SIGNAL_BITS, HT_SIGNAL_BITS = 24, 48
_SHORTEST_FRAME = 14  # bytes: an acknowledgement
_CRC_8, _DELIMITER_BYTES, _DELIMITER_MARK = 0x107, 4, 0x4E
_RESIDUE = 0x2144DF1C  # the CRC-32 of any bytes that end with their own


class Header(NamedTuple):
    """The payload has `length` bytes. If it is `aggregated`, it is an A-MPDU of several frames.

    One that is `unsupported` says what it uses, and its `rate` is None.
    """

    rate: Rate | None
    length: int
    aggregated: bool = False
    unsupported: str = ""


def _crc_8(bits: Array) -> int:
    return remainder(bits, _CRC_8, 0xFF) ^ 0xFF


def signal_header(bits: Array) -> Header | None:
    """Read the SIGNAL field, unless it fails its checks."""
    rate, length = LEGACY_RATES.get(number(bits[:4])), number(bits[16:4:-1])
    sound = rate and not bits[4] and bits[:18].sum() % 2 == 0 and length >= _SHORTEST_FRAME
    return Header(rate, length) if sound else None


def ht_header(bits: Array) -> Header | None:
    """Read the HT-SIG field, unless it fails its check."""
    if _crc_8(bits[:34]) != number(bits[34:42]):
        return None
    mcs, length = number(bits[6::-1]), number(bits[23:7:-1])
    features = {
        "40 MHz": bits[7],
        "several streams": mcs > 7 or bits[32:34].any(),
        "STBC": bits[28:30].any(),
        "LDPC": bits[30],
        "no payload": length == 0,
    }
    if unsupported := next((name for name, used in features.items() if used), ""):
        return Header(None, length, unsupported=unsupported)
    return Header(HT_RATES[mcs, bool(bits[31])], length, bool(bits[27]))


def padded(bits: Array, count: int) -> Array:
    """Return `count` bits as they were sent: these, and then zeros through their scrambler."""
    return np.concatenate([bits, np.resize(scrambling(bits[:7]), count)[len(bits) :]])


def descrambled(bits: Array, length: int) -> bytes:
    """Return the payload. The service field begins with zeros, and so shows the scrambler."""
    plain = np.packbits(bits ^ np.resize(scrambling(bits[:7]), len(bits)), bitorder="little")
    return plain[SERVICE_BYTES : SERVICE_BYTES + length].tobytes()


def passes_check(frame: bytes) -> bool:
    return len(frame) >= _SHORTEST_FRAME and zlib.crc32(frame) == _RESIDUE


def _aggregated_frames(payload: bytes) -> Iterator[bytes]:
    """Delimiters lie at multiples of four bytes, so that the next is found after a spoiled one."""
    place = 0
    while (first := place + _DELIMITER_BYTES) <= len(payload):
        length = 0
        if payload[first - 1] == _DELIMITER_MARK:
            bits = np.unpackbits(np.frombuffer(payload, np.uint8, 3, place), bitorder="little")
            length = number(bits[15:3:-1]) * (_crc_8(bits[:16]) == number(bits[16:]))
        if length:
            yield payload[first : first + length]
        place = first + length + -length % _DELIMITER_BYTES


def mac_frames(payload: bytes, header: Header) -> list[bytes]:
    """Return the frames of a payload, each with its check sequence. There is at least one."""
    return (list(_aggregated_frames(payload)) if header.aggregated else []) or [payload]
