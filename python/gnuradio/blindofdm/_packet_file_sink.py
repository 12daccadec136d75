"""A file sink that puts each packet in its place."""

import atexit
import os
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gnuradio.gr as gr

from blindofdm import InputError, Reassembler
from blindofdm.transport.files import NamedFile, ReceivedFile, ReceivedFiles
from blindofdm.transport.partial import PartialFile

from ._lifetime import KeptAlive
from ._output_file import OutputFile
from ._ports import Inbox, complain
from ._values import Pmt, pdu_bytes, pdu_packet
from ._waveform import LinkLike, as_link

_GAPS_SHOWN = 10


def _describe_missing(parts: Reassembler | PartialFile) -> str:
    missing = [f"bytes {start} to {stop - 1}" for start, stop in parts.gaps[:_GAPS_SHOWN]]
    missing += ["more"] * (len(parts.gaps) > _GAPS_SHOWN) + ["its end"] * (parts.size is None)
    return ", ".join(missing)


class packet_file_sink(KeptAlive, gr.basic_block):
    """Writes the first transfer that comes on `packets` to `path`, with zeros for lost packets.

    Or it writes the messages on `pdus` end to end. `path` is replaced in one step, when the file is
    whole or the flowgraph ends, and not at all if nothing came or writing failed. A transfer that
    is not whole replaces no data: if `path` has some, it goes to `path.partial`.

    A file with a manifest is whole if its hash matches, and until then is kept for a later run. If
    `path` is a folder, every transfer is saved there, under its sender's name.
    """

    def __init__(self, waveform: LinkLike, path: str | os.PathLike[str]) -> None:
        gr.basic_block.__init__(self, "blindofdm_packet_file_sink", None, None)
        packet_size, self._output = as_link(waveform).packet_size, OutputFile(path)
        self._received = ReceivedFiles(self._output.target, packet_size, only_first=True)
        weakref.finalize(self, self._received.close).atexit = False
        self._messages = 0
        self._failed, self._lock = False, threading.RLock()
        self._inboxes = Inbox(self, "packets", self._store), Inbox(self, "pdus", self._append)

    def complete(self) -> bool:
        """Tell whether the whole file has come, and is in its place."""
        with self._lock:
            return not self._failed and self._received.done

    def gaps(self) -> list[tuple[int, int]]:
        """Return the (start, stop) byte ranges lost before the furthest packet received."""
        with self._lock:
            return self._received.first.parts.gaps if self._received.first else []

    def messages(self) -> int:
        """Return the number of messages taken from `pdus`."""
        return self._messages

    def exit_status(self) -> int:
        """Return 2 if writing failed, and 1 if data is missing."""
        whole = self.complete() and not self._received.incomplete
        return 2 if self._failed else int(not (whole or self._messages))

    def to_basic_block(self) -> Any:
        """Called for each connection. It refuses a `path` that the flowgraph reads."""
        self._output.refuse_input()  # by the time of the connections, the sources are open
        return super().to_basic_block()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except (InputError, OSError) as error:
                self._failed = True
                self._output.discard(error)
                self._received.close()
                name, cause = self._output.name, getattr(error, "strerror", None)
                complain(self, f"cannot write {name}: {cause}" if cause else error)

    def _store(self, message: Pmt) -> None:
        packet = pdu_packet(message)
        if self._messages:
            raise InputError("connect `packets` or `pdus`, not both")
        if not self._failed:
            with self._writing():
                if not self._received.first:
                    self._output.refuse_input()
                self._received.deliver([packet])

    def _append(self, message: Pmt) -> None:
        data = pdu_bytes(message)
        if self._received.first:
            raise InputError("connect `packets` or `pdus`, not both")
        if not self._failed:
            with self._writing():
                self._output.opened().write(data)
                self._messages += 1

    def close(self) -> None:
        """Put what has come in its place, and say what is missing. The flowgraph's end does it."""
        atexit.unregister(self.close)
        if not self._failed:
            with self._writing():
                self._output.commit()
                self._received.flush()
        if self._failed or self._messages:
            return
        name = self._output.name
        if not self._received.files:
            complain(self, f"no packet came, so {name} was not written")
        for file in self._received.files:
            self._describe(file)
        if strays := self._received.packets_left_out:
            complain(self, f"{strays} packets of other transfers were left out of {name}")

    def _describe(self, file: ReceivedFile | NamedFile) -> None:
        name = self._output.name
        saved_as = file.saved_as if isinstance(file.saved_as, str) else name
        if not file.parts.complete:
            complain(self, f"{saved_as} lacks {_describe_missing(file.parts)}")
        if file.doubt:
            complain(self, f"{saved_as} is {file.doubt}")
        if file.stored and file.can_resume:
            complain(
                self, f"another run needs at least {file.stored.packets_needed} more packet(s)"
            )
        elif saved_as != name:
            in_folder = os.path.isdir(name)
            complain(self, f"saved {saved_as}" if in_folder else f"{name} stays as it was")

    def start(self) -> bool:
        atexit.register(self.close)  # a program may end without stopping its flowgraph
        return super().start()

    def stop(self) -> bool:
        for inbox in self._inboxes:
            inbox.drain()
        self.close()
        return super().stop()
