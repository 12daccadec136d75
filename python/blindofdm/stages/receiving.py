"""Packets into a byte stream, for the receiver and the packet decoder."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..link.receiver import Receiver
from ..packets.format import Packet
from .landmarks import Landmarks
from .stage import Output, Stage, Tag


class PacketStage(Stage):
    """Gives the payloads of good packets, end to end, and passes the packets to `on_packets`.

    With a `length_tag`, a tag of that name gives the length of each payload.
    """

    def __init__(self, on_packets: Callable[[list[Packet]], None], length_tag: str = "") -> None:
        self._on_packets, self._length_tag = on_packets, length_tag
        self._landmarks = Landmarks()
        self._written = 0

    def place(self, offset: int) -> int | None:
        """An input item stands at the first good packet that ends after it."""
        return self._landmarks.place(offset)

    def _payloads(self, packets: list[Packet], input_stops: Sequence[float]) -> list[Output]:
        if not packets:
            return []
        self._on_packets(packets)
        tags = []
        for packet, stop in zip(packets, input_stops):
            self._landmarks.add(stop, self._written)
            if self._length_tag and packet.payload:
                tags.append(Tag(self._written, self._length_tag, len(packet.payload)))
            self._written += len(packet.payload)
        data = b"".join([packet.payload for packet in packets])
        return [Output(np.frombuffer(data, np.uint8)[None], tags)]


class Receiving(PacketStage):
    """The whole `Receiver`."""

    def __init__(
        self, receiver: Receiver, on_packets: Callable[[list[Packet]], None], length_tag: str = ""
    ) -> None:
        super().__init__(on_packets, length_tag)
        self._receiver = receiver

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        return self._payloads(self._receiver.push(items), self._receiver.packet_ends)

    def finish(self) -> list[Output]:
        return self._payloads(self._receiver.finish(), self._receiver.packet_ends)
