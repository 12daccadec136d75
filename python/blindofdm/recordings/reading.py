"""Reading a recording of any format, whole or in chunks."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from typing import IO

import numpy as np

from ..arrays import Array
from ..atomic import STANDARD_STREAM, PathName
from ..errors import InputError
from . import meta_sink
from .containers import read_audio, read_coco, read_sdriq
from .formats import (
    RAW_FORMATS,
    READ_FORMATS,
    complete_name,
    named_format,
    resolve_format,
    unknown_format,
)
from .names import stated_in_name
from .npy import read_npy
from .real import made_complex
from .sigmf_files import read_sigmf
from .source import Source, checked_antennas, decoded, open_input, pieces, shown
from .text import read_text
from .variables import read_mat, read_npz
from .wav import read_wav

_READERS: dict[str, Callable[[str, IO[bytes], ExitStack], Source]] = {
    "wav": read_wav,
    "npy": read_npy,
    "sdriq": read_sdriq,
    "coco": read_coco,
    "audio": read_audio,
}
_ARRAY_READERS = {"mat": read_mat, "npz": read_npz, "text": read_text}


@dataclass(frozen=True, eq=False)
class Recording:
    """(antennas, time) samples. The rate and frequency are in hertz, or None if not stored."""

    samples: Array
    sample_rate: float | None = None
    frequency: float | None = None


class Reader:
    """One pass over a recording, as (antennas, time) complex64 chunks. See `open_reader`."""

    def __init__(self, source: Source, resources: ExitStack) -> None:
        self.antennas = source.antennas
        self.sample_rate = source.sample_rate
        self.frequency = source.frequency
        self._chunks = source.chunks
        self._resources = resources

    def __iter__(self) -> Iterator[Array]:
        for chunk in self._chunks:
            with np.errstate(over="ignore"):
                single = chunk.astype(np.complex64, copy=False)
            yield single

    def read(self, limit: int | None = None) -> Recording:
        """Return the next `limit` samples, or all that remain, in the precision stored."""
        chunks, length = [np.empty((self.antennas, 0), np.complex64)], 0
        for chunk in self._chunks:
            length += chunk.shape[1]
            if limit is not None and length > limit:
                kept = chunk.shape[1] - (length - limit)
                chunks.append(chunk[:, :kept])
                self._chunks = chain([chunk[:, kept:]], self._chunks)
                break
            chunks.append(chunk)
        return Recording(np.concatenate(chunks, axis=1), self.sample_rate, self.frequency)

    def close(self) -> None:
        """Close the files. The end of a `with` block does it."""
        self._resources.close()

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def open_reader(
    path: PathName,
    format: str | None = None,
    antennas: int | None = None,
    *,
    variable: str | None = None,
) -> Reader:
    """Open a recording, or standard input as "-", for reading in flat memory.

    `format` overrides the extension. `antennas` is the number interleaved in a raw file; the other
    formats state their own, and it must agree. `variable` names the array in a .mat or .npz file,
    or the column of a text file; "I,Q" names two. A missing or empty recording is refused here.
    """
    name = complete_name(os.fspath(path))
    if antennas is not None:
        checked_antennas(antennas)
    if name != STANDARD_STREAM and (os.path.isdir(name) or not os.path.exists(name)):
        cause = "it is a folder" if os.path.isdir(name) else "no such file"
        raise InputError(f"cannot read {name}: {cause}")
    if name != STANDARD_STREAM and os.path.isfile(name) and os.path.getsize(name) == 0:
        raise InputError(f"{name} is empty")
    kind = resolve_format(name, format, READ_FORMATS) if format else named_format(name)
    if variable is not None and kind not in _ARRAY_READERS:
        raise InputError(f"--variable is for .mat, .npz and text files, not for {shown(name)}")
    with ExitStack() as stack:
        try:
            source = _open_source(name, kind, antennas or 1, variable, stack)
            if source is not None and source.real:
                source = made_complex(source)
        except InputError as error:
            raise InputError(f"{shown(name)}: {error}") from None
        if source is None:
            raise unknown_format(name, READ_FORMATS)
        if antennas not in (None, source.antennas):
            raise InputError(f"{shown(name)} holds {source.antennas} antenna(s), not {antennas}")
        first = next(source.chunks, None)
        if first is None:
            raise InputError(f"{shown(name)} is empty: it holds no whole sample")
        rate, frequency = stated_in_name(name)
        source = Source(
            chain([first], source.chunks),
            source.antennas,
            source.sample_rate or rate,
            frequency if source.frequency is None else source.frequency,
        )
        return Reader(source, stack.pop_all())


def _open_source(
    name: str, kind: str | None, raw_antennas: int, variable: str | None, stack: ExitStack
) -> Source | None:
    """Return None if neither `kind` nor a File Meta Sink's header tells the format."""
    if kind == "sigmf":
        return read_sigmf(name, stack)
    if kind in _READERS:
        return _READERS[kind](name, open_input(name, stack), stack)
    if kind in _ARRAY_READERS:
        return _ARRAY_READERS[kind](name, open_input(name, stack), variable, stack)
    told = RAW_FORMATS[kind] if kind else None
    if pair := meta_sink.detached_pair(name):
        file, headers = (open_input(path, stack) for path in pair)
        return meta_sink.read_detached(pair[0], file, headers.read(), raw_antennas, told)
    if told is None and not os.path.isfile(name):  # a silent pipe must not delay the refusal
        return None
    file = open_input(name, stack)
    if meta_sink.is_header(start := file.read(meta_sink.HEADER_BYTES)):
        return meta_sink.read_attached(name, file, start, raw_antennas, told)
    if told is None:
        return None
    start += file.read(-len(start) % told.sample_bytes)  # whole samples spare a copy of each piece
    return Source(decoded(name, chain([start], pieces(file)), told, raw_antennas), raw_antennas)


def read(
    path: PathName,
    format: str | None = None,
    antennas: int | None = None,
    *,
    variable: str | None = None,
) -> Recording:
    """Read a whole recording. Doubles stay complex128, and all else is complex64."""
    with open_reader(path, format, antennas, variable=variable) as reader:
        return reader.read()
