"""A lock: a tracker whose frames are aligned, and so can be decoded."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..acquisition.alignment import still_aligned
from ..acquisition.budget import Budget, tracking_price
from ..acquisition.result import SignalState
from ..arrays import Array
from ..packets.decoder import FrameDecoder
from ..packets.format import Packet
from ..packets.frame_encoder import FrameEncoder
from ..packets.layout import MIN_FRAME_BLOCKS, Link
from ..sync.front_end import FrontEnd
from ..tracking.state import LONGEST_GROUP
from ..tracking.tracker import Track, Tracker, TrackerOptions
from .feedback import has_slipped

_END_BLOCKS = 16  # whose pilots chance passes once in a hundred times
_FEEDBACK_ROUNDS = 4  # after which a failed packet seldom passes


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

    @cached_property
    def cut_short(self) -> bool:
        """Whether the pilots fail at either end, as where a burst ends or samples were dropped."""
        ends = 0, len(self.symbols) - _END_BLOCKS
        parts = (
            (self.symbols[at:][:_END_BLOCKS], self.sinr[at:][:_END_BLOCKS], self.link, at)
            for at in ends
        )
        return not all(still_aligned(*part) for part in parts)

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

    front: FrontEnd
    decoder: FrameDecoder
    encoder: FrameEncoder
    options: TrackerOptions
    budget: Budget


class Lock:
    """Decodes frames forward from `start`, whose block has `frame_position`.

    It first tracks backward through the held samples as far as `since`, or until the pilots end, so
    the frames that came before acquisition are decoded too. On a fast channel each batch ends with
    a frame, whose decoded bits are fed back to the tracker.
    """

    def __init__(
        self,
        shared: Shared,
        start: SignalState,
        frame_position: int,
        since: float,
        clear_pilots: bool = True,
    ) -> None:
        self.clear_pilots = clear_pilots
        """Whether the pilots are strong enough for a few blocks of them to show a break."""
        self.on_tracked: Callable[[Array, Array, int], None] | None = None
        """If set, it is given each run of symbols, their SINR, and their place in the frame."""
        self._shared, self.start, self._link = shared, start, shared.decoder.link
        link, waveform = self._link, self._link.waveform
        self.tracker = Tracker(waveform, start, shared.options, False, link.pilots, frame_position)
        period, frame = waveform.block_length, link.frame_blocks
        self.tracker.reach(frame - frame_position)
        # Rounding keeps a packet that ends at `since` from adding its whole frame.
        wanted = max(round((start.position - max(since, shared.front.start)) / period), 0)
        earlier = frame_position + max(-((frame_position - wanted) // frame), 0) * frame
        self._symbols, self._sinr = self._track_back(frame_position, earlier)
        self._waiting = len(self._symbols)
        self._plan()

    def _track_back(self, frame_position: int, most: int) -> tuple[Array, Array]:
        """Return the symbols and SINR of the blocks before the start, from a frame's start on."""
        shared, link, waveform = self._shared, self._link, self._link.waveform
        held = max(-((shared.front.start - self.start.position) // waveform.block_length), 0)
        tracks: list[Track] = []
        # The pilots are checked at the end of the frame before, and then ever further back.
        done, stop = 0, min(frame_position + MIN_FRAME_BLOCKS, most) if self.clear_pilots else most
        if not self.clear_pilots:
            shared.budget.spend(tracking_price(most, self.start.fading))
        if min(most, held):
            backward = Tracker(
                waveform, self.start, shared.options, True, link.pilots, frame_position
            )
            backward.reach(stop)
        while done < min(most, held):
            count = min(stop, held) - done
            tracks.insert(0, track := Track.joined(backward.run(shared.front, count)))
            if done:
                shared.budget.spend(tracking_price(count, backward.fast))
            done += count
            if (
                self.clear_pilots
                and done == stop
                and frame_position + MIN_FRAME_BLOCKS <= done < most
            ):
                frames, first = (
                    (done - frame_position) // link.frame_blocks,
                    np.s_[:MIN_FRAME_BLOCKS],
                )
                if not still_aligned(
                    track.symbols[first], track.sinr[first], link, frame_position - done
                ):
                    most = frame_position + frames * link.frame_blocks
                stop = min(
                    frame_position + (2 * frames + 1) * link.frame_blocks + MIN_FRAME_BLOCKS, most
                )
        shape = (most, waveform.transmitters, len(waveform.used_carriers))
        symbols, sinr = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        if kept := min(done, most):
            symbols[-kept:], sinr[-kept:] = (part[-kept:] for part in Track.joined(tracks)[:2])
        return symbols, sinr

    @property
    def position(self) -> int:
        """The stream index of the first frame not yet decoded."""
        return self.tracker.position - self._waiting * self.tracker.waveform.block_length

    @property
    def _to_frame_end(self) -> int:
        return self._link.frame_blocks - self._waiting % self._link.frame_blocks

    @property
    def soonest(self) -> int:
        """The least stream index up to which `advance` completes a frame, or the batch."""
        blocks = min(-(-self._to_frame_end // LONGEST_GROUP) * LONGEST_GROUP, self.tracker.batch)
        return self.tracker.position + blocks * self._link.waveform.block_length

    @property
    def pilots_hold(self) -> bool:
        """Whether the latest pilots of the unfinished frame are right, if there are enough."""
        first = self._waiting - MIN_FRAME_BLOCKS
        latest = np.s_[first : self._waiting]
        return first < 0 or still_aligned(
            self._symbols[latest], self._sinr[latest], self._link, first
        )

    def _plan(self) -> None:
        if self.tracker.between_batches and (self.tracker.fast or self._link.framing == "burst"):
            self.tracker.batch = min(self.tracker.batch, self._to_frame_end)

    def _keep(self, first: int) -> None:
        """Move the blocks from `first` on to new arrays, with room for a frame and a batch."""
        room = self._waiting - first + self._link.frame_blocks + self.tracker.batch
        old: list[Array] = [part[first : self._waiting] for part in (self._symbols, self._sinr)]
        self._symbols, self._sinr = (np.empty((room, *part.shape[1:]), part.dtype) for part in old)
        self._waiting -= first
        self._symbols[: self._waiting], self._sinr[: self._waiting] = old

    def advance(self, stop: int | None = None) -> Frames | None:
        """Track to the batch's end or toward `stop`, and decode the frames that this completes.

        The samples must be held.
        """
        tracker, decoder, period = (
            self.tracker,
            self._shared.decoder,
            self._link.waveform.block_length,
        )
        if self._waiting + tracker.batch > len(self._symbols):
            self._keep(0)
        blocks, position = tracker.batch, self.position
        if stop is not None and stop < tracker.needed[1]:
            blocks = (stop - tracker.position) // period // LONGEST_GROUP * LONGEST_GROUP
        new = slice(self._waiting, self._waiting + blocks)
        whole = new.stop - new.stop % self._link.frame_blocks
        aligned = tracker.between_batches and tracker.batch == self._to_frame_end
        before = tracker.copy() if aligned and tracker.fast and tracker.moved else None
        samples = self._shared.front.read(tracker.position, tracker.position + blocks * period)
        tracker.advance(samples, (self._symbols[new], self._sinr[new]))
        if self.on_tracked:
            self.on_tracked(self._symbols[new], self._sinr[new], new.start)
        self._waiting, frames = new.stop, None
        if whole:
            symbols, sinr = self._symbols[:whole], self._sinr[:whole]
            self._keep(whole)
            rows = decoder.decode_bytes(symbols, sinr)
            if before:
                last = np.s_[-self._link.frame_blocks :]
                own = rows[-self._link.frame_packets :]
                self._feed_back(before, samples, symbols[last], sinr[last], own)
            frames = Frames(self._link, position, symbols, sinr, *decoder.unpacker.unpack(rows))
        self._plan()
        return frames

    def _feed_back(
        self, before: Tracker, samples: Array, symbols: Array, sinr: Array, rows: Array
    ) -> None:
        """Track a frame's last batch again with its decoded `rows` as the guide, if that may help.

        A failed packet is mostly right, and so may guide the tracker to where it passes. The
        arrays are changed only then.
        """
        shared, decoder, batch = self._shared, self._shared.decoder, np.s_[-before.batch :]

        def passes(some: Array) -> int:
            return sum(decoder.unpacker.unpack(some.copy())[0])

        passed, guess = passes(rows), rows
        opening = symbols[:MIN_FRAME_BLOCKS], sinr[:MIN_FRAME_BLOCKS], self._link
        if passed < len(rows) and (self._link.fec == "none" or not still_aligned(*opening)):
            return
        for _ in range(_FEEDBACK_ROUNDS):
            sent = shared.encoder.encode(guess)
            if passed == len(rows) and not has_slipped(symbols, sinr, sent):
                return
            if not shared.budget.buy(tracking_price(len(sent), True), before.position, reserve=0):
                return
            tracker, again = before.copy(), (symbols.copy(), sinr.copy())
            tracker.advance(samples, (again[0][batch], again[1][batch]), guide=sent[batch])
            if passed < len(rows):
                guess = decoder.decode_bytes(*again)
            if passed == len(rows) or passes(guess) > passed:
                self.tracker, rows[:], symbols[:], sinr[:] = tracker, guess, *again
                return
