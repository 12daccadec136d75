"""The demodulator: it finds a signal, acquires it, and lets a protocol judge and follow it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..acquisition import budget
from ..acquisition.acquire import Acquirer
from ..acquisition.attempts import Attempt, Effort, attempts_for
from ..acquisition.blocks import Blocks
from ..acquisition.coarse import coarse_check
from ..acquisition.controller import Controller, Event, Judgement, Result, State, Verdict
from ..acquisition.estimators import OffsetStep
from ..acquisition.result import SignalState
from ..acquisition.resumption import resume
from ..acquisition.signal import Signal, Stream
from ..dsp.hold import Waiting
from ..sync.cfo import CfoEstimate
from ..sync.detection import Detection, detection_window
from ..sync.front_end import FrontEnd
from ..tracking.tracker import TrackerOptions

# It is given an `Acquisition`, or the fit of an `InferredSignal`.
Judge = Callable[[Any, Signal, Attempt], Waiting[Judgement[Result]]]

_NO_CHANNEL = 1e-6  # a fit to unit-power blocks that is so small has collapsed
_ROUNDS = 3  # of attempts on one signal: as it is, after a survey, and after a swap of I and Q
# Offsets that a burst gets a cheap and an expensive attempt at. Null carriers have ranked them.
_BURST_RIVALS = {True: 4, False: 2}


@dataclass
class Evidence:
    """What has been met: the best `snr` that a guard showed, and the protocol's `known_cells`."""

    snr: float | None = None
    known_cells: bool = False
    mode: str | None = None
    """That of the last frame, in link format 3."""
    frame_snr: float = 0.0
    """What its known cells showed."""


class InferredSignal(Signal):
    """One whose cells are of many kinds, and whose blocks need not be whole samples."""

    def fit(self, attempt: Attempt) -> Any:
        """Return what its protocol judges, or None if there is no need for this attempt."""
        raise NotImplementedError


class Finder(Protocol):
    """Finds one kind of signal in a front end's samples: streams, bursts, or runs of blocks."""

    front: FrontEnd

    def detect(self, position: int) -> Waiting[Detection | None]:
        """Return the next place that is due for attempts, or None at the end of the samples."""

    def open(self, seen: Detection) -> Waiting[Signal | None]:
        """Return the signal there, if it is worth an attempt."""

    def after(self, seen: Detection) -> int:
        """Return where to go on if it is not acquired."""


class LinkProtocol(Protocol[Result]):
    """Reads grids: first to judge an attempt, and then for their payloads."""

    def judge(self, found: Any, signal: Signal, attempt: Attempt) -> Waiting[Judgement[Result]]: ...

    def follow(self, accepted: Result) -> Waiting[int]:
        """Hand out payloads until the signal ends, and return where to search from."""


class Demodulator:
    """Makes the controller's attempts on signals. `options` are those of the locks' trackers."""

    def __init__(
        self, acquirer: Acquirer, work: budget.Budget, options: TrackerOptions | None = None
    ) -> None:
        self.acquirer, self.budget, self.options = acquirer, work, options or TrackerOptions()
        self.controller = Controller(work, detection_window(acquirer.waveform))
        self.evidence = Evidence()
        self.last: tuple[SignalState, tuple[str, str]] | None = None
        """The signal at the last good payload, and the methods that gave it."""
        self._rough = OffsetStep(acquirer.waveform)

    def run(self, finder: Finder, protocol: LinkProtocol[Result]) -> Waiting[None]:
        """Receive a stream. It pauses whenever it needs samples that have not come."""
        position, controller, front = max(finder.front.start, 0), self.controller, finder.front
        while seen := (yield from finder.detect(position)):
            orientation, accepted = front.orientation, None
            for _ in range(_ROUNDS):
                controller.notify(Event.DETECTED)
                if signal := (yield from finder.open(seen)):
                    accepted = yield from self.acquire(signal, protocol.judge)
                if controller.state is not State.SEARCHING:
                    break
            if accepted is None:
                controller.notify(Event.EXHAUSTED)
                front.orient(orientation)
                position = finder.after(seen)
            else:
                position = yield from protocol.follow(accepted)
                controller.notify(Event.LOST)

    def acquire(
        self, signal: Signal, judge: Judge[Result], attempts: Sequence[Attempt] | None = None
    ) -> Waiting[Result | None]:
        """Return what `judge` accepts, or finds most plausible, of the table's attempts."""
        attempts = attempts_for(signal.conditions) if attempts is None else attempts
        reserve = budget.SIGNAL_RESERVE if signal.conditions.brief else None
        make = partial(self._make, signal, judge)
        return self.controller.acquire(attempts, make, signal.first, reserve)

    def check(self, signal: Signal, blocks: Blocks, with_pilots: bool = False) -> None:
        """Give a signal its coarse check."""
        if offset := signal.offset or self._rough.rough(blocks, signal.notch):
            pilots = self.acquirer.cells if with_pilots else None
            blocks = (
                replace(blocks, waveform=signal.waveform) if signal.conditions.announced else blocks
            )
            signal.coarse = coarse_check(blocks, offset, pilots, bool(signal.notch))

    def _survey_changes(self, signal: Signal, attempt: Attempt) -> Waiting[bool]:
        """Look for interference before anything expensive is spent on a new stream."""
        front, first = signal.front, signal.first
        if not (front and isinstance(signal, Stream)) or attempt.cheap or self.controller.locked:
            return False
        return front.survey_is_due(first, urgent=True) and (yield from front.survey(first))

    def _make(
        self, signal: Signal, judge: Judge[Result], attempt: Attempt
    ) -> Waiting[Judgement[Result] | None]:
        if isinstance(signal, InferredSignal):
            return (fit := signal.fit(attempt)) and (yield from judge(fit, signal, attempt))
        if signal.conditions.marginal and signal.tried and not attempt.cheap:
            return None
        if (yield from self._survey_changes(signal, attempt)):
            return Judgement(Verdict.FRONT_END_CHANGED)
        conditions, whole = signal.conditions, attempt.first is None
        opening = yield from signal.blocks(attempt.blocks if whole else conditions.usual_blocks)
        if opening is None:
            return None
        if attempt.checked and signal.coarse is None:
            self.check(signal, opening)
        drift = signal.coarse.drift if signal.coarse and attempt.checked else 0.0
        blocks = opening if whole else signal.part(opening, attempt)
        if (key := (blocks.start, blocks.count, attempt.effort, drift)) in signal.tried:
            return None
        signal.tried.add(key)
        if attempt.effort is Effort.RESUMED:
            found = self.last and resume(blocks, self.last[0], blocks.waveform, self.last[1])
            if not found:
                return Judgement(Verdict.REJECTED)
            found.intact = signal.intact(found.cfo)
            return (yield from judge(found, signal, attempt))
        offsets = self.acquirer.offsets(blocks if conditions.brief else opening, signal)
        return (yield from self._at_each_offset(signal, judge, attempt, blocks, offsets, drift))

    def _at_each_offset(
        self,
        signal: Signal,
        judge: Judge[Result],
        attempt: Attempt,
        blocks: Blocks,
        offsets: list[CfoEstimate],
        drift: float,
    ) -> Waiting[Judgement[Result]]:
        conditions = signal.conditions
        best: Judgement[Result] = Judgement(Verdict.REJECTED)
        ranked = conditions.brief and len(signal.waveform.null_carriers)
        most = _BURST_RIVALS[attempt.cheap] if ranked else None
        for rank, offset in enumerate(offsets[:most]):
            if rank and not self.budget.buy(attempt.price, signal.first, budget.ATTEMPT_RESERVE):
                break
            found = self.acquirer.fit(blocks, attempt.effort, offset, signal, drift)
            if found and np.vdot(found.fit.response, found.fit.response).real > _NO_CHANNEL**2:
                found.external = self.options.external
                best = best.or_better((yield from judge(found, signal, attempt)))
            if best.final or (conditions.brief and best.result is not None):
                break
        return best
