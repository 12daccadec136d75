"""Read a lock's grids as frames of packets, and feed the decoded cells back to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..acquisition.alignment import PILOT_BLOCKS, still_aligned
from ..arrays import Array
from ..demodulation.grid import Grid
from ..demodulation.lock import Lock
from ..packets.decoder import FrameDecoder
from ..packets.format import Packet, Unpacker
from ..packets.frame_encoder import FrameEncoder
from ..packets.layout import Link

_END_BLOCKS = 16  # whose pilots chance passes once in a hundred times
_FEEDBACK_ROUNDS = 4  # after which a failed packet seldom passes
# Over so many blocks, a slipped carrier of this SINR errs by twice this much, and noise by 1.
_SLIP_BLOCKS, _SLIP_SINR = 6, 6.0
_WRONG = 12.0  # nats by which another rotation must suit a carrier better
_CORRECTION_ROUNDS = 3  # each mends some carriers, and so the next one's bits


@dataclass
class Frames:
    """A `grid` of whole frames, with a verdict for each packet's place."""

    link: Link
    grid: Grid
    passed: list[bool]
    packets: list[Packet | None]

    @property
    def middles(self) -> list[float]:
        """The stream index of the middle of each packet."""
        link = self.link
        offsets = [(slot + 0.5) * link.packet_length for slot in range(link.frame_packets)]
        starts = range(int(self.grid.position), int(self.grid.end), link.frame_length)
        return [start + offset for start in starts for offset in offsets]

    @property
    def aligned(self) -> bool:
        return still_aligned(self.grid.cells, self.grid.sinr, self.link.cells)

    @cached_property
    def cut_short(self) -> bool:
        """Whether the pilots fail at either end, as where a burst ends or samples were dropped."""
        ends = 0, len(self.grid.cells) - _END_BLOCKS
        parts = ((self.grid.part(at, at + _END_BLOCKS), at) for at in ends)
        return not all(still_aligned(one.cells, one.sinr, self.link.cells, at) for one, at in parts)

    def one_by_one(self) -> Iterator["Frames"]:
        link, blocks = self.link, self.link.frame_blocks
        for index in range(len(self.grid.cells) // blocks):
            slots = slice(index * link.frame_packets, (index + 1) * link.frame_packets)
            frame = self.grid.part(index * blocks, (index + 1) * blocks)
            yield Frames(link, frame, self.passed[slots], self.packets[slots])


def _has_slipped(frame: Grid, sent: Array) -> bool:
    """Tell whether a frame ends with carriers that are clear, but not what was `sent`."""
    last = frame.part(-_SLIP_BLOCKS)
    errors = np.abs(last.cells - sent[-_SLIP_BLOCKS:]) ** 2 * np.minimum(last.sinr, _SLIP_SINR)
    return bool(errors.mean(axis=0).max() > _SLIP_SINR)


class FrameReader:
    """For one link's frames, each of which may follow a `header` of known cells."""

    def __init__(self, link: Link, header: Array | None = None) -> None:
        self.link, self.decoder, self._encoder = link, FrameDecoder(link), FrameEncoder(link)
        self.header, self._skipped = header, 0 if header is None else len(header)

    def rows(self, grid: Grid) -> Array:
        """Return the scrambled, unchecked (packets, bytes) of whole frames."""
        return self.decoder.decode_bytes(grid.cells[self._skipped :], grid.sinr[self._skipped :])

    def cells(self, rows: Array) -> Array:
        """Return the cells that one frame has if it holds these `rows`."""
        payload = self._encoder.encode(rows)
        return payload if self.header is None else np.concatenate([self.header, payload])

    def _passes(self, rows: Array) -> int:
        return sum(self.decoder.unpacker.unpack(rows.copy())[0])

    def read(self, lock: Lock, grid: Grid, unpacker: Unpacker | None = None) -> Frames:
        """Decode the grid that a lock has just given."""
        rows, link = self.rows(grid), self.link
        if lock.takes_known_cells:
            last = grid.part(-link.frame_blocks - self._skipped)
            self._feed_back(lock, last, rows[-link.frame_packets :])
        return Frames(link, grid, *(unpacker or self.decoder.unpacker).unpack(rows))

    def _feed_back(self, lock: Lock, frame: Grid, rows: Array) -> None:
        """Have a frame tracked again with its decoded `rows` as known cells, if that may help.

        A failed packet is mostly right, and so may guide the tracker to where it passes. The frame
        and the rows are changed only then.
        """
        passed, guess = self._passes(rows), rows
        sound, opening = (
            passed == len(rows),
            frame.part(self._skipped, self._skipped + PILOT_BLOCKS),
        )
        coded = self.link.fec != "none"
        if not (sound or (coded and still_aligned(opening.cells, opening.sinr, self.link.cells))):
            return
        for _ in range(_FEEDBACK_ROUNDS):
            sent = self.cells(guess)
            if sound and not _has_slipped(frame, sent):
                return
            if not (again := lock.tracked_again(frame, sent)):
                return
            tracker, better = again
            guess = rows if sound else self.rows(better)
            if sound or self._passes(guess) > passed:
                lock.adopt(tracker)
                rows[:], frame.cells[:], frame.sinr[:] = guess, better.cells, better.sinr
                return

    def corrections(self, frame: Grid, factors: Array | None = None) -> Array | None:
        """Return the factors on a steady frame's carriers that match them to their decoded bits.

        It starts from the given `factors`, and returns those while no carrier is wrongly rotated.
        """
        for _ in range(_CORRECTION_ROUNDS):
            rotated = frame.cells if factors is None else frame.cells * factors
            sent = self.cells(self.decoder.decode_bytes(rotated, frame.sinr))
            match = (rotated * sent.conj() * frame.sinr).sum(axis=(0, 1))
            best = np.maximum(np.abs(match.real), np.abs(match.imag))
            if not 2 * (best - match.real).max() > _WRONG:
                break
            energy = ((sent.real**2 + sent.imag**2) * frame.sinr).sum(axis=(0, 1))
            # A carrier that the frame hardly shows keeps its estimate.
            gains = (match + 1) / (energy + 1)
            factors = (1 if factors is None else factors) * gains.conj() / (np.abs(gains) + 1e-30)
        return factors
