"""The detect and time steps as a stage: from any samples to segments of whole blocks of signal."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..acquisition.acquire import Acquirer
from ..acquisition.attempts import is_clear
from ..acquisition.budget import Budget
from ..arrays import Array
from ..demodulation.demodulator import Demodulator
from ..demodulation.finders import BurstFinder
from ..dsp.hold import Waiting
from ..dsp.tuning import Tuning
from ..estimation import finite_alphabet
from ..sync import presence
from ..sync.detection import FEWEST_BLOCKS, Detector, detection_window
from ..sync.front_end import FrontEnd
from ..sync.spur import find_spur
from ..sync.timing import Timing, find_timing
from ..waveform import Waveform
from ..waveform.cells import CellModel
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
_TIMED = 8  # detection windows in a long segment's middle, which are enough for its timing
_BURST_SEGMENT = 24  # blocks; the silence that a transmitter adds must bring the last one out
_MARGIN = 2  # blocks around a burst, which show its edges to the resolver


class Synchroniser(Stage):
    """Finds bursts, and cuts them at the block timing into segments of about `segment_blocks`.

    While the timing holds, the segments grow, up to `longest_segment` samples.
    Noise between bursts, interference, a DC spur and samples that are not finite are left out.
    A jump of the timing, as after dropped samples, ends one burst and starts another.
    In burst framing, whose `shortest_burst` has so many blocks, the segments are short, and a gap
    also ends a burst. The `announced` bursts of link format 3 may also be long, and faint.
    """

    def __init__(
        self,
        waveform: Waveform,
        antennas: int = 1,
        segment_blocks: int = SEGMENT_BLOCKS,
        longest_segment: int = LONGEST_SEGMENT,
        tuning: Tuning | None = None,
        shortest_burst: int = 0,
        announced: bool = False,
    ) -> None:
        self._waveform, self._period = waveform, waveform.block_length
        limits = SHORTEST_SEGMENT, _LONGEST_FIRST_SEGMENT
        self._blocks = whole_number("segment_blocks", segment_blocks, *limits)
        self._window = detection_window(waveform)
        samples = whole_number("longest_segment", longest_segment, 0, 1 << 24)
        self._most_blocks = max(samples // self._period, self._blocks)
        self._hold, self._landmarks = FrontEnd(waveform, antennas, tuning), Landmarks()
        self._hold.settle()  # no packet check could tell which side of the centre is right
        self._outputs: list[Output] = []
        self._written, self._shortest = 0, shortest_burst
        self._done_until = 0
        if shortest_burst and not announced:
            self._blocks = self._most_blocks = max(_BURST_SEGMENT, shortest_burst)
        self._procedure = self._find_bursts(announced) if shortest_burst else self._find_streams()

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
        return presence.guard_shares(samples, self._waveform, timing)

    def _find_streams(self) -> Waiting[None]:
        position, detector = 0, Detector(self._hold, _LOOK_BACK * self._window + self._period)
        while seen := (yield from detector.find(position)):
            position = yield from self._take_stream(detector, seen.position, self._window)

    def _take_stream(self, detector: Detector, seen: int, window: int) -> Waiting[int]:
        """Cut the signal that fills a `window` from `seen` on, and return where to search next."""
        hold, period, position = self._hold, self._period, seen + window
        yield from hold.wait(position + period)
        stop = min(position, hold.end)
        timing = find_timing(hold.read(seen, stop), self._waveform)
        if (yield from self._interference_changed(seen, timing)):
            return seen
        earliest = max(seen - _LOOK_BACK * window, self._done_until) - period // 2
        origin = earliest + (seen + timing.start - earliest) % period
        shares = self._shares(origin, stop, timing)
        usual = float(np.median(shares[max(seen - origin, 0) // period :]))
        first = origin + period * presence.blocks_before_start(shares[: -FEWEST_BLOCKS // 2], usual)
        end = yield from self._cut_burst(first, timing, usual)
        if end > first:
            # The next search must not come back to this place.
            self._done_until, position = end, max(end, seen + FEWEST_BLOCKS * period)
            detector.begin(position)
        return position

    def _find_bursts(self, announced: bool) -> Waiting[None]:
        hold, waveform, period = self._hold, self._waveform, self._period
        acquirer = Acquirer(CellModel(waveform), hold.antennas, finite_alphabet.NAME)
        demodulator = Demodulator(acquirer, Budget(waveform, hold.antennas, unlimited=True))
        finder = BurstFinder(demodulator, hold, 0.0, self._shortest, lambda: None)
        position, detector = 0, finder.detector
        if announced:
            detector.listen_for_faint()
        while seen := (yield from finder.detect(position)):
            burst = None if seen.faint else (yield from finder.open(seen))
            position = finder.after(seen)
            if announced and (seen.faint or not finder.has_ended) and not (burst and burst.opens):
                position = yield from self._take_stream(
                    detector, seen.position, detector.faint_window
                )
            elif burst:
                first, timing = burst.opening.start, burst.opening.timing
                usual = np.median(self._shares(first, first + self._shortest * period, timing))
                if (end := (yield from self._cut_burst(first, timing, float(usual)))) > first:
                    position = self._done_until = finder.expect(end).position

    def _blocks_before_end(self, first: int, shares: Array, usual: float) -> int:
        period, guard_samples = self._period, self._hold.antennas * self._waveform.guard_length
        blocks = presence.blocks_before_end(shares, usual, guard_samples)
        if self._shortest and blocks:
            samples = self._hold.read(first, first + len(shares) * period)
            edge = round(
                presence.steady_stretch(samples, period, 0, presence.LEAST_STEP)[1] / period
            )
            if edge < blocks and shares[edge : edge + _MARGIN].mean() < usual / 2:
                return edge
        return blocks

    def _interference_changed(self, position: int, timing: Timing) -> Waiting[bool]:
        """Survey a signal that is noisy or filtered, if that is due."""
        front = self._hold
        suspect = front.filtering or not is_clear(timing, self._waveform)
        return suspect and front.survey_is_due(position) and (yield from front.survey(position))

    def _cut_burst(self, first: int, timing: Timing, usual: float) -> Waiting[int]:
        """Give the segments of the burst that starts at `first`, and return where it ends."""
        hold, waveform, period = self._hold, self._waveform, self._period
        length, starts, margin = self._blocks, True, _MARGIN if self._shortest else 0
        while True:
            # A short remainder joins the segment before it, as it could not be estimated alone.
            longest = length + self._blocks // 2
            hold.release(first - (_MARGIN + 1) * period)
            stop = first + (longest + FEWEST_BLOCKS) * period
            yield from hold.wait(stop + period)
            shares = self._shares(first, min(stop, hold.end), timing)
            blocks = self._blocks_before_end(first, shares, usual)
            last = blocks < longest
            blocks = blocks if last else length
            if blocks < FEWEST_BLOCKS - margin:
                return first
            spare = max(blocks * period - _TIMED * self._window, 0) // (2 * period) * period
            own = find_timing(hold.read(first + spare, first + blocks * period - spare), waveform)
            timing = own if own.found else replace(timing, start=0)
            present = own.found or self._shortest  # a burst may be too short to show that
            if not present or (yield from self._interference_changed(first, timing)):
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
            tag = {"last": last, "follows": not (starts or slip), "slip": 0 if starts else slip}
            before, after = margin * starts, margin * last
            self._give(first - before * period, before + blocks + after, timing.power, tag)
            first, starts, usual = first + blocks * period, False, float(shares[:blocks].mean())
            if last:
                return first

    def _give(self, first: int, blocks: int, power: float, tag: dict[str, int]) -> None:
        stop, tag = first + blocks * self._period, {"blocks": blocks, "position": first, **tag}
        samples = self._hold.read(first, stop)
        samples = samples - find_spur(samples, self._period, power).astype(np.complex64)[:, None]
        self._outputs.append(Segment(self._written, samples, {SEGMENT: tag}).output())
        self._landmarks.add(stop, self._written, first)
        self._written += samples.shape[1]
