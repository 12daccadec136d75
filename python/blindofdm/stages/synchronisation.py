"""The block synchroniser: from any samples to the segments of whole blocks that hold signal."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..dsp.hold import SampleHold
from ..sync.spur import find_spur
from ..sync.timing import DETECTION_SCORE, Timing, detection_score, find_timing
from ..waveform import Waveform
from ..waveform.description import whole_number
from ..waveform.framing import split_blocks
from .landmarks import Landmarks
from .segments import SEGMENT, SEGMENT_BLOCKS, Segment
from .stage import Note, Output, Stage

MIN_SEGMENT_BLOCKS, MAX_SEGMENT_BLOCKS = 32, 256
_FEWEST_BLOCKS = 8
_QUIET_BLOCKS = 4  # in a row, that end a burst


class Synchroniser(Stage):
    """Finds bursts, and cuts them at the block timing into segments of about `segment_blocks`.

    Noise between bursts, a DC spur and samples that are not finite are left out.
    """

    def __init__(
        self, waveform: Waveform, antennas: int = 1, segment_blocks: int = SEGMENT_BLOCKS
    ) -> None:
        self._waveform, self._period = waveform, waveform.block_length
        self._blocks = whole_number(
            "segment_blocks", segment_blocks, MIN_SEGMENT_BLOCKS, MAX_SEGMENT_BLOCKS
        )
        self._window = max(32, 512 // waveform.guard_length) * self._period
        self._hold, self._landmarks = SampleHold(antennas), Landmarks()
        self._position = 0  # of the search, or of the next block
        self._done_until = self._written = 0
        self._threshold: float | None = None  # the power between noise and signal, in a burst
        self._follows = self._ended = False

    def push(self, items: Array, notes: Sequence[Note] = ()) -> list[Output]:
        self._hold.append(items)
        return list(self._advance())

    def finish(self) -> list[Output]:
        self._ended = True
        return list(self._advance())

    def place(self, offset: int) -> int | None:
        return self._landmarks.place(offset)

    def _advance(self) -> Iterator[Output]:
        hold, period = self._hold, self._period
        while True:
            hold.release(self._position - 2 * self._window - period)
            searching = self._threshold is None
            reach = 3 * self._window if searching else (3 * self._blocks // 2 + 8) * period
            if hold.end < self._position + reach and not self._ended:
                return
            # A block counts if no more than half a guard of it is missing.
            stop = min(self._position + reach, hold.end + self._waveform.guard_length // 2)
            if stop < self._position + _FEWEST_BLOCKS * period:
                return
            if searching:
                self._search(stop)
            elif (output := self._cut(stop)) is not None:
                yield output

    def _block_powers(self, first: int, stop: int) -> Array:
        samples = self._hold.read(first, stop)
        blocks = split_blocks(samples, self._waveform).astype(complex)
        return blocks.var(axis=2).mean(axis=1)

    def _set_threshold(self, powers: Array, timing: Timing) -> None:
        level = float(np.median(powers))
        self._threshold = (level + min(timing.noise_variance, 0.8 * level)) / 2

    def _search(self, stop: int) -> None:
        first, period = self._position, self._period
        self._position += self._window
        window = self._hold.read(first, min(self._position, stop))
        if not detection_score(window, self._waveform) > DETECTION_SCORE:
            return
        timing = find_timing(self._hold.read(first, stop), self._waveform)
        # The burst may have begun before the window that showed it.
        earliest = max(first - 2 * self._window, self._done_until) - period // 2
        origin = earliest + (first + timing.start - earliest) % period
        powers = self._block_powers(origin, stop)
        self._set_threshold(powers[max(first - origin, 0) // period :], timing)
        onset = np.cumsum(np.append(0, powers - self._threshold))[: -_FEWEST_BLOCKS // 2].argmin()
        self._position, self._follows = origin + int(onset) * period, False

    def _burst_blocks(self, powers: Array) -> int:
        """Return how many of the blocks come before the signal ends."""
        excess = np.cumsum(np.append(0, powers - self._threshold))
        quiet = np.flatnonzero(excess[_QUIET_BLOCKS:] < excess[:-_QUIET_BLOCKS])
        return int(excess[: quiet[0] + _QUIET_BLOCKS].argmax()) if len(quiet) else len(powers)

    def _cut(self, stop: int) -> Output | None:
        waveform, period, first = self._waveform, self._period, self._position
        powers = self._block_powers(first, stop)
        blocks = self._burst_blocks(powers)
        # A short remainder joins this segment, as it could not be estimated alone.
        last = blocks < 3 * self._blocks // 2
        blocks = blocks if last else self._blocks
        timing = find_timing(self._hold.read(first, first + max(blocks, 2) * period), waveform)
        if blocks < _FEWEST_BLOCKS or not timing.found:
            # The next search must not come back to this place.
            self._position = self._done_until = first + max(blocks, _FEWEST_BLOCKS) * period
            self._threshold = None
            return None

        slip = (timing.start + period // 2) % period - period // 2
        if self._follows and abs(slip) <= waveform.guard_length // 8:
            slip = 0
        first += slip
        samples = self._hold.read(first, first + blocks * period)
        samples = samples - find_spur(samples).astype(np.complex64)[:, None]
        facts = {"blocks": blocks, "position": first, "last": last}
        facts["follows"] = self._follows and not slip
        segment = Segment(self._written, samples, {SEGMENT: facts})
        self._position = self._done_until = first + blocks * period
        self._landmarks.add(self._position, self._written, first)
        self._written += samples.shape[1]
        self._set_threshold(powers[blocks // 2 : blocks], timing)
        self._threshold, self._follows = None if last else self._threshold, True
        return segment.output()
