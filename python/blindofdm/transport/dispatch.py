"""Sends each packet to the file that its manifest describes, or else to the `Sorter`."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from ..packets.format import Packet
from .outgoing import LONGEST_INTERVAL
from .services import Manifest, is_of_named_file
from .sorting import REMEMBERED, Output, Sorter

_MOST_WAITING = 16 * LONGEST_INTERVAL  # packets, while so many manifests in a row may be lost


class NamedOutput(Output, Protocol):
    """Where a named file's packets go. They may come more than once, and also after `end`."""

    @property
    def whole(self) -> bool: ...


class Dispatcher:
    """`open_named` makes the output for a manifest that is new, or was forgotten."""

    def __init__(self, sorter: Sorter, open_named: Callable[[Manifest], NamedOutput]) -> None:
        self._sorter, self._open_named = sorter, open_named
        self._named: dict[int, tuple[Manifest, NamedOutput]] = {}  # the longest unannounced first
        self._waiting: deque[Packet] = deque()
        self.unused = 0
        """The service packets that were of no file."""

    def add(self, packet: Packet) -> None:
        if manifest := Manifest.read(packet):
            self._announce(manifest)
        elif not is_of_named_file(packet):
            self._add_unnamed(packet)
        elif known := self._named.get(packet.transfer):
            known[1].add(packet)
        else:
            self._waiting.append(packet)
            if len(self._waiting) > _MOST_WAITING:
                self._add_unnamed(self._waiting.popleft())

    def flush(self) -> None:
        """Hand out the data that still waits, for a manifest or in the `Sorter`."""
        while self._waiting:
            self._add_unnamed(self._waiting.popleft())
        self._sorter.flush()

    def end(self) -> None:
        """Flush, and end every named file."""
        self.flush()
        for _, output in self._named.values():
            output.end()

    def _add_unnamed(self, packet: Packet) -> None:
        if packet.service:
            self.unused += 1
        else:
            self._sorter.add(packet)

    def _announce(self, manifest: Manifest) -> None:
        number = manifest.transfer
        known = self._named.pop(number, None)
        if known and not known[0].is_of(manifest):
            known[1].end()
            known = None
        output = known[1] if known else self._output_for(manifest)
        self._named[number] = manifest, output
        if len(self._named) > REMEMBERED:
            self._named.pop(next(iter(self._named)))[1].end()
        waiting, self._waiting = self._waiting, deque()
        for packet in waiting:
            (output.add if packet.transfer == number else self._waiting.append)(packet)

    def _output_for(self, manifest: Manifest) -> NamedOutput:
        """The same bytes in other packets take over what the earlier ones left on disk."""
        for number, (earlier, output) in list(self._named.items()):
            if earlier.is_of(manifest) and output.whole:
                return output
            if earlier.sha256 == manifest.sha256:
                self._named.pop(number)[1].end()
        return self._open_named(manifest)
