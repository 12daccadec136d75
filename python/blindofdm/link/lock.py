"""A lock: a tracker whose frames are aligned, and so can be decoded."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..equalisation.tracking import Tracker, TrackerStart
from ..packets.alignment import Alignment
from ..packets.decoder import FrameDecoder
from ..packets.format import Packet
from .hold import SampleHold


@dataclass(frozen=True)
class Frames:
    """Whole frames from stream index `position` on, with a verdict for each packet's place."""

    position: int
    symbols: Array
    sinr: Array
    passed: list[bool]
    packets: list[Packet | None]


def aligned_start(start: TrackerStart, alignment: Alignment) -> TrackerStart:
    """Return the start from which a tracker gives the transmitters' own symbols."""
    response = start.response[:, alignment.streams] * alignment.rotations.conj()[:, None]
    return dataclasses.replace(start, response=response)


class Lock:
    """Decodes frames forward from `start`, whose block has `place` in its frame.

    It first tracks backward through the held samples as far as `since`, so the frames that came
    before acquisition are decoded too.
    """

    def __init__(
        self,
        decoder: FrameDecoder,
        hold: SampleHold,
        start: TrackerStart,
        place: int,
        since: int,
        equaliser: str,
        forgetting: float | None,
    ) -> None:
        link = decoder.link
        waveform, period = link.waveform, link.waveform.block_length
        self._decoder, self._hold = decoder, hold
        self.start, self.place = start, place
        self.tracker = Tracker(waveform, start, equaliser, forgetting)

        # Half a block of slack keeps a packet that ends at `since` from adding its whole frame.
        wanted = max((start.position - since + period // 2) // period, 0)
        earlier = place + max(-((place - wanted) // link.frame_blocks), 0) * link.frame_blocks
        shape = (earlier, waveform.transmitters, len(waveform.used_carriers))
        symbols, sinr = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        backward = Tracker(waveform, start, equaliser, forgetting, backward=True)
        while earlier and backward.position + period > hold.start:
            new_symbols, new_sinr = backward.advance(hold.read(*backward.needed))
            count = min(len(new_symbols), earlier)
            symbols[earlier - count : earlier] = new_symbols[:count][::-1]
            sinr[earlier - count : earlier] = new_sinr[:count][::-1]
            earlier -= count
        self._symbols, self._sinr, self._waiting = [symbols], [sinr], len(symbols)

    @property
    def position(self) -> int:
        """The stream index of the first frame not yet decoded."""
        return self.tracker.position - self._waiting * self.tracker.waveform.block_length

    def advance(self) -> Frames | None:
        """Track one batch, whose samples must be held, and decode the frames that it completes."""
        symbols, sinr = self.tracker.advance(self._hold.read(*self.tracker.needed))
        self._symbols.append(symbols)
        self._sinr.append(sinr)
        self._waiting += len(symbols)
        whole = self._waiting - self._waiting % self._decoder.link.frame_blocks
        if whole == 0:
            return None
        position = self.position
        symbols, sinr = np.concatenate(self._symbols), np.concatenate(self._sinr)
        self._symbols, self._sinr = [symbols[whole:]], [sinr[whole:]]
        self._waiting -= whole
        symbols, sinr = symbols[:whole], sinr[:whole]
        return Frames(position, symbols, sinr, *self._decoder.decode(symbols, sinr))
