"""Received transfers as files on disk, for `rx` and the file sink."""

import itertools
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO

from ..atomic import atomic_output, is_replaced, naming_errors, scratch_folder
from ..errors import InputError
from ..packets.format import Packet
from .reassembly import Reassembler
from .sorting import Output, Sorter
from .transfer import Transfer

DOUBT = "joined from passes that may be of different files; one whole pass would settle it"
_COPIED_BYTES = 1 << 20


def _unused(names: Iterable[str]) -> Iterator[str]:
    return (name for name in names if not os.path.lexists(name))


def _numbered(name: str) -> Iterator[str]:
    return (f"{name}.{number}" for number in itertools.count(2))


def name_for_part(name: str) -> str:
    """Return where a file with bytes missing goes: to `name`, unless that would replace data."""
    if not (is_replaced(name) and os.path.exists(name) and os.path.getsize(name)):
        return name
    return next(_unused(itertools.chain([f"{name}.partial"], _numbered(f"{name}.partial"))))


class ReceivedFile:
    """One transfer, which waits in a file with no name until it is saved as `target`."""

    def __init__(self, target: str | int, packet_size: int, transfer: Transfer) -> None:
        self._target, self._transfer = target, transfer
        self.saved_as: str | int | None = None
        self._saved_state: tuple[int, bool] | None = None
        self._spool = tempfile.TemporaryFile(dir=scratch_folder(target))  # noqa: SIM115
        self.parts = Reassembler(self._spool, packet_size)

    @property
    def doubtful(self) -> bool:
        return self._transfer.doubtful

    @property
    def whole(self) -> bool:
        return self.parts.complete and not self.doubtful

    def add(self, packet: Packet) -> None:
        with naming_errors(self._target):
            self.parts.add(packet)

    def end(self) -> None:
        self.save()
        self.close()

    def save(self) -> None:
        """Write what has come, over an earlier save. Only a whole file replaces other data."""
        state, earlier, name = (self.parts.packets_ok, self.whole), self.saved_as, self._target
        if state == self._saved_state:
            return
        if earlier is not None and not is_replaced(earlier):
            raise InputError("more data came after the output was closed")
        if not self.whole and isinstance(name, str):
            name = earlier or name_for_part(name)
        with atomic_output(name) as file:
            self._copy_to(file)
        self.saved_as, self._saved_state = name, state
        if isinstance(earlier, str) and earlier != name and os.path.exists(earlier):
            os.remove(earlier)

    def close(self) -> None:
        with suppress(OSError):  # closing flushes, which fails again on a full disk
            self._spool.close()

    def _copy_to(self, file: IO[bytes]) -> None:
        """Leave the gaps out, so that the hours before a listener joined take no room."""
        spool, position = self._spool, self._spool.tell()
        end = max([spool.seek(0, os.SEEK_END), *(stop for _, stop in self.parts.gaps)])
        edges = [0, *itertools.chain(*self.parts.gaps), end]
        for start, stop in zip(edges[::2], edges[1::2]):
            file.seek(spool.seek(start))
            for at in range(start, stop, _COPIED_BYTES):
                file.write(spool.read(min(stop - at, _COPIED_BYTES)))
        spool.seek(position)


class _LeftOut:
    packets = 0

    def add(self, packet: Packet) -> None:
        self.packets += 1

    def end(self) -> None:
        """There is nothing to save."""


class ReceivedFiles:
    """The first transfer goes to `target`. Others go to `target.2` and on, skipping names in use.

    Each is saved as soon as it is whole. With `only_first`, the others' packets are only counted.
    """

    def __init__(self, target: str | int, packet_size: int, only_first: bool = False) -> None:
        self._target, self._packet_size, self._only_first = target, packet_size, only_first
        self._names = _unused(_numbered(str(target)))
        self._sorter, self._left_out = Sorter(self._open, scratch_folder(target)), _LeftOut()
        self.files: list[ReceivedFile] = []

    @property
    def first(self) -> ReceivedFile | None:
        return self.files[0] if self.files else None

    @property
    def latest(self) -> ReceivedFile | None:
        return self.files[-1] if self.files else None

    @property
    def transfers(self) -> int:
        return len(self.files)

    @property
    def done(self) -> bool:
        """Whether the first transfer is whole."""
        return bool(self.files) and self.files[0].whole

    @property
    def incomplete(self) -> int:
        """The transfers that are not whole."""
        return sum(not file.whole for file in self.files)

    @property
    def packets_left_out(self) -> int:
        return self._left_out.packets

    def deliver(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            self._sorter.add(packet)

    def flush(self) -> None:
        """Save the files that are not whole too. Packets may still follow."""
        self._sorter.flush()
        for file in self.files:
            file.save()

    def close(self) -> None:
        """Give up what has not been saved."""
        for file in self.files:
            file.close()

    def _open(self, transfer: Transfer) -> Output:
        if self.files and self._only_first:
            return self._left_out
        target = next(self._names) if self.files else self._target
        self.files.append(ReceivedFile(target, self._packet_size, transfer))
        return self.files[-1]
