"""The front end: a radio's samples at the waveform's rate and centre, without interference."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..dsp.hold import SampleHold, Waiting
from ..dsp.notch import Notch
from ..dsp.tuning import Tuner, Tuning
from ..waveform import Waveform
from .excision import Excision
from .impulses import CHUNK, HISTORY, Blanker
from .interference import FEWEST_TRANSFORMS, SURVEY_TRANSFORMS, Interferer, survey_bins
from .skew import Q_DELAYS, SKEW_REACH, SkewTest, advance_q, guard_evidence
from .timing import variance

logger = logging.getLogger(__name__)

_MOST_PATIENCE = 4
_SAME_LEVEL = 0.05  # of the power; that of a survey's noise scatters by under a hundredth
_SURVEY_INTERVAL = 4  # surveys' lengths from one to the next


@dataclass
class _Side:
    """The signal as one tuning sees it, in these `rows` of the hold."""

    rows: slice
    excision: Excision
    swapped: bool = False
    surveyed: int | None = None  # where the last survey began
    level: float = 0.0  # the power that it saw
    patience: int = 1  # intervals until the next one, which grow while the filters stay


class FrontEnd(SampleHold):
    """Holds the tuned samples, with their impulses blanked, and mends the rest as they are read.

    That is, in this order: a skew between I and Q, their swap, tones and stations. So what a survey
    finds also mends the samples before it. Stream indices count the waveform's samples. A swap in
    the radio mirrors a signal that is off centre: until `settle`, the other side of the centre
    is therefore held too.

    A `foreign` signal was found where it lies, and is not blanked: one loud block among empty ones
    passes for an impulse, and so does a block of data that are not scrambled.
    """

    def __init__(
        self, waveform: Waveform, antennas: int, tuning: Tuning | None = None, foreign: bool = False
    ) -> None:
        self.waveform, self.antennas, self.tuning = waveform, antennas, tuning or Tuning()
        self._foreign, tune = foreign, self.tuning.tune
        if not foreign:
            self.tuning.check_fits(waveform)
        tunes = [tune, -tune] if tune and not foreign else [tune]
        self._tuners = [Tuner(self.tuning, antennas, mirrored=one != tune) for one in tunes]
        self._sides = [
            _Side(
                slice(first, first + antennas), Excision(self.read_unfiltered, waveform), first > 0
            )
            for first in range(0, len(tunes) * antennas, antennas)
        ]
        super().__init__(antennas * len(self._sides))
        self._side, self._blanker = self._sides[0], Blanker(waveform)
        self.start = self.end = self._origin = -HISTORY  # the blanker looks back from the first
        self.append(np.zeros((len(self._buffer), HISTORY)))
        self._screened = [0] * len(self._buffer)  # how far the blanker has come in each row
        self._skew = SkewTest(waveform)
        self.blanked = 0
        """The samples that were zeroed as impulses, on all antennas and sides."""
        self.on_change: Callable[[], None] = lambda: None
        """Called when a survey changes the samples, so that work will be done again."""
        self.on_remedy: Callable[[], None] = lambda: None
        """Called when a skew is found or tones begin to be cancelled: earlier work was in vain."""
        self.paused = True
        """False while more samples are at hand, and so worth waiting for."""
        self.survey_length = SURVEY_TRANSFORMS * survey_bins(waveform)
        self.survey_interval = _SURVEY_INTERVAL * self.survey_length

    def push(self, samples: Array) -> None:
        """Take (antennas, time) samples as the radio gives them."""
        tuned = [tuner.process(samples) for tuner in self._tuners]
        self.append(tuned[0] if len(tuned) == 1 else np.concatenate(tuned))
        self._blank()

    def finish(self) -> None:
        if not self.ended:
            self.append(np.concatenate([tuner.flush() for tuner in self._tuners]))
        self.ended = True
        self._blank()

    def retune(self, tune: float) -> None:
        """Take the signal to lie at another centre, from the next samples on."""
        tuning = replace(self.tuning, tune=tune)
        tuning.check_fits(self.waveform)
        self.tuning = tuning
        for tuner in self._tuners:
            tuner.retune(tuning)

    def _blank(self) -> None:
        if self._foreign:
            self._screened = [self.end] * self.antennas
            return
        for row, first in enumerate(self._screened):
            held = self._buffer[row, first - HISTORY - self._origin : self.end - self._origin]
            done, blanked = self._blanker.blank(held, self.ended)
            self._screened[row] += done
            if blanked:
                level = logging.DEBUG if self.blanked else logging.INFO
                logger.log(level, "%d samples of impulses blanked after sample %d", blanked, first)
                self.blanked += blanked

    @property
    def sides(self) -> int:
        return len(self._sides)

    def change_side(self) -> None:
        self._side = next((side for side in self._sides if side is not self._side), self._side)

    def settle(self) -> None:
        """Drop the other side, since this one has the signal."""
        if self.sides > 1 and not self.q_delay:  # a skew is undone from the samples of both
            self.keep_rows(self._side.rows)
            self._tuners = [self._tuners[self._side is not self._sides[0]]]
            self._screened, self._side.rows = self._screened[self._side.rows], slice(None)
        self._sides = [self._side]

    @property
    def swapped(self) -> bool:
        """Whether I and Q are taken to be swapped."""
        return self._side.swapped

    @property
    def q_delay(self) -> int:
        """The radio's samples by which its Q is taken to be late, or early if negative."""
        return self._skew.delay

    @property
    def skew_is_untested(self) -> bool:
        """Whether a survey should yet see a signal, since a skew can leave its guard clear."""
        return self._holds_mirror and not self._skew.confirmed

    @property
    def skew_is_suspected(self) -> bool:
        """Whether there is some evidence for another delay of Q, but not yet enough."""
        return self._holds_mirror and self._skew.undecided

    @property
    def _holds_mirror(self) -> bool:
        return not self.tuning.tune or len(self._tuners) > 1

    @property
    def orientation(self) -> tuple[int, bool]:
        """The side, and whether it is swapped."""
        return self._side.rows.start or 0, self.swapped

    def orient(self, orientation: tuple[int, bool]) -> None:
        if self.orientation[0] != orientation[0]:
            self.change_side()
        if self.swapped != orientation[1]:
            self.swap()

    def swap(self, offset: float = 0.0) -> None:
        """Undo a swap of I and Q, on the side that is nearer to a signal at this `offset`."""
        side, size = self._side, self.waveform.fft_size
        mirror = -2 * self.tuning.cycles * self.tuning.ratio * size  # which may show as an alias
        if self.sides > 1 and abs(math.remainder(offset - mirror, size)) < abs(offset):
            self.orient((self.antennas - self.orientation[0], not side.swapped))
            return
        side.swapped = not side.swapped
        side.excision.source_changed(mirrored=True)
        logger.debug("I and Q are taken to be %s", "swapped" if side.swapped else "in order")

    @property
    def interferers(self) -> tuple[Interferer, ...]:
        """What is being removed."""
        return *self._side.excision.tones, *self._side.excision.stations

    @property
    def filtering(self) -> bool:
        """Whether tones or stations are removed, so that surveys should go on while all is well."""
        return bool(self._side.excision.canceller or self.notch)

    @property
    def notch(self) -> Notch | None:
        return self._side.excision.notch

    def intact(self, cfo: float) -> Array | None:
        """Return the share that a notch leaves of each used carrier, at this offset."""
        notch, waveform = self.notch, self.waveform
        return (
            notch.carrier_gains(waveform.fft_size, cfo)[waveform.used_carriers] if notch else None
        )

    def wait(self, stop: int) -> Waiting[int]:
        while not self.ended and self.readable < stop:
            yield
        return min(stop, self.end)

    @property
    def _settled(self) -> int:
        """The stream index before which unfiltered samples will stay as they are."""
        return min(min(self._screened) - CHUNK, self.end) - SKEW_REACH * bool(self.q_delay)

    @property
    def readable(self) -> int:
        """The stream index before which samples can be read as they will stay."""
        return self.end if self.ended else self._side.excision.readable(self._settled)

    def wait_for_some(self, least: int, most: int) -> Waiting[int]:
        """Wait as for `most`, but once the input pauses, for `least`. Return what is then held."""
        while not self.ended and self.readable < (least if self.paused else most):
            yield
        return most if self.ended else min(most, self.readable)

    def release(self, before: int) -> None:
        super().release(min(before, *self._screened) - HISTORY)

    def _aligned(self, first: int, stop: int, delay: int) -> Array:
        """Return this side's samples with the radio's Q advanced by `delay`."""
        side = self._side
        if not delay:
            return super().read(first, stop)[side.rows]
        held, cycles = super().read(first - SKEW_REACH, stop + SKEW_REACH), self.tuning.cycles
        # The opposite tuning has the other rows. At the centre there are none, and it is this one.
        mirror = held[: self.antennas] if side.rows.start else held[-self.antennas :]
        cycles = -cycles if side.rows.start else cycles
        return advance_q(held[side.rows], mirror, delay / self.tuning.ratio, delay * cycles)

    def read_unfiltered(self, first: int, stop: int) -> Array:
        """Return samples that still have their tones and stations."""
        samples = self._aligned(first, stop, self.q_delay)
        return samples.conj() if self.swapped else samples

    def read(self, first: int, stop: int) -> Array:
        return self._side.excision.read(first, stop, (self.start + SKEW_REACH, self._settled))

    def survey_is_due(self, position: int, urgent: bool = False) -> bool:
        """An `urgent` one is due as soon as it would see other samples than the last."""
        last, urgent = self._side.surveyed, urgent or self.skew_is_suspected
        interval = self.survey_length if urgent else self.survey_interval * self._side.patience
        return last is None or abs(position - last) >= interval

    def is_as_surveyed(self, position: int) -> bool:
        """Tell whether held samples are as strong as those of a recent, empty survey."""
        side = self._side
        if self.filtering or side.surveyed is None:
            return False
        if position - side.surveyed >= _MOST_PATIENCE * self.survey_interval:
            return False
        level = variance(self.read_unfiltered(position, position + self.survey_length))
        return abs(level - side.level) < _SAME_LEVEL * side.level

    def survey(self, position: int) -> Waiting[bool]:
        """Look for skew and interference from `position` on. Tell whether the samples change."""
        side = self._side
        stop = yield from self.wait(position + self.survey_length)
        first = max(stop - self.survey_length, self.start)
        if stop - first < FEWEST_TRANSFORMS * survey_bins(self.waveform):
            return False
        side.surveyed = position
        samples = self.read_unfiltered(first, stop)
        cancelling = side.excision.canceller is not None
        side.level, changed = variance(samples), side.excision.survey(samples)
        if side.excision.canceller and not cancelling:
            self.on_remedy()
        if self._holds_mirror and self._survey_skew(first, stop - SKEW_REACH):
            side.excision.survey(self.read_unfiltered(first, stop - SKEW_REACH))
            changed = True
        steady = bool(self.interferers) and not changed
        side.patience = min(2 * side.patience, _MOST_PATIENCE) if steady else 1
        if changed:
            self.on_change()
            # What was waited for must cover the new filters' reach too.
            yield from self.wait(stop)
        return changed

    def _survey_skew(self, first: int, stop: int) -> bool:
        """Weigh each delay of Q by how well the guards show under it."""
        # An interferer would pass for a guard, or spoil one, by a phase that the skew changes.
        cleaned = self._side.excision.with_images_removed
        trials = (cleaned(self._aligned(first, stop, delay)) for delay in Q_DELAYS)
        evidence = [guard_evidence(one, self.waveform) for one in trials]
        for side in self._sides:
            # Undoing a skew mixes the other side in, where a swap alone may have put the signal.
            if side is not self._side:
                other = cleaned(super().read(first, stop)[side.rows])
                evidence[0] = max(evidence[0], guard_evidence(other, self.waveform))
        if changed := self._skew.update(evidence):
            logger.info("Q is taken to be late by %d sample(s), as seen at %d", self.q_delay, first)
            for side in self._sides:
                side.excision.source_changed()
            self.on_remedy()
        return changed
