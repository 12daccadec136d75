"""The stage that turns equalised symbols into checked packets."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..packets.decoder import FrameDecoder
from ..packets.format import Packet
from ..packets.layout import Link
from .receiving import PacketStage
from .segments import Segment, Segmenter
from .stage import Output, Tag


class Decoding(PacketStage):
    """Gathers frames by the `place` tags, or from the first block on, and weighs by `sinr`.

    The blocks that a frame lacks count as erased, so its packets may still pass.
    """

    def __init__(
        self, link: Link, on_packets: Callable[[list[Packet]], None], length_tag: str = ""
    ) -> None:
        super().__init__(on_packets, length_tag)
        self._link, self._decoder, self._segmenter = link, FrameDecoder(link), Segmenter(1)
        shape = (0, link.waveform.transmitters, len(link.waveform.used_carriers))
        self._symbols, self._sinr = np.empty(shape, np.complex64), np.empty(shape, np.float32)
        self._first = 0  # the input offset of the first block held

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        return [out for segment in self._segmenter.push(items, tags) for out in self._add(segment)]

    def finish(self) -> list[Output]:
        outputs = [out for segment in self._segmenter.finish() for out in self._add(segment)]
        return outputs + self._close_frame()

    def _add(self, segment: Segment) -> list[Output]:
        outputs, frame_position = [], segment.tags.get("place", len(self._symbols))
        if frame_position != len(self._symbols):
            outputs += self._close_frame()
            self._erase(frame_position)
        self._first = segment.offset - frame_position
        symbols = segment.items.transpose(1, 0, 2)
        sinr = np.asarray(segment.tags.get("sinr", 1))
        if sinr.ndim == 3:
            sinr = sinr[np.arange(len(symbols)) * len(sinr) // len(symbols)]
        self._append(symbols, np.broadcast_to(sinr, symbols.shape))
        return outputs + (self._close_frame() if segment.last else self._decode())

    def _append(self, symbols: Array, sinr: Array) -> None:
        self._symbols = np.concatenate([self._symbols, symbols], dtype=np.complex64)
        self._sinr = np.concatenate([self._sinr, sinr], dtype=np.float32)

    def _erase(self, blocks: int) -> None:
        nothing = np.zeros((blocks, *self._symbols.shape[1:]), np.float32)
        self._append(nothing, nothing)

    def _close_frame(self) -> list[Output]:
        self._erase(-len(self._symbols) % self._link.frame_blocks)
        return self._decode()

    def _decode(self) -> list[Output]:
        link = self._link
        whole = len(self._symbols) - len(self._symbols) % link.frame_blocks
        if whole == 0:
            return []
        _, found = self._decoder.decode(self._symbols[:whole], self._sinr[:whole])
        self._symbols, self._sinr = self._symbols[whole:], self._sinr[whole:]
        packets, stops = [], []
        for index, packet in enumerate(found):
            if packet is not None:
                packets.append(packet)
                stops.append(self._first + (index + 1) * link.frame_blocks / link.frame_packets)
        self._first += whole
        return self._payloads(packets, stops)
