"""A lock as the resolver holds it: one tracked segment, with the pilots' and packets' verdict."""

from dataclasses import dataclass

import numpy as np

from ..acquisition.alignment import still_aligned
from ..arrays import Array
from ..packets.decoder import FrameDecoder
from ..packets.layout import MIN_FRAME_BLOCKS
from ..tracking.tracker import Track, Tracker

# Of the channel's power: its magnitudes change less than this where no fade can slip a carrier.
_STEADY_CHANGE = 0.002
_HELD_CHANGE = 0.01  # the same for a held channel, which cannot slip but has its estimates' noise
_JITTER = 0.02  # of the noise variance, by which a slow tracker's estimate moves by itself


@dataclass(frozen=True)
class Origin:
    """The `method` that gave a lock, and the `taps` that it holds if it is not refined."""

    method: str
    taps: Array | None


@dataclass(frozen=True)
class SegmentLock:
    """A `track` of one segment, whose first block has `frame_position`, and its `tracker`.

    `passed` has a verdict for each packet whose frame ends in the segment, and `unfinished` the
    symbols and SINR of the frame that does not. `aligned` tells whether the last pilots are right.
    """

    tracker: Tracker
    track: Track
    frame_position: int
    origin: Origin
    passed: list[bool]
    unfinished: tuple[Array, Array]
    aligned: bool

    @classmethod
    def judged(
        cls,
        decoder: FrameDecoder,
        tracker: Tracker,
        track: Track,
        frame_position: int,
        origin: Origin,
        before: "SegmentLock | None",
        last_frame_only: bool = False,
    ) -> "SegmentLock":
        """Check the frames that end in `track`. The lock `before` has the first one's beginning."""
        link, frame = decoder.link, decoder.link.frame_blocks
        symbols, sinr = (part[-frame_position % frame :] for part in track[:2])
        if last_frame_only and len(symbols) >= frame:
            symbols, sinr = (part[(len(part) // frame - 1) * frame :] for part in (symbols, sinr))
        elif before and len(before.unfinished[0]) == frame_position:
            symbols, sinr = map(np.concatenate, zip(before.unfinished, track))
        whole = len(symbols) - len(symbols) % frame
        passed = decoder.decode(symbols[:whole], sinr[:whole])[0]
        skipped = max(len(track.symbols) - MIN_FRAME_BLOCKS, 0)
        last = track.symbols[skipped:], track.sinr[skipped:]
        aligned = tracker.healthy and still_aligned(*last, link.cells, frame_position + skipped)
        unfinished = symbols[whole:], sinr[whole:]
        return cls(tracker, track, frame_position, origin, passed, unfinished, aligned)

    @property
    def sound(self) -> bool:
        return self.aligned and all(self.passed)

    @property
    def steady(self) -> bool:
        """Whether it is sound, on a channel that at most a drifting clock has changed."""
        responses = self.track.responses
        first, *later = np.abs(responses[[0, len(responses) // 2, -1]])
        change = max(np.mean((each - first) ** 2) for each in later)
        share = _STEADY_CHANGE if self.origin.taps is None else _HELD_CHANGE
        allowed = share * np.mean(first**2) + _JITTER * self.tracker.noise_variance
        return self.sound and bool(change < allowed)
