"""The file that a command sends."""

import math
import os
import secrets
import sys
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from ..dsp.tuning import Tuning
from ..errors import InputError
from ..link.transmitter import Transmitter
from ..packets.format import FIRST_NAMED, SEQUENCES, TRANSFERS
from ..packets.layout import Link
from ..pipes import read_some, ready
from ..transport.numbering import file_number
from ..transport.outgoing import OutgoingFile, has_size

_PIECE_SAMPLES = 1 << 17
_MOST_AHEAD = 1 << 24  # bytes of a live pipe: nearly two minutes on the air at 2 MS/s


@contextmanager
def open_payload(name: str) -> Iterator[IO[bytes]]:
    if name == "-":
        yield sys.stdin.buffer
    else:
        with open(name, "rb") as file:
            yield file


def pieces_of(file: IO[bytes], link: Link) -> Iterator[bytes]:
    """Read the file in pieces that each make a handy number of samples, or as a pipe gives them."""
    size = max(int(_PIECE_SAMPLES * link.bits_per_sample / 8), 1)
    while piece := read_some(file, size):
        yield piece


def transmitter_for(
    file: IO[bytes], link: Link, tuning: Tuning | None = None, **settings: Any
) -> Transmitter:
    """Number the transfer from the whole file, or at random if that cannot be read twice.

    A receiver then merges repeats of one file, and keeps different ones apart. In link format 3 a
    file has its number from its manifest.
    """
    if link.mode or not has_size(file):
        number = secrets.randbelow(FIRST_NAMED if link.mode else TRANSFERS)
    else:
        number = _number_of(file, link)
    return Transmitter(link, number, **vars(tuning or Tuning()), **settings)


def _number_of(file: IO[bytes], link: Link) -> int:
    start, check = file.tell(), 0
    size = file.seek(0, os.SEEK_END) - start
    if size > SEQUENCES * link.packet_size:
        raise InputError(f"the file needs more than {SEQUENCES} packets: raise --packet-size")
    file.seek(start)
    for _ in range(0, size, 1 << 20):
        check = zlib.crc32(file.read(1 << 20), check)
    file.seek(start)
    return file_number(check, size, link.packet_size, link.framing)


def data_of(file: IO[bytes], name: str, transmitter: Transmitter) -> OutgoingFile | Iterator[bytes]:
    """Return a file with its manifest where that can be, and else its bytes."""
    link = transmitter.link
    if link.mode and has_size(file):
        return OutgoingFile(file, name, link.packet_size, transmitter.repair)
    return pieces_of(file, link)


class PipedPayload:
    """A pipe, of which the start waits in `spool`. If that is all, it is numbered as a file is."""

    def __init__(self, pipe: IO[bytes], spool: IO[bytes], link: Link) -> None:
        self._pipe, self._spool, self._link = pipe, spool, link
        self._spooled, self._ended = 0, False

    def read_ahead(self, seconds: float | None) -> None:
        """Read on for so long after the first byte, or with None to the end."""
        deadline = math.inf
        while piece := read_some(self._pipe, 1 << 20):
            self._spooled += self._spool.write(piece)
            if seconds is not None:
                deadline = min(deadline, time.monotonic() + seconds)
                left = deadline - time.monotonic()
                if left < 0 or self._spooled >= _MOST_AHEAD or not ready(self._pipe, left):
                    break
        self._ended = not piece
        self._spool.seek(0)

    @property
    def whole(self) -> IO[bytes] | None:
        """All of it as a file, if the pipe has ended."""
        return self._spool if self._ended else None

    def transmitter(self, tuning: Tuning, **settings: Any) -> Transmitter:
        return transmitter_for(self.whole or self._pipe, self._link, tuning, **settings)

    def ready(self, seconds: float) -> bool:
        """Wait up to `seconds` for the next piece, or the end."""
        return self._ended or self._spool.tell() < self._spooled or ready(self._pipe, seconds)

    def __iter__(self) -> Iterator[bytes]:
        yield from pieces_of(self._spool, self._link)
        if not self._ended:
            yield from pieces_of(self._pipe, self._link)
