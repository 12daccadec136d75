"""What changes inside a segment, and how a tracker is taken through those changes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimation import ChannelEstimate
from ..tracking.renewal import Renewal
from ..tracking.tracker import Track, Tracker
from .segments import COVERS, Segment


def estimate_in(tag: dict[str, Any], receivers: int, transmitters: int) -> ChannelEstimate:
    """Read an `estimate` tag, which needs only its `taps`."""
    taps = np.asarray(tag.get("taps", ()), complex)
    taps = taps[:, None, None] if taps.ndim == 1 else taps
    if taps.shape[1:] != (receivers, transmitters) or not (taps.any() and np.isfinite(taps).all()):
        raise InputError(
            f"an estimate needs finite taps of shape (order+1, {receivers}, {transmitters})"
        )
    return ChannelEstimate(taps, tag.get("method", "tag"), 1.0, 0.0, tag.get("ambiguity", "matrix"))


def with_estimates_advanced(segment: Segment, period: int) -> Segment:
    """Move each estimate back to the first block that it covers, as far as the segment goes."""
    moved = {
        max(offset - (tag.get(COVERS, 1) - 1) * period, segment.offset): tag
        for offset, tag in segment.readings("estimate")
    }
    return segment.with_readings("estimate", moved)


@dataclass(frozen=True)
class Schedule:
    """By the block from which they hold: the offsets `removed` from a segment, and its `estimates`.

    `removed` always has block 0.
    """

    segment: Segment
    blocks: int
    removed: dict[int, float]
    estimates: dict[int, ChannelEstimate]

    def removed_at(self, block: int) -> float:
        return self.removed[max(first for first in self.removed if first <= block)]

    def estimate_at(self, block: int) -> ChannelEstimate | None:
        """Return the one that holds there, or else the segment's first."""
        started = [first for first in self.estimates if first <= block]
        return self.estimates.get(max(started, default=min(self.estimates, default=0)))

    def _spans(self, first: int, stop: int) -> list[tuple[int, int]]:
        changes = (block for block in (*self.removed, *self.estimates) if first < block < stop)
        edges = sorted({first, stop, *changes})
        return list(zip(edges, edges[1:]))

    def _run(
        self,
        tracker: Tracker,
        spans: Iterable[tuple[int, int]],
        removed: float,
        renewal: Renewal,
        frame_position: int | None,
        forward: bool,
    ) -> list[list[Track]]:
        # A new offset, and a look ahead, each need the tracker's batch to have ended.
        runs, lasting = [], forward and len(self.removed) == tracker.waveform.transmitters == 1
        for first, stop in spans:
            tracker.cfo += removed - (removed := self.removed_at(first))
            position = None if frame_position is None else frame_position + first
            if estimate := self.estimates.get(first):
                renewal.renew(tracker, estimate)
                if position is not None and tracker.waveform.transmitters > 1:
                    # The transmitters' mixing moves with the channel, and these blocks' own pilots
                    # show it better than the last ones'.
                    ahead = Track.joined(tracker.copy().run(self.segment, stop - first))
                    renewal.observe(ahead.symbols, ahead.sinr, position)
                    renewal.renew(tracker, estimate)
            more = self.blocks - stop if lasting else 0
            runs.append(tracker.run(self.segment, stop - first, position is not None, more))
            if position is not None and tracker.options.hold_channel:
                track = Track.joined(runs[-1])
                renewal.observe(track.symbols, track.sinr, position)
        return runs

    def forward(
        self, tracker: Tracker, first: int, renewal: Renewal, frame_position: int | None
    ) -> list[Track]:
        """Track from a block to the end. Given block 0's `frame_position`, make a full trace."""
        spans, removed = self._spans(first, self.blocks), self.removed_at(first)
        runs = self._run(tracker, spans, removed, renewal, frame_position, True)
        return [track for run in runs for track in run]

    def backward(
        self, tracker: Tracker, stop: int, renewal: Renewal, frame_position: int | None
    ) -> list[Track]:
        """Do the same from before a block to the start. The tracks are in the order of time."""
        spans, removed = self._spans(0, stop)[::-1], self.removed_at(stop)
        runs = self._run(tracker, spans, removed, renewal, frame_position, False)
        return [track for run in runs[::-1] for track in run]
