"""Packets into a byte stream, for the receiver and the packet decoder."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..link.receiver import Receiver
from ..packets.format import Packet
from ..sync.timing import find_timing
from ..waveform import Waveform
from .landmarks import Landmarks
from .stage import Output, Stage, Tag

# The guard's SNR over this many blocks scatters by a few tenths of a decibel at 0 dB.
_SNR_BLOCKS = 256


def guard_snr_db(samples: Array, waveform: Waveform) -> float:
    """Return the SNR that the guard shows with no lock, or NaN if it shows no signal."""
    if samples.shape[1] < 2 * waveform.block_length:
        return math.nan
    timing = find_timing(samples, waveform)
    return 10 * math.log10(timing.snr) if timing.found and timing.snr > 0 else math.nan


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
        placed = [pair for pair in zip(packets, input_stops) if not pair[0].service]
        for packet, stop in placed:
            self._landmarks.add(stop, self._written)
            if self._length_tag and packet.payload:
                tags.append(Tag(self._written, self._length_tag, len(packet.payload)))
            self._written += len(packet.payload)
        data = b"".join([packet.payload for packet, _ in placed])
        return [Output(np.frombuffer(data, np.uint8)[None], tags)]


class Receiving(PacketStage):
    """The whole `Receiver`.

    After every `interval` samples without a lock, `on_search` gets the position and latest samples.
    """

    def __init__(
        self,
        receiver: Receiver,
        on_packets: Callable[[list[Packet]], None],
        length_tag: str,
        interval: int,
        on_search: Callable[[int, Array], None],
    ) -> None:
        super().__init__(on_packets, length_tag)
        self._receiver, self._interval, self._on_search = receiver, interval, on_search
        self._kept = _SNR_BLOCKS * receiver.link.waveform.block_length
        self._latest = np.empty((receiver.antennas, 0), np.complex64)
        self._taken = self._reported = 0
        self.takes_turns = receiver.link.framing == "burst"

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        outputs = self._payloads(self._receiver.push(items, self.more), self._receiver.packet_ends)
        self._taken += items.shape[1]
        if self._receiver.status.locked:
            self._reported, self._latest = self._taken, self._latest[:, :0]
            return outputs
        self._latest = np.hstack([self._latest, items[:, -self._kept :]])[:, -self._kept :]
        if self._taken - self._reported >= self._interval:
            self._reported = self._taken
            self._on_search(self._taken, self._latest)
        return outputs

    def finish(self) -> list[Output]:
        return self._payloads(self._receiver.finish(), self._receiver.packet_ends)
