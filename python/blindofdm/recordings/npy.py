"""NumPy files of shape (time,) or (antennas, time), read and written a piece at a time."""

import os
import struct
import tokenize
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from ..arrays import MAX_ANTENNAS, Array
from ..errors import InputError
from .encoding import Encoding
from .source import CHUNK_SAMPLES, Source, decoded, promised, seekable, warn_cut_short

_HEADER_BYTES = 128


def read_npy(name: str, file: IO[bytes], stack: ExitStack) -> Source:
    try:
        first_version = npy_format.read_magic(file) == (1, 0)
        parse = (
            npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
        )
        shape, fortran_order, dtype = parse(file)
    except (ValueError, SyntaxError, tokenize.TokenError):
        raise InputError("not a NumPy array file; if it holds raw samples, give --format") from None
    if dtype.kind != "c" or dtype.itemsize > 16:
        raise InputError(f"the array must be complex64 or complex128 (I + 1j*Q), not {dtype}")
    antennas, length = (1, *shape)[-2:] if len(shape) in (1, 2) else (0, 0)
    if not 1 <= antennas <= MAX_ANTENNAS:
        raise InputError(
            f"the array has shape {shape}, and must be (time,) or (antennas, time) "
            f"with at most {MAX_ANTENNAS} antennas"
        )
    encoding = Encoding(f"{dtype.str[0]}f{dtype.itemsize // 2}")
    if fortran_order or antennas == 1:
        data = promised(name, file, antennas * length * dtype.itemsize)
        return Source(decoded(name, data, encoding, antennas), antennas)
    return Source(_rows(name, seekable(file, stack), encoding, antennas, length), antennas)


def _rows(
    name: str, file: IO[bytes], encoding: Encoding, antennas: int, length: int
) -> Iterator[Array]:
    """Yield chunks of a file that holds one whole antenna after another."""
    width = encoding.sample_bytes
    origin = file.tell()
    present = (file.seek(0, os.SEEK_END) - origin) // width - (antennas - 1) * length
    if present < length:
        warn_cut_short(name)
    end, step = min(present, length), CHUNK_SAMPLES // antennas
    for start in range(0, end, step):
        rows = []
        for antenna in range(antennas):
            file.seek(origin + (antenna * length + start) * width)
            rows.append(encoding.decode(file.read(min(step, end - start) * width), 1))
        yield np.concatenate(rows)


def npy_header(antennas: int, encoding: Encoding, samples: int) -> bytes:
    """Return a header of fixed length. Fortran order puts time last in the file, so it streams."""
    fields = {
        "descr": f"<c{encoding.sample_bytes}",
        "fortran_order": antennas > 1,
        "shape": (antennas, samples),
    }
    magic = npy_format.magic(1, 0)
    room = _HEADER_BYTES - len(magic) - 2
    return magic + struct.pack("<H", room) + f"{fields!r:<{room - 1}}\n".encode()
