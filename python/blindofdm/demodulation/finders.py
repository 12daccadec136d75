"""The two ways in which signals lie in a stream: they go on, or they are short bursts."""

from collections.abc import Callable

import numpy as np

from ..acquisition import budget
from ..acquisition.attempts import LONGEST, Conditions, is_clear
from ..acquisition.blocks import Blocks
from ..acquisition.coarse import Pilots
from ..acquisition.controller import Event
from ..acquisition.signal import Burst, Stream
from ..arrays import Array
from ..dsp.hold import Waiting
from ..sync.detection import Detection, Detector, detection_window
from ..sync.front_end import FrontEnd
from ..sync.presence import LEAST_STEP, guard_shares, steady_stretch
from ..sync.timing import EDGE, EDGE_SCORE, Timing, find_timing
from .demodulator import Demodulator

_SNR_SCATTER = 1.3  # by which a first, short window may understate a weak signal
_SPARSE = 4  # windows from one that is looked at to the next, while the next attempt is far off
_SAME_CFO = 0.05  # spacings by which a prefix in noise may miss the last lock's offset
_FITTED_BLOCKS = 24  # at most, beyond which a burst is tracked; a 96-byte one at rate 1/2 fits
_MIXED = 1.7  # times the SNR of all blocks: that of the first ones, if the rest are another's


class _Finder:
    """No attempt is made on a signal whose guard shows less than the `least_snr`."""

    def __init__(self, demodulator: Demodulator, front: FrontEnd, least_snr: float) -> None:
        self.front, self._demodulator, self._least_snr = front, demodulator, least_snr
        self._waveform, self._period = front.waveform, front.waveform.block_length

    def _conditions(self, timing: Timing, **known: bool) -> Conditions:
        acquirer, evidence = self._demodulator.acquirer, self._demodulator.evidence
        if timing.found:
            evidence.snr = max(evidence.snr or 0, timing.snr)
        known["trained"] = acquirer.cells.training is not None
        return Conditions.of(
            self._waveform, timing, acquirer.method_blocks, acquirer.refine, **known
        )


class StreamFinder(_Finder):
    """A pause between attempts loses nothing: a late lock tracks back through the `history`."""

    def __init__(self, demodulator: Demodulator, front: FrontEnd, least_snr: float) -> None:
        super().__init__(demodulator, front, least_snr)
        self._window, self._controller = detection_window(front.waveform), demodulator.controller
        frame = demodulator.acquirer.cells.frame_blocks * self._period
        self.history = 2 * (self._controller.backoff.longest_pause + frame)
        self.detector = Detector(front, self.history)

    def detect(self, position: int) -> Waiting[Detection | None]:
        while seen := (yield from self.detector.find(position)):
            if seen.fresh:
                self._controller.notify(Event.QUIET)
                self._controller.restart()
            if self._controller.backoff.allows(seen.position):
                self._demodulator.acquirer.channel.restart()
                return seen
            position = self.after(seen)
        return None

    def after(self, seen: Detection) -> int:
        far = self._controller.backoff.pause_left(seen.position) > 2 * _SPARSE * self._window
        return seen.position + self._window * (_SPARSE if far else 1)

    def _is_resumable(self, timing: Timing) -> bool:
        last, waveform = self._demodulator.last, self._waveform
        if not (last and self._demodulator.acquirer.refine and waveform.precoder == "ofdm"):
            return False
        return waveform.guard == "zp" or abs((timing.cfo - last[0].cfo + 0.5) % 1 - 0.5) < _SAME_CFO

    def open(self, seen: Detection) -> Waiting[Stream | None]:
        demodulator, waveform = self._demodulator, self._waveform
        signal = Stream(waveform, seen.position, Conditions(False, False), self.front)
        if not (opening := (yield from signal.samples(self._window + self._period))):
            return None
        conditions = self._conditions(opening.timing, resumable=self._is_resumable(opening.timing))
        if _SNR_SCATTER * opening.timing.snr < self._least_snr:
            return None
        blocks = (yield from signal.blocks(conditions.usual_blocks)) or opening
        paid = demodulator.budget.buy(budget.COARSE_CHECK, blocks.start, budget.ATTEMPT_RESERVE)
        if not paid or blocks.timing.snr < self._least_snr:
            return None
        demodulator.check(signal, blocks, with_pilots=True)
        if not (check := signal.coarse) or check.pilots is Pilots.ABSENT:
            return None
        demodulator.evidence.known_cells |= check.pilots is not Pilots.UNSURE
        if check.pilots is Pilots.MIRRORED and not self._controller.locked:
            self.front.swap(check.offset.offset)
            self._controller.notify(Event.FRONT_END_CHANGED)
            return None
        marginal = blocks.timing.snr < budget.EXPENSIVE_MARGIN * self._least_snr
        doubtful = check.pilots is Pilots.UNSURE and conditions.alone and not conditions.spread
        signal.conditions = conditions._replace(
            fading=check.fading, marginal=marginal, doubtful=doubtful
        )
        return signal


class BurstFinder(_Finder):
    """Finds bursts of at least `shortest` blocks. Each may be another sender's.

    `on_quiet` is called when a stretch has held none.
    """

    def __init__(
        self,
        demodulator: Demodulator,
        front: FrontEnd,
        least_snr: float,
        shortest: int,
        on_quiet: Callable[[], None],
    ) -> None:
        super().__init__(demodulator, front, least_snr)
        fitted = LONGEST // 2 if demodulator.acquirer.method_blocks else _FITTED_BLOCKS
        self._fitted = max(fitted, shortest + _FITTED_BLOCKS // 3)
        self._shortest, self._window = shortest, shortest * self._period
        self.detector = Detector(front, front.survey_interval, shortest)
        self.detector.on_quiet = on_quiet
        self._heard_until = 0  # where the last burst ended, which the next may follow at once
        self._done_until = 0  # the end of the last one that passed its check
        self._soonest = self._next = 0  # where the search goes on at least, and if the burst fails
        self._steady_until = 0  # as far as the burst's power has been seen to make no step

    def detect(self, position: int) -> Waiting[Detection | None]:
        return self.detector.find(position)

    def after(self, seen: Detection) -> int:
        return self._next

    @property
    def has_ended(self) -> bool:
        """Whether the power has shown the end of what was last opened."""
        return self._heard_until == self._next

    def expect(self, position: int) -> Detection:
        """Take it that all before `position` is dealt with, and that a burst may begin there."""
        self.detector.begin(position)
        self._heard_until = position
        return Detection(position, False)

    def read_until(self, end: int, passed: bool) -> int:
        """Take where the protocol says that the burst ends, and return where to go on."""
        if passed:
            self.detector.begin(end)
        if end > self._steady_until + self._period:
            # A stronger burst may have begun over this one.
            first = self._steady_until - 3 * self._period
            samples = self.front.read(first, end)
            rise = steady_stretch(samples, self._period, end - first, EDGE)[0]
            end = first + rise if rise else end
        self._heard_until = max(end, self._soonest)
        return self._heard_until

    def surveyed(self, end: int, passed: bool) -> Waiting[int | None]:
        """Survey what lies before a burst's `end`, if it failed or was filtered.

        If that changes the samples, return where to search again.
        """
        front, behind = self.front, end - self.front.survey_length
        self._done_until = end if passed else self._done_until
        due = (front.filtering or not passed) and front.survey_is_due(behind)
        if due and (yield from front.survey(behind)):
            return max(self._done_until, end - front.survey_interval)
        return None

    def open(self, seen: Detection) -> Waiting[Burst | None]:
        front, period, position = self.front, self._period, seen.position
        origin = position - self._window // 2 * seen.fresh
        if follows := origin <= self._heard_until <= position:
            origin = self._heard_until
        stop = yield from front.wait(position + self._window + (self._fitted + 2) * period)
        searched = position + self._window + 2 * period - origin
        begin, end = steady_stretch(front.read(origin, stop), period, searched, LEAST_STEP)
        begin, end = origin + begin, origin + end
        if end - begin < (self._shortest - 2) * period:
            # It may be the echo of a strong burst, with a weak one behind.
            self._next = self._heard_until = max(end, origin + period)
            return None
        # The margins are under a block, so the timing keeps the stretch's own blocks.
        first = begin - 5 * period // 8
        last = min(end + period // 2, first + (self._fitted + 1) * period, stop)
        # In a signal that goes on, the next window overlaps, so that no header is cut off.
        self._soonest, self._steady_until = position + self._window // 4, end
        self._next = max(end if end <= last else last - self._window, self._soonest)
        if end <= last < stop:
            self._heard_until = end
        samples, timing = self._one_sender(front.read(first, last))
        if not (timing.found or (begin > origin and timing.score > EDGE_SCORE)):
            return None
        conditions, opens = self._conditions(timing, brief=True), follows or begin > origin
        spare = opens or self._demodulator.budget.affords(0, first, budget.SIGNAL_RESERVE)
        if timing.snr < self._least_snr or not spare:
            return None
        blocks = Blocks.cut(samples, self._waveform, timing, first)
        known = self._waveform, first, conditions, front
        return Burst(*known, opening=blocks, shortest=self._shortest, opens=opens)

    def _one_sender(self, samples: Array) -> tuple[Array, Timing]:
        """Return the samples and their timing, up to where another sender takes over."""
        waveform, period = self._waveform, self._period
        timing, length = find_timing(samples, waveform), self._window + period
        if is_clear(timing, waveform) or samples.shape[1] <= length:
            return samples, timing
        opening = find_timing(samples[:, :length], waveform)
        if not (opening.found and opening.snr > _MIXED * timing.snr):
            return samples, timing
        start = opening.start % period
        shares = guard_shares(samples[:, start:], waveform, opening)
        usual = float(np.median(shares[: self._shortest]))
        blocks = int(np.cumsum(shares - usual / 2).argmax()) + 1
        return samples[:, : max(start + blocks * period + period // 2, length)], opening
