"""Finders of bursts that open with a header: by their preamble, or blind, by their guards."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..acquisition.attempts import SHORT, Attempt, Conditions
from ..acquisition.blocks import Blocks
from ..acquisition.controller import Event
from ..acquisition.signal import Signal
from ..acquisition.training import METHOD, ROUGH_CFO_ERROR
from ..arrays import Array
from ..dsp.hold import Waiting
from ..dsp.statistics import rows_at, squared
from ..sync.cfo import CfoEstimate
from ..sync.detection import Detection
from ..sync.front_end import FrontEnd
from ..sync.preamble import first_repetition, time_preamble
from ..sync.runs import find_chains
from ..sync.spur import find_spur
from ..sync.timing import EDGE_SCORE, Timing, find_timing, variance
from ..waveform.framing import modulate
from .demodulator import Demodulator

_SEARCHED_BLOCKS = 128  # at once
_SPARE_BLOCKS = 3  # by which the opening may yet begin before its burst
_LEAST_SNR = 0.7  # below which no blind fit to a header holds
_WIDEST_OFFSET = 1.5  # spacings: twice what two crystals allow, so a wider one is a wrong estimate
_SPUR_BLOCKS = 64  # before a burst, whose own few blocks would show only a strong spur


@dataclass(kw_only=True)
class Opening(Signal):
    """A burst of which only the `opening` blocks are sure to be there."""

    opening: Blocks

    def blocks(self, count: int) -> Waiting[Blocks | None]:
        yield from ()
        return self.opening

    def part(self, opening: Blocks, attempt: Attempt) -> Blocks:
        first = attempt.first or 0
        return opening.part(first, max(min(attempt.blocks, opening.count - first), 1))


class _HeadedFinder:
    def __init__(self, demodulator: Demodulator, front: FrontEnd) -> None:
        self.front, self._demodulator = front, demodulator
        self._waveform, self._period = demodulator.acquirer.waveform, front.waveform.block_length

    def _window(self, position: int) -> Waiting[tuple[Array, bool]]:
        """Return the next samples to search, and whether they are the last."""
        front, length = self.front, _SEARCHED_BLOCKS * self._period
        front.release(position - (_SPUR_BLOCKS + 2) * self._period)
        stop = yield from front.wait(position + length)
        return front.read(position, max(stop, position)), stop < position + length

    def _cut(self, first: int, count: int, timing: Timing) -> Blocks:
        """Return so many blocks from stream index `first` on."""
        front, stop = self.front, first + count * self._period
        around = front.read(max(first - _SPUR_BLOCKS * self._period, 0), stop)
        spur = find_spur(around, self._period, variance(around) / len(around))
        timing = replace(timing, start=0)
        return Blocks.cut(front.read(first, stop), self._waveform, timing, first, spur)


class PreambleFinder(_HeadedFinder):
    """A burst opens with the cell model's training, whose first `blocks` are its preamble.

    As many blocks before those may repeat as they do.
    """

    def __init__(self, demodulator: Demodulator, front: FrontEnd, blocks: int) -> None:
        super().__init__(demodulator, front)
        training = demodulator.acquirer.cells.training
        assert training is not None
        self._known, self._count = modulate(training[:blocks], self._waveform)[0], len(training)
        self._correlation = 0j

    def detect(self, position: int) -> Waiting[Detection | None]:
        shape = self._waveform.fft_size, len(self._known), self._waveform.guard_length
        while True:
            samples, last = yield from self._window(position)
            place, self._correlation = first_repetition(samples, *shape)
            position += place
            if self._correlation:
                return Detection(position, True)
            if last:
                return None

    def after(self, seen: Detection) -> int:
        return seen.position + self._period

    def open(self, seen: Detection) -> Waiting[Opening | None]:
        front, waveform = self.front, self._waveform
        first = seen.position - self._period
        stop = first + 2 * (len(self._known) + self._period)
        yield from front.wait(stop + self._count * self._period)
        samples = front.read(first, stop)
        if not (timed := time_preamble(samples, self._correlation, self._known, waveform)):
            return None
        timing, mirrored = timed
        if mirrored:
            front.swap()
            self._correlation = self._correlation.conjugate()
            self._demodulator.controller.notify(Event.FRONT_END_CHANGED)
            return None
        blocks = self._cut(first + timing.start, self._count, timing)
        offset = CfoEstimate(timing.cfo, ROUGH_CFO_ERROR, METHOD)
        conditions = Conditions(False, True, trained=True)
        return Opening(waveform, blocks.start, conditions, front, offset=offset, opening=blocks)


class GuardFinder(_HeadedFinder):
    """A burst is a run of blocks that show a guard. Up to `lead` may come before its header.

    What they hold is never used.
    """

    def __init__(self, demodulator: Demodulator, front: FrontEnd, lead: int) -> None:
        super().__init__(demodulator, front)
        self._lead, self._blocks, self._soonest = lead, 0, 0

    def _shown(self, samples: Array, run: Array) -> Array:
        """Return a run's starts, without those at either end that only chance has added."""
        size, guard, starts = self._waveform.fft_size, self._waveform.guard_length, run.astype(int)
        early, late = (rows_at(samples, starts + lag, guard).astype(complex) for lag in (0, size))
        powers = (squared(early) + squared(late)).sum(axis=(0, 2)) / 2
        shares = np.abs(np.sum(late * early.conj(), axis=(0, 2))) / (powers + 1e-100)
        # A block counts for the run if it is nearer to the run's usual share than to that of noise.
        chance = 1 / math.sqrt(early[:, 0].size)
        evidence = np.cumsum(np.r_[0, shares - (chance + np.quantile(shares, 0.8)) / 2])
        stop = max(int(np.argmax(evidence - np.minimum.accumulate(evidence))), 1)
        return starts[evidence[:stop].argmin() : stop]

    def detect(self, position: int) -> Waiting[Detection | None]:
        waveform, period, position = self._waveform, self._period, max(position, self._soonest)
        size, margin = waveform.fft_size, (SHORT + self._lead) * period
        shape = size, period, waveform.guard_length, len(waveform.used_carriers) / size
        while True:
            samples, last = yield from self._window(position)
            runs = find_chains(samples, *shape)
            if runs and (last or runs[0][0] < samples.shape[1] - margin):
                starts = position + self._shown(samples, runs[0])
                self._blocks, self._soonest = len(starts), int(starts[0]) + period // 2
                return Detection(int(starts[0]), True)
            if last:
                return None
            position += samples.shape[1] - margin - period

    def after(self, seen: Detection) -> int:
        return seen.position + self._blocks * self._period - self._period // 4

    def open(self, seen: Detection) -> Waiting[Opening | None]:
        front, waveform, period = self.front, self._waveform, self._period
        count, origin = min(max(self._blocks, 2), SHORT), seen.position - period // 4
        yield from front.wait(origin + (count + 3) * period)
        timing = find_timing(front.read(origin, origin + count * period + period // 2), waveform)
        if not (timing.score > EDGE_SCORE and timing.snr > _LEAST_SNR):
            return None
        # The header itself may have shown no guard, and so may the last block.
        blocks = self._cut(origin + timing.start - period, count + 2, timing)
        offset = self._demodulator.acquirer.offset.rough(blocks)
        if offset and abs(offset.offset) > _WIDEST_OFFSET:
            offset = replace(offset, offset=timing.cfo)
        conditions = Conditions(False, True, lead_in=min(self._lead + _SPARE_BLOCKS, count + 1))
        return Opening(waveform, blocks.start, conditions, front, offset=offset, opening=blocks)
