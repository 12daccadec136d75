"""The detect and time steps as a stage: from any samples to segments of whole blocks of signal."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..acquisition.attempts import is_clear
from ..arrays import Array
from ..dsp.hold import Waiting
from ..dsp.tuning import Tuning
from ..sync.detection import FEWEST_BLOCKS, Detector, detection_window
from ..sync.front_end import FrontEnd
from ..sync.presence import blocks_before_end, blocks_before_start, guard_shares
from ..sync.spur import find_spur
from ..sync.timing import Timing, find_timing
from ..waveform import Waveform
from ..waveform.description import whole_number
from .landmarks import Landmarks
from .segments import SEGMENT, SEGMENT_BLOCKS, SHORTEST_SEGMENT, Segment
from .stage import Output, Stage, Tag

_LONGEST_FIRST_SEGMENT = 256  # blocks
# In samples. The work that each stage does once for a segment is then small beside the rest.
LONGEST_SEGMENT = 81920
_LOOK_BACK = 2  # windows before the one that showed a signal, in which it may have begun
# The cut stays while the best one is within this share of the guard, as each move ends an average.
_SLACK = 1 / 8


class Synchroniser(Stage):
    """Finds bursts, and cuts them at the block timing into segments of about `segment_blocks`.

    While the timing holds, the segments grow, up to `longest_segment` samples.
    Noise between bursts, interference, a DC spur and samples that are not finite are left out.
    A jump of the timing, as after dropped samples, ends one burst and starts another.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int = 1,
        segment_blocks: int = SEGMENT_BLOCKS,
        longest_segment: int = LONGEST_SEGMENT,
        tuning: Tuning | None = None,
    ) -> None:
        self._waveform, self._period = waveform, waveform.block_length
        self._blocks = whole_number(
            "segment_blocks", segment_blocks, SHORTEST_SEGMENT, _LONGEST_FIRST_SEGMENT
        )
        self._window, self._guard_samples = (
            detection_window(waveform),
            antennas * waveform.guard_length,
        )
        samples = whole_number("longest_segment", longest_segment, 0, 1 << 24)
        self._most_blocks = max(samples // self._period, self._blocks)
        self._hold, self._landmarks = FrontEnd(waveform, antennas, tuning), Landmarks()
        self._hold.settle()  # no packet check could tell which side of the centre is right
        self._outputs: list[Output] = []
        self._written = 0
        self._procedure = self._synchronise()

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        self._hold.push(items)
        return self._advance()

    def finish(self) -> list[Output]:
        self._hold.finish()
        return self._advance()

    def place(self, offset: int) -> int | None:
        return self._landmarks.place(round(offset / self._hold.tuning.ratio))

    def _advance(self) -> list[Output]:
        next(self._procedure, None)
        outputs, self._outputs = self._outputs, []
        return outputs

    def _shares(self, first: int, stop: int, timing: Timing) -> Array:
        """Return those of the blocks that end by `stop`, or no more than half a guard after."""
        guard = self._waveform.guard_length
        blocks = (stop + guard // 2 - first) // self._period
        samples = self._hold.read(first, first + blocks * self._period + guard)
        return guard_shares(samples, self._waveform, timing)

    def _synchronise(self) -> Waiting[None]:
        hold, period, reach = self._hold, self._period, _LOOK_BACK * self._window
        position = done_until = 0
        detector = Detector(hold, reach + period)
        while seen := (yield from detector.find(position)):
            position = seen.position + self._window
            yield from hold.wait(position + period)
            stop = min(position, hold.end)
            timing = find_timing(hold.read(seen.position, stop), self._waveform)
            if (yield from self._interference_changed(seen.position, timing)):
                position = seen.position
                continue
            earliest = max(seen.position - reach, done_until) - period // 2
            origin = earliest + (seen.position + timing.start - earliest) % period
            shares = self._shares(origin, stop, timing)
            usual = float(np.median(shares[max(seen.position - origin, 0) // period :]))
            first = origin + period * blocks_before_start(shares[: -FEWEST_BLOCKS // 2], usual)
            end = yield from self._cut_burst(first, timing, usual)
            if end > first:
                # The next search must not come back to this place.
                done_until, position = end, max(end, seen.position + FEWEST_BLOCKS * period)
                detector.begin(position)

    def _interference_changed(self, position: int, timing: Timing) -> Waiting[bool]:
        """Survey a signal that is noisy or filtered, if that is due."""
        front = self._hold
        suspect = front.filtering or not is_clear(timing, self._waveform)
        return suspect and front.survey_is_due(position) and (yield from front.survey(position))

    def _cut_burst(self, first: int, timing: Timing, usual: float) -> Waiting[int]:
        """Give the segments of the burst that starts at `first`, and return where it ends."""
        hold, waveform, period = self._hold, self._waveform, self._period
        length, starts = self._blocks, True
        while True:
            # A short remainder joins the segment before it, as it could not be estimated alone.
            longest = length + self._blocks // 2
            hold.release(first - period)
            stop = first + (longest + FEWEST_BLOCKS) * period
            yield from hold.wait(stop + period)
            shares = self._shares(first, min(stop, hold.end), timing)
            blocks = blocks_before_end(shares, usual, self._guard_samples)
            last = blocks < longest
            blocks = blocks if last else length
            if blocks < FEWEST_BLOCKS:
                return first
            timing = find_timing(hold.read(first, first + blocks * period), waveform)
            if not timing.found or (yield from self._interference_changed(first, timing)):
                return first
            behind = first + blocks * period - hold.survey_length
            due = hold.skew_is_untested and hold.survey_is_due(behind)
            if due and (yield from hold.survey(behind)):
                return first
            slip = round(math.remainder(timing.start, period))
            if not starts:
                moved = abs(slip) / (_SLACK * waveform.guard_length)
                slip = slip if moved > 1 else 0
                length = min(2 * length, self._most_blocks) if moved <= 1 else length
                length = self._blocks if moved > 2 else length
            first += slip
            timing = replace(timing, start=timing.start - slip).cut_at_zero(waveform)
            samples = hold.read(first, first + blocks * period)
            samples = (
                samples - find_spur(samples, period, timing.power).astype(np.complex64)[:, None]
            )
            tag = {"blocks": blocks, "position": first, "last": last}
            tag |= {"follows": not (starts or slip), "slip": 0 if starts else slip}
            self._outputs.append(Segment(self._written, samples, {SEGMENT: tag}).output())
            self._landmarks.add(first + blocks * period, self._written, first)
            self._written += samples.shape[1]
            first, starts, usual = first + blocks * period, False, float(shares[:blocks].mean())
            if last:
                return first
