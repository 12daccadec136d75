"""The stage that turns equalised symbols into checked packets."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..demodulation.grid import Grid
from ..link.announced.reading import read_frame
from ..link.bursts import burst_format
from ..link.frames import FrameReader
from ..packets.announcement import announcer
from ..packets.format import Packet, Unpacker
from ..packets.frame import frame_of
from ..packets.layout import Link
from ..packets.sized import header_codec
from ..transport.live import Mender
from ..waveform.framing import precode
from .receiving import PacketStage
from .segments import Segment, Segmenter
from .stage import Output, Tag

_MOST_ERASED = 3  # times the blocks that have come, which not even the lowest rate makes up for


class Decoding(PacketStage):
    """Gathers frames by the `place` tags, or from the first block on, and weighs by `sinr`.

    The blocks that a frame lacks count as erased, so its packets may still pass. A burst's header
    gives its length.
    """

    def __init__(
        self, link: Link, on_packets: Callable[[list[Packet]], None], length_tag: str = ""
    ) -> None:
        super().__init__(on_packets, length_tag)
        self._link, self._segmenter, self._mender = link, Segmenter(1), Mender()
        self._reader = None if link.mode else FrameReader(link)
        self._measured: dict[str, Any] = {}  # of the frame that is being gathered
        shape = (0, link.waveform.transmitters, len(link.waveform.used_carriers))
        self._symbols, self._sinr = np.empty(shape, np.complex64), np.empty(shape, np.float32)
        self._first = 0  # the input offset of the first block held

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        return [out for segment in self._segmenter.push(items, tags) for out in self._add(segment)]

    def finish(self) -> list[Output]:
        outputs = [out for segment in self._segmenter.finish() for out in self._add(segment)]
        outputs += self._close_frame()
        held = self._mender.expire(math.inf)
        return outputs + self._payloads(held, [self._first] * len(held))

    def _add(self, segment: Segment) -> list[Output]:
        outputs, frame_position = [], segment.tags.get("place", len(self._symbols))
        if frame_position != len(self._symbols):
            outputs += self._close_frame()
            self._erase(frame_position)
        self._first = segment.offset - frame_position
        self._measured = segment.tags.get("frame", self._measured)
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
        outputs = self._decode(closing=True)
        self._drop(len(self._symbols))
        return outputs

    def _drop(self, blocks: int) -> None:
        self._symbols, self._sinr = self._symbols[blocks:], self._sinr[blocks:]
        self._first += blocks

    def _next_reader(self) -> FrameReader | None:
        """Return that of the frames that are held, or of the first burst, which then is first."""
        if self._link.framing == "stream":
            return self._reader
        if len(self._symbols) < self._link.header_blocks:
            return None
        if header := header_codec(self._link).find(self._symbols, self._sinr[0]):
            self._drop(header.block)
            return burst_format(self._link, header.length)[0]
        self._drop(max(len(self._symbols) - self._link.header_blocks + 1, 0))
        return None

    def _spectra(self) -> Array:
        """Return the carriers of the blocks that are held, with even noise."""
        cells = self._symbols * np.sqrt(self._sinr)
        return precode(cells, self._link.waveform) if len(cells) else cells

    def _decode_announced(self, closing: bool) -> list[Output]:
        """Decode each frame of link format 3 whose header is among the blocks."""
        waveform, packets = self._link.cells.waveform, []
        stops: list[float] = []
        headers = announcer(waveform)
        while heard := headers.find(self._spectra(), len(self._symbols)):
            self._drop(heard.block)
            frame = frame_of(waveform, heard.mode, heard.length)
            missing = frame.blocks - len(self._symbols)
            if missing > 0 and not closing:
                break
            if missing < len(self._symbols) * _MOST_ERASED:
                self._erase(max(missing, 0))
                grid = Grid(0, 1, self._symbols[: frame.blocks], self._sinr[: frame.blocks])
                if packet := read_frame(frame, grid, Unpacker(3)).packet:
                    vars(packet).update(self._measured, mode=heard.mode.name)
                    stop = self._first + frame.blocks
                    packets += self._mender.add(packet, stop * waveform.block_length)
                    stops += [stop] * (len(packets) - len(stops))
            self._drop(frame.blocks)
        else:
            self._drop(max(len(self._symbols) - headers.longest, 0))
        return self._payloads(packets, stops)

    def _decode(self, closing: bool = False) -> list[Output]:
        if self._link.mode:
            return self._decode_announced(closing)
        packets, stops = [], []
        while reader := self._next_reader():
            link = reader.link
            blocks = link.header_blocks + link.frame_blocks
            if closing:
                self._erase(-len(self._symbols) % blocks)
            if not (frames := len(self._symbols) // blocks):
                break
            whole = blocks if link.header_blocks else frames * blocks
            rows = reader.rows(Grid(0, 1, self._symbols[:whole], self._sinr[:whole]))
            for index, packet in enumerate(reader.decoder.unpacker.unpack(rows)[1]):
                if packet is not None:
                    packets.append(packet)
                    stops.append(self._first + (index + 1) * blocks / link.frame_packets)
            self._drop(whole)
        return self._payloads(packets, stops)
