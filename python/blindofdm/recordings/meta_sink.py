"""Files of GNU Radio's File Meta Sink, with a header before each segment or all in NAME.hdr.

A header is two serialised PMT dictionaries: 149 bytes of fixed keys, then the stream's tags.
"""

import math
import os
import re
import struct
import warnings
from collections.abc import Iterator
from itertools import chain
from typing import IO

from ..errors import InputError
from .encoding import Encoding
from .source import Source, decoded, pieces, promised, shown

HEADER_BYTES = 149
# A dictionary (a plain pair before GNU Radio 3.9), whose first entry is a pair with a symbol.
_OPENING = re.compile(rb"[\x07\x09]\x07\x02\x00")
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}  # by PMT type
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i8", 4: "<i8", 5: "<f4", 6: "<f8"}
_COMPLEX = b"\x04cplx\x00"
_SETTINGS = {"rx_rate": "sample rate", "rx_freq": "frequency"}


def _values(header: bytes, key: str) -> list[float]:
    entry = re.escape(b"\x07\x02" + struct.pack(">H", len(key)) + key.encode()) + b"(?=(.)(.{8}))"
    found = re.findall(entry, header + bytes(8), re.DOTALL)
    return [struct.unpack_from(_NUMBERS[k[0]], data)[0] for k, data in found if k[0] in _NUMBERS]


def is_header(start: bytes) -> bool:
    keys = ("strt", "bytes", "type", "size")
    return bool(_OPENING.match(start)) and all(_values(start, key) for key in keys)


def detached_pair(name: str) -> tuple[str, str] | None:
    """Return the paths of the samples and of their detached headers, if `name` is either."""
    data = name.removesuffix(".hdr")
    if os.path.isfile(data) and os.path.isfile(headers := f"{data}.hdr"):
        with open(headers, "rb") as file:
            if is_header(file.read(HEADER_BYTES)):
                return data, headers
    return None


def read_detached(
    name: str, file: IO[bytes], headers: bytes, antennas: int, told: Encoding | None
) -> Source:
    _warn_of_changes(name, {key: set(_values(headers, key)) for key in _SETTINGS})
    return _source(name, pieces(file), headers, antennas, told)


def read_attached(
    name: str, file: IO[bytes], start: bytes, antennas: int, told: Encoding | None
) -> Source:
    """Read on from the `start` of the first header. `told` is what the format's name says."""
    if name.endswith(".hdr"):
        raise InputError(f"it holds only headers, and their samples, {name[:-4]}, are missing")
    header = _with_tags(start, file)
    return _source(name, _segments(name, file, header), header, antennas, told)


def _with_tags(start: bytes, file: IO[bytes]) -> bytes:
    return start + b"".join(pieces(file, int(_values(start, "strt")[0]) - HEADER_BYTES))


def _segments(name: str, file: IO[bytes], header: bytes) -> Iterator[bytes]:
    seen: dict[str, set[float]] = {key: set() for key in _SETTINGS}
    while True:
        for key, values in seen.items():
            values.update(_values(header, key))
        size = int(_values(header, "bytes")[0])
        yield from promised(name, file, size)
        if not is_header(start := file.read(HEADER_BYTES)):
            break
        header = _with_tags(start, file)
    _warn_of_changes(name, seen)
    # A sink that was never closed leaves 0 as the size of its last segment.
    if size and start:
        warnings.warn(f"{shown(name)} has a damaged header; the rest is read raw", stacklevel=2)
    yield from chain([start], pieces(file))


def _warn_of_changes(name: str, seen: dict[str, set[float]]) -> None:
    for key, setting in _SETTINGS.items():
        if len(seen[key]) > 1:
            warnings.warn(f"{shown(name)} changes {setting}; the first is reported", stacklevel=2)


def header_places(file: IO[bytes]) -> list[tuple[int, int]]:
    """Return (bytes of samples before it, its length) for each header of a seekable file."""
    places, before = [], 0
    while is_header(start := file.read(HEADER_BYTES)):
        size = int(_values(start, "bytes")[0])
        places.append((before, len(_with_tags(start, file))))
        before += size
        if not 0 <= size <= os.fstat(file.fileno()).st_size:
            break
        file.seek(size, os.SEEK_CUR)
    return places


def stated_encoding(header: bytes, told: Encoding | None) -> Encoding:
    """Return how the samples are stored. `told` is what the format's name says."""
    component = _COMPONENTS.get(int(_values(header, "type")[0]))
    if component is None:
        raise InputError("its File Meta Sink header names no known type of sample")
    pair = Encoding(component)
    # The sink has no complex integers, so people send it I and Q as a vector of two, or in turn.
    paired = _values(header, "size")[0] == pair.sample_bytes or ("i" in component and told == pair)
    return Encoding(component, real=not (paired or _COMPLEX in header[:HEADER_BYTES]))


def _source(
    name: str, data: Iterator[bytes], header: bytes, antennas: int, told: Encoding | None
) -> Source:
    encoding = stated_encoding(header, told)
    rate, frequency = (_first_positive(_values(header, key)) for key in _SETTINGS)
    return Source(decoded(name, data, encoding, antennas), antennas, rate, frequency, encoding.real)


def _first_positive(values: list[float]) -> float | None:
    return next((float(value) for value in values if 0 < value < math.inf), None)
