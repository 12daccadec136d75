"""Segments as one stream again, and a finder that takes up what their tags say of it."""

import math
from bisect import bisect
from dataclasses import replace
from typing import Any

import numpy as np

from ..acquisition.acquire import LEAST_CFO_ERROR
from ..acquisition.attempts import SHORT
from ..acquisition.signal import Signal
from ..arrays import Array
from ..demodulation.demodulator import Finder
from ..demodulation.finders import BurstFinder
from ..dsp.hold import SampleHold, Waiting
from ..errors import InputError
from ..estimation import ChannelEstimate
from ..sync.cfo import CfoEstimate
from ..sync.detection import Detection
from ..sync.front_end import FrontEnd
from ..waveform import Waveform
from .offset import OffsetCorrection
from .segments import COVERS, SEGMENT, Segment
from .stage import TAG_PREFIX, Tag

_ENOUGH_BLOCKS = 100  # for an estimate to be worth having, however long the average may grow
_FOLLOWED = 0.002  # spacings: so small a step rotates a block by a degree, and is tracked


def _estimate_in(tag: dict[str, Any], receivers: int, transmitters: int) -> ChannelEstimate:
    """Read an `estimate` tag, which needs only its `taps`."""
    taps = np.asarray(tag.get("taps", ()), complex)
    taps = taps[:, None, None] if taps.ndim == 1 else taps
    if taps.shape[1:] != (receivers, transmitters) or not (taps.any() and np.isfinite(taps).all()):
        raise InputError(
            f"an estimate needs finite taps of shape (order+1, {receivers}, {transmitters})"
        )
    return ChannelEstimate(taps, tag.get("method", "tag"), 1.0, 0.0, tag.get("ambiguity", "matrix"))


class Rejoined(FrontEnd):
    """Holds one signal at a time, without the synchroniser's slips and the corrector's retuning.

    So it lacks one offset throughout, the one that was `removed` first, and not the `latest`. Its
    `estimates` each have the stream index of the first block that they cover.
    """

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        super().__init__(waveform, antennas)
        self.estimates: list[tuple[int, ChannelEstimate]] = []
        self.removed, self.latest = CfoEstimate(0.0, 0.0, ""), 0.0
        self._retuning: OffsetCorrection | None = None
        self._enough_blocks = 0.0  # in an average, for its estimate to count

    # The synchroniser has blanked and surveyed the samples.
    release, _settled = SampleHold.release, property(lambda self: self.end)

    def survey_is_due(self, position: int, urgent: bool = False) -> bool:
        return False

    def begin(self, segment: Segment) -> None:
        """Drop all that is held, since another signal starts with this segment."""
        self.start = self.end = self._origin = max(segment.position, self.end)
        cfo = segment.tags.get("cfo", {"offset": self.latest, "method": self.removed.method})
        self.removed = CfoEstimate(cfo["offset"], cfo.get("error", 0), cfo.get("method", ""))
        self._retuning, self._enough_blocks, self.estimates = None, 0.0, []

    def _without_retuning(self, segment: Segment) -> Array:
        tags = [Tag(0, TAG_PREFIX + SEGMENT, {"slip": segment.slip})]
        for offset, cfo in segment.readings("cfo"):
            self.latest = cfo["offset"]
            if abs(change := self.removed.offset - cfo["offset"]) > _FOLLOWED:
                self._retuning = self._retuning or OffsetCorrection(self.waveform)
            tags.append(Tag(offset - segment.offset, TAG_PREFIX + "cfo", {"offset": change}))
        if not (undo := self._retuning):
            return segment.items
        tags = [tag._replace(offset=tag.offset + undo.taken) for tag in tags]
        return undo.push(segment.items, tags)[0].items

    def add(self, segment: Segment) -> int:
        """Take the signal's next segment, and return its stream index."""
        waveform, slip = self.waveform, segment.slip * (self.end > self.start)
        if slip > 0:  # the guard says what was left out
            copy = self.end - waveform.fft_size
            self.append(SampleHold.read(self, copy, copy + slip) * (waveform.guard == "cp"))
        first, tags = self.end + min(slip, 0), segment.readings("estimate")
        self.append(self._without_retuning(segment)[:, self.end - first :])
        self.ended = segment.last
        grown = max((tag.get("effective_blocks", 0) for _, tag in tags), default=0)
        self._enough_blocks = max(min(grown / 2, _ENOUGH_BLOCKS), self._enough_blocks)
        for offset, tag in tags:
            if tag.get("blocks", math.inf) >= self._enough_blocks:
                covered = offset - (tag.get(COVERS, 1) - 1) * waveform.block_length
                estimate = _estimate_in(tag, self.antennas, waveform.transmitters)
                self.estimates.append((first + max(covered - segment.offset, 0), estimate))
        del self.estimates[: self._covering(self.start)]
        return first

    def _covering(self, position: float) -> int:
        middle = position + self.waveform.block_length / 2
        return max(bisect(self.estimates, middle, key=lambda one: one[0]) - 1, 0)

    def estimate_at(self, position: float) -> tuple[int, ChannelEstimate, int]:
        """Return the estimate for a block, between the stream indices where it begins and ends."""
        index = self._covering(position)
        later = self.estimates[index + 1 : index + 2]
        return *self.estimates[index], later[0][0] if later else self.end


class TaggedFinder:
    """Hands the tagged estimate to each signal that a `finder` opens.

    A stream needs one, unless it may `search`. To be refined, an estimate gets one attempt.
    """

    def __init__(self, finder: Finder, front: Rejoined) -> None:
        self.front, self._finder, self.search, self._spent = front, finder, False, -1

    def __getattr__(self, name: str) -> Any:
        return getattr(self._finder, name)

    def detect(self, position: int) -> Waiting[Detection | None]:
        if isinstance(self._finder, BurstFinder) and position == self.front.start:
            return self._finder.expect(position)  # as the synchroniser has found
        return (yield from self._finder.detect(position))

    def open(self, seen: Detection) -> Waiting[Signal | None]:
        signal, front = (yield from self._finder.open(seen)), self.front
        if not signal:
            return None
        known, waveform = signal.conditions, signal.waveform
        if not front.estimates:
            return signal if known.brief or (self.search and known.refine) else None
        cut, estimate, _ = front.estimate_at(signal.first + SHORT // 2 * waveform.block_length)
        if known.refine and cut <= self._spent:
            return signal
        # A burst's covariance is poor, and only a header's cells make up for that.
        self._spent, first = cut, self.search or (known.brief and not known.announced)
        signal.conditions = known._replace(estimated=True, search_first=first, resumable=False)
        if not known.brief:
            error = max(front.removed.error, LEAST_CFO_ERROR)
            signal.offset = CfoEstimate(front.latest - front.removed.offset, error, "")
        blocks = yield from signal.blocks(known.usual_blocks)
        # The estimate's delays count from the synchroniser's cut, and these blocks have their own.
        early = round(math.remainder(cut - blocks.start, waveform.block_length)) if blocks else 0
        taps = np.pad(estimate.taps, ((0, -len(estimate.taps) % waveform.fft_size), (0, 0), (0, 0)))
        signal.estimate = replace(estimate, taps=np.roll(taps, early, axis=0))
        return signal
