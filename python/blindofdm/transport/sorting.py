"""Sort packets into files, given that two files may share a number and one may come many times."""

import struct
import tempfile
from collections.abc import Callable, Iterator
from typing import Protocol

from ..packets.format import SEQUENCES, Packet
from .transfer import Comparison, Transfer

# So many whole transfers wait for repeats, and as many others. Numbers come round again.
REMEMBERED = 100
_HELD_IN_MEMORY = 1 << 18  # bytes of a pass; a longer one waits on disk
_RECORD = struct.Struct(">I?H")


class Output(Protocol):
    """Where one transfer's packets go."""

    def add(self, packet: Packet) -> None:
        """Take a packet that has not come before."""

    def end(self) -> None:
        """Nothing more will come: the transfer is whole, or forgotten."""


class _Pass:
    """Packets of one number, whose sequence numbers rise.

    They are held while they are compared with the `rivals`, and then go to the `chosen` transfer.
    """

    def __init__(self, first: Packet, rivals: list[Comparison], folder: str | None) -> None:
        self.first, self.sequence, self.rivals = first, -1, rivals
        self.chosen: Comparison | None = None
        self._held = tempfile.SpooledTemporaryFile(_HELD_IN_MEMORY, dir=folder)  # noqa: SIM115

    def hold(self, packet: Packet) -> None:
        self._held.write(_RECORD.pack(packet.sequence, packet.last, len(packet.payload)))
        self._held.write(packet.payload)

    def release(self) -> Iterator[Packet]:
        with self._held as held:
            held.seek(0)
            while record := held.read(_RECORD.size):
                sequence, last, length = _RECORD.unpack(record)
                yield Packet(self.first.transfer, sequence, last, held.read(length))


class Sorter:
    """Gives each transfer's packets, once each, to the output that `open_output` makes for it.

    A pass joins a transfer only if none of their packets differ. Until that is known it waits, in
    `folder` if it is long. A transfer of over `most_packets` is not compared, which bounds memory.
    """

    def __init__(
        self,
        open_output: Callable[[Transfer], Output],
        folder: str | None = None,
        most_packets: int = SEQUENCES,
    ) -> None:
        self._open_output, self._folder, self._most_packets = open_output, folder, most_packets
        # Both have the one that has waited longest first.
        self._unfinished: dict[Transfer, Output] = {}
        self._whole: dict[Transfer, None] = {}
        self._passes: dict[int, _Pass] = {}

    def add(self, packet: Packet) -> None:
        current = self._passes.get(packet.transfer)
        if current and packet.sequence <= current.sequence:
            self._end(current)
            current = None
        current = current or self._begin(packet)
        current.sequence = packet.sequence
        if current.chosen is None:
            self._compare(current, packet)
        elif not self._give(current.chosen, packet):
            self._end(current)
            self.add(packet)
            return
        if packet.last:
            self._end(current)
        self._forget_oldest()

    def flush(self) -> None:
        """Hand out the passes that are still being compared."""
        for waiting in [one for one in self._passes.values() if one.chosen is None]:
            self._end(waiting)

    def _begin(self, packet: Packet) -> _Pass:
        rivals = [
            Comparison(transfer, packet)
            for transfer in (*self._whole, *self._unfinished)
            if transfer.may_be_repeated_by(packet) and transfer.packets <= self._most_packets
        ]
        self._passes[packet.transfer] = begun = _Pass(packet, rivals, self._folder)
        return begun

    def _end(self, ended: _Pass) -> None:
        self._passes.pop(ended.first.transfer, None)
        if ended.chosen is None:
            self._choose(ended)

    def _compare(self, current: _Pass, packet: Packet) -> None:
        current.hold(packet)
        current.rivals = [rival for rival in current.rivals if rival.agrees(packet)]
        completed = [rival for rival in current.rivals if rival.completes]
        if completed or all(rival.exhausted for rival in current.rivals):
            current.rivals = completed or current.rivals
            self._choose(current)

    def _choose(self, current: _Pass) -> None:
        best = max(current.rivals, key=lambda rival: (not rival.new, rival.agreed), default=None)
        if best is None:
            transfer = Transfer(current.first)
            self._unfinished[transfer] = self._open_output(transfer)
        elif not (transfer := best.transfer).whole:
            transfer.doubtful = best.doubtful
        current.rivals, current.chosen = [], Comparison(transfer, current.first)
        for packet in current.release():
            # A pass with other packets may have added to the transfer since the comparison.
            if not self._give(current.chosen, packet):
                transfer.doubtful = not transfer.whole
        self._note_if_whole(transfer)

    def _give(self, chosen: Comparison, packet: Packet) -> bool:
        """Return False if the packet is not of the chosen transfer after all."""
        transfer, fresh = chosen.transfer, chosen.fresh(packet)
        for one in fresh or ():
            self._unfinished[transfer] = output = self._unfinished.pop(transfer)
            transfer.add(one, remember=transfer.packets < self._most_packets)
            output.add(one)
            self._note_if_whole(transfer)
        return fresh is not None

    def _note_if_whole(self, transfer: Transfer) -> None:
        if transfer.whole and transfer in self._unfinished:
            self._whole[transfer] = None
            self._unfinished.pop(transfer).end()

    def _forget_oldest(self) -> None:
        for kept in self._unfinished, self._whole:
            while len(kept) > REMEMBERED:
                oldest = next(iter(kept))
                for one in list(self._passes.values()):
                    if any(
                        rival and rival.transfer is oldest for rival in (*one.rivals, one.chosen)
                    ):
                        self._end(one)
                oldest.fingerprints.clear()  # its output may outlive it
                if output := kept.pop(oldest, None):
                    output.end()
