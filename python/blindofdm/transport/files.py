"""Received transfers as files on disk, for `rx` and the file sink."""

import filecmp
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from typing import IO

from ..atomic import PathName, atomic_output, is_replaced, naming_errors, scratch_folder
from ..errors import InputError
from ..packets.format import Packet
from .dispatch import Dispatcher, NamedOutput
from .names import UNNAMED, claim, is_folder, name_for_part, numbered, safe_name, unused
from .partial import PartialFile
from .reassembly import Reassembler
from .services import Manifest
from .sorting import Output, Sorter
from .transfer import Transfer

_COPIED_BYTES = 1 << 20


class ReceivedFile:
    """A transfer with no manifest. It waits in a file with no name until it is saved as `target`.

    Unless it `may_replace` that, it takes a numbered name where `target` is in use.
    """

    stored, can_resume = None, False

    def __init__(
        self, target: str | int, may_replace: bool, packet_size: int, transfer: Transfer
    ) -> None:
        self._target, self._may_replace, self._transfer = target, may_replace, transfer
        self.saved_as: str | int | None = None
        self._saved_state: tuple[int, bool] | None = None
        self._spool = tempfile.TemporaryFile(dir=scratch_folder(target))  # noqa: SIM115
        self.parts = Reassembler(self._spool, packet_size)

    @property
    def doubt(self) -> str:
        return self._transfer.doubt

    @property
    def whole(self) -> bool:
        return self.parts.complete and not self.doubt

    def add(self, packet: Packet) -> None:
        with naming_errors(self._target):
            self.parts.add(packet)

    def end(self) -> None:
        self.save()
        self.close()

    def save(self) -> None:
        """Write what has come, over an earlier save. Only a whole file replaces other data."""
        if self.saved_as is None and not self._may_replace:
            self._target = claim(str(self._target))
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


class NamedFile:
    """A transfer with a manifest. It takes the name `target` only once its hash matches.

    Until then it lies beside `stem`, where a later run finds it, or with None in a scratch folder.
    """

    def __init__(
        self, target: str | int, may_replace: bool, manifest: Manifest, stem: str | None
    ) -> None:
        self.target, self._may_replace, self.manifest = target, may_replace, manifest
        self.saved_as: str | int | None = None
        self._scratch = None
        if stem is None:
            self._scratch = tempfile.TemporaryDirectory()
            stem = os.path.join(self._scratch.name, UNNAMED)
        with naming_errors(target):
            self.parts = self.stored = PartialFile(manifest, f"{stem}.{manifest.sha256.hex()[:8]}")
        self.whole = self._closed = False
        if self.parts.complete:
            self.end()

    @property
    def doubt(self) -> str:
        return "" if self.whole else self.parts.doubt

    @property
    def can_resume(self) -> bool:
        return not (self.whole or self._scratch)

    def add(self, packet: Packet) -> None:
        if not self._closed:
            with naming_errors(self.target):
                self.parts.add(packet)
            if self.parts.complete:
                self.end()

    def end(self) -> None:
        self.save()
        self.close()

    def save(self) -> None:
        if self._closed:
            return
        parts = self.parts
        with naming_errors(self.target):
            parts.salvage()
        if parts.complete:
            parts.close()
            self.saved_as, self.whole = self._put_in_place(parts.path), True
            parts.discard()
            self.close()
        elif self._scratch is None:
            self.saved_as = parts.path
        elif not is_replaced(self.target):  # a stream, which gets this once
            self.saved_as = self._put_in_place(parts.path)
            self.close()

    def close(self) -> None:
        self._closed = True
        self.parts.close()
        if self._scratch:
            self._scratch.cleanup()

    def _put_in_place(self, path: str) -> str | int:
        target = self.target
        if isinstance(target, str) and not self._may_replace:
            if os.path.isfile(target) and filecmp.cmp(target, path, shallow=False):
                return target
            os.replace(path, target := claim(target))
        elif isinstance(target, str) and not self._scratch and not os.path.lexists(target):
            shutil.move(path, target)
        else:
            with open(path, "rb") as source, atomic_output(target, seekable=False) as file:
                shutil.copyfileobj(source, file)
        return target


class _LeftOut:
    packets, whole = 0, False

    def add(self, packet: Packet) -> None:
        self.packets += not packet.service

    def end(self) -> None:
        """There is nothing to save."""


class ReceivedFiles:
    """Saves the transfers in the packets that it is given, each as soon as it is whole.

    In a folder, each takes its sender's name, made safe, and replaces nothing. With any other
    `target`, the first goes there, and others to `target.2` and on, skipping names in use, or with
    `only_first` nowhere. `packet_size` stands for the sender's until a packet shows that.
    """

    def __init__(
        self, target: PathName | int, packet_size: int = 500, only_first: bool = False
    ) -> None:
        self._target = target = target if isinstance(target, int) else os.fspath(target)
        self._packet_size, self._in_folder = packet_size, is_folder(target)
        self._only_first = only_first and not self._in_folder
        self._names = unused(numbered(str(target)))
        self._folder = str(target) if self._in_folder else scratch_folder(target)
        self._dispatcher = Dispatcher(Sorter(self._open, self._folder), self._open_named)
        self._left_out = _LeftOut()
        self.files: list[ReceivedFile | NamedFile] = []
        """Each has `whole`, and `saved_as` once it is saved."""

    @property
    def first(self) -> ReceivedFile | NamedFile | None:
        """The first transfer that was heard."""
        return self.files[0] if self.files else None

    @property
    def latest(self) -> ReceivedFile | NamedFile | None:
        """The transfer that began last."""
        return self.files[-1] if self.files else None

    @property
    def transfers(self) -> int:
        """The files and messages that were heard."""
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
        """The data packets that `only_first` dropped."""
        return self._left_out.packets

    @property
    def packets_unused(self) -> int:
        """The service packets that were of no file, such as a call sign."""
        return self._dispatcher.unused

    def deliver(self, packets: Iterable[Packet]) -> None:
        """Take packets from a `Receiver` with `services=True`."""
        for packet in packets:
            self._dispatcher.add(packet)

    def flush(self) -> None:
        """Save the files that are not whole too. Packets may still follow."""
        self._dispatcher.flush()
        for file in self.files:
            file.save()

    def close(self) -> None:
        """Give up what has not been saved."""
        for file in self.files:
            file.close()

    def _next_target(self, name: str) -> str | int:
        if self._in_folder:
            return os.path.join(str(self._target), safe_name(name))
        return next(self._names) if self.files else self._target

    def _open(self, transfer: Transfer) -> Output:
        if self.files and self._only_first:
            return self._left_out
        target, may_replace = self._next_target(""), not self._in_folder
        self.files.append(file := ReceivedFile(target, may_replace, self._packet_size, transfer))
        return file

    def _open_named(self, manifest: Manifest) -> NamedOutput:
        """A file that was ended before it was whole goes on in its place."""
        earlier = (one for one in self.files if isinstance(one, NamedFile) and not one.whole)
        same = next((one for one in earlier if one.manifest.is_of(manifest)), None)
        if self.files and self._only_first and not same:
            return self._left_out
        target = same.target if same else self._next_target(manifest.name)
        stem = self._folder and str(target if self._in_folder else self._target)
        file = NamedFile(target, not self._in_folder, manifest, stem)
        place = self.files.index(same) if same else len(self.files)
        self.files[place : place + 1] = [file]
        return file
