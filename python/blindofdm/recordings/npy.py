"""NumPy files of one or several antennas, read and written a piece at a time."""

import math
import os
import struct
import tokenize
from collections.abc import Iterator
from contextlib import ExitStack
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from ..arrays import MAX_ANTENNAS, Array
from ..errors import InputError
from .encoding import Encoding
from .labels import quadrature_pairs
from .source import CHUNK_SAMPLES, Source, decoded, promised, seekable, warn_cut_short

_HEADER_BYTES = 128


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, "np.dtype[Any]"]:
    """Return the shape, whether the order is Fortran's, and the type."""
    try:
        if npy_format.read_magic(file) == (1, 0):
            shape, fortran_order, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = npy_format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, tokenize.TokenError):
        raise InputError("not a NumPy array file; if it holds raw samples, give --format") from None
    # Records of I and Q lie in the file as two columns do.
    if len(shape) == 1 and quadrature_pairs(fields := dtype.names or ()) == [fields]:
        part = dtype[0]
        if dtype == np.dtype([(field, part) for field in fields]):
            return (*shape, 2), False, part
    return shape, fortran_order, dtype


def array_layout(shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Return the number of channels, the length and the axis of time, which is the longer one."""
    if 0 in shape:
        raise InputError("the array is empty")
    length = max(shape, default=1)
    channels = math.prod(shape) // length
    if sum(size > 1 for size in shape) > 2 or not shape or not 0 < channels <= MAX_ANTENNAS:
        raise InputError(
            f"the array has shape {shape}, and must be (time,), (antennas, time) or "
            f"(time, antennas) with at most {MAX_ANTENNAS} antennas"
        )
    return channels, length, len(shape) - 1 - shape[::-1].index(length)


def read_npy(name: str, file: IO[bytes], stack: ExitStack, copy: bool = False) -> Source:
    shape, fortran_order, dtype = read_header(file)
    real = dtype.kind != "c"
    width = dtype.itemsize if real else dtype.itemsize // 2
    if dtype.kind not in "iufc" or width > 8:
        raise InputError(f"the array must hold complex or real numbers, not {dtype}")
    channels, length, time_axis = array_layout(shape)
    if len(shape) == 2 and shape[0] <= MAX_ANTENNAS and not real:
        # As written here, even where there are fewer samples than antennas.
        channels, length, time_axis = *shape, 1
    component = dtype.str if real else f"{dtype.str[0]}f{width}"
    encoding = Encoding(component, zero=0, full_scale=1, real=real)
    if channels == 1 or fortran_order == (math.prod(shape[:time_axis]) > 1):
        data = promised(name, file, channels * length * dtype.itemsize)
        chunks = decoded(name, data, encoding, channels)
    else:
        chunks = _rows(name, seekable(file, stack, copy), encoding, channels, length)
    return Source(chunks, channels, real=real)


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
