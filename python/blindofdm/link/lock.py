"""A lock: a tracker whose frames are aligned, and so can be decoded."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..acquisition.result import SignalState
from ..arrays import Array
from ..dsp.hold import SampleHold
from ..packets.decoder import FrameDecoder
from ..packets.format import Packet
from ..packets.layout import Link
from ..tracking.tracker import Track, Tracker, TrackerOptions


@dataclass(frozen=True)
class Frames:
    """Whole frames from stream index `position` on, with a verdict for each packet's place."""

    link: Link
    position: int
    symbols: Array
    sinr: Array
    passed: list[bool]
    packets: list[Packet | None]

    @property
    def end(self) -> int:
        return self.position + len(self.symbols) * self.link.waveform.block_length

    @property
    def middles(self) -> list[float]:
        """The stream index of the middle of each packet."""
        link = self.link
        offsets = [(slot + 0.5) * link.packet_length for slot in range(link.frame_packets)]
        starts = range(self.position, self.end, link.frame_length)
        return [start + offset for start in starts for offset in offsets]

    def one_by_one(self) -> Iterator["Frames"]:
        link = self.link
        for index in range(len(self.symbols) // link.frame_blocks):
            blocks = slice(index * link.frame_blocks, (index + 1) * link.frame_blocks)
            slots = slice(index * link.frame_packets, (index + 1) * link.frame_packets)
            yield Frames(
                link,
                self.position + index * link.frame_length,
                self.symbols[blocks],
                self.sinr[blocks],
                self.passed[slots],
                self.packets[slots],
            )


@dataclass(frozen=True)
class Shared:
    """What every lock of one receiver works with."""

    hold: SampleHold
    decoder: FrameDecoder
    options: TrackerOptions


class Lock:
    """Decodes frames forward from `start`, whose block has `frame_position`.

    It first tracks backward through the held samples as far as `since`, so the frames that came
    before acquisition are decoded too.
    """

    def __init__(
        self, shared: Shared, start: SignalState, frame_position: int, since: float
    ) -> None:
        self._shared, self.start = shared, start
        link, hold, waveform = shared.decoder.link, shared.hold, shared.decoder.link.waveform
        self.tracker = Tracker(waveform, start, shared.options)
        period, frame = waveform.block_length, link.frame_blocks
        self.tracker.reach(frame - frame_position)
        # Rounding keeps a packet that ends at `since` from adding its whole frame.
        wanted = max(round((start.position - max(since, hold.start)) / period), 0)
        self._waiting = earlier = (
            frame_position + max(-((frame_position - wanted) // frame), 0) * frame
        )
        shape = (earlier, waveform.transmitters, len(waveform.used_carriers))
        self._symbols, self._sinr = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        if held := min(earlier, max(-((hold.start - start.position) // period), 0)):
            backward = Tracker(waveform, start, shared.options, backward=True)
            track = Track.joined(backward.run(hold, held))
            self._symbols[-held:], self._sinr[-held:] = track.symbols, track.sinr

    @property
    def position(self) -> int:
        """The stream index of the first frame not yet decoded."""
        return self.tracker.position - self._waiting * self.tracker.waveform.block_length

    def _keep(self, first: int) -> None:
        """Move the blocks from `first` on to new arrays, with room for a frame and a batch."""
        room = self._waiting - first + self._shared.decoder.link.frame_blocks + self.tracker.batch
        old: list[Array] = [part[first : self._waiting] for part in (self._symbols, self._sinr)]
        self._symbols, self._sinr = (np.empty((room, *part.shape[1:]), part.dtype) for part in old)
        self._waiting -= first
        self._symbols[: self._waiting], self._sinr[: self._waiting] = old

    def advance(self) -> Frames | None:
        """Track one batch, whose samples must be held, and decode the frames that it completes."""
        shared, tracker = self._shared, self.tracker
        if self._waiting + tracker.batch > len(self._symbols):
            self._keep(0)
        new = slice(self._waiting, self._waiting + tracker.batch)
        tracker.advance(shared.hold.read(*tracker.needed), (self._symbols[new], self._sinr[new]))
        self._waiting = new.stop
        whole = self._waiting - self._waiting % shared.decoder.link.frame_blocks
        if whole == 0:
            return None
        position, symbols, sinr = self.position, self._symbols[:whole], self._sinr[:whole]
        self._keep(whole)
        verdicts = shared.decoder.decode(symbols, sinr)
        return Frames(shared.decoder.link, position, symbols, sinr, *verdicts)
