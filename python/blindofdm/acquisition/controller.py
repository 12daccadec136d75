"""The one controller of acquisition: its states, and its loop over the attempts."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Generic, TypeVar

from ..dsp.hold import Waiting
from .attempts import Attempt
from .backoff import Backoff
from .budget import Budget

logger = logging.getLogger(__name__)
Result = TypeVar("Result")


class State(Enum):
    SEARCHING = auto()
    """No guard shows."""
    FOUND = auto()
    """A guard shows, and attempts are being made."""
    WAITING = auto()
    """They have failed, and the next are not yet due."""
    LOCKED = auto()
    """The protocol's known cells are right, but its payloads fail."""
    DECODING = auto()
    """Payloads pass their check."""


class Event(Enum):
    DETECTED = auto()
    QUIET = auto()
    FRONT_END_CHANGED = auto()
    EXHAUSTED = auto()
    ACQUIRED = auto()
    PASSED = auto()
    FAILED = auto()
    LOST = auto()


# Any other event leaves the state as it is. So a lock outlives attempts to find a better one.
TRANSITIONS = {
    (State.SEARCHING, Event.DETECTED): State.FOUND,
    (State.WAITING, Event.DETECTED): State.FOUND,
    (State.WAITING, Event.QUIET): State.SEARCHING,
    (State.FOUND, Event.FRONT_END_CHANGED): State.SEARCHING,
    (State.FOUND, Event.EXHAUSTED): State.WAITING,
    (State.FOUND, Event.ACQUIRED): State.LOCKED,
    (State.LOCKED, Event.PASSED): State.DECODING,
    (State.LOCKED, Event.LOST): State.SEARCHING,
    (State.DECODING, Event.FAILED): State.LOCKED,
    (State.DECODING, Event.LOST): State.SEARCHING,
}


class Verdict(Enum):
    REJECTED = auto()
    """The next attempt may do better."""
    PLAUSIBLE = auto()
    """The same, but the one with the highest score stands if none is accepted."""
    ACCEPTED = auto()
    HOPELESS = auto()
    """No other attempt would do better."""
    FRONT_END_CHANGED = auto()
    """The samples now read differently, so the attempts must begin again."""


@dataclass
class Judgement(Generic[Result]):
    """What a protocol makes of one attempt."""

    verdict: Verdict
    result: Result | None = None
    score: float = 0.0

    @property
    def final(self) -> bool:
        return not (self.verdict is Verdict.REJECTED or self.verdict is Verdict.PLAUSIBLE)

    def or_better(self, later: "Judgement[Result]") -> "Judgement[Result]":
        """Return the one that stands, of this and a `later` one."""
        if later.final or self.verdict is Verdict.REJECTED:
            return later
        return later if later.verdict is Verdict.PLAUSIBLE and later.score > self.score else self


class Controller:
    """Decides when attempts are made, and which. `window` is the backoff's unit, in samples.

    Whoever follows a lock tells `notify` what becomes of it.
    """

    def __init__(self, budget: Budget, window: int) -> None:
        self.state, self.budget, self.backoff = State.SEARCHING, budget, Backoff(window)
        self._made: set[Attempt] = set()  # the expensive ones on this signal, for a round robin

    @property
    def locked(self) -> bool:
        return self.state is State.LOCKED or self.state is State.DECODING

    def notify(self, event: Event) -> None:
        if (state := TRANSITIONS.get((self.state, event))) is not None:
            logger.debug("%s to %s on %s", self.state, state, event)
            self.state = state

    def restart(self) -> None:
        """Allow every attempt at once, since the signal is new or has just proved sound."""
        self.backoff.reset()
        self._made.clear()

    def acquire(
        self,
        attempts: Iterable[Attempt],
        make: Callable[[Attempt], Waiting[Judgement[Result] | None]],
        position: float,
        reserve: int | None = None,
    ) -> Waiting[Result | None]:
        """Make the attempts that the budget allows at stream index `position`, until one is final.

        `make` returns None for an attempt that it had no need to make, which then costs nothing.
        A signal that will not come again has a `reserve`. Its first attempt, if cheap, is never
        refused, and the others must leave that much.
        Where the budget ends a round, the next goes on with the expensive attempts that are left.
        """
        self.notify(Event.DETECTED)
        budget, spent, refused, improving = self.budget, self.budget.spent, False, self.locked
        best: Judgement[Result] = Judgement(Verdict.REJECTED)
        for attempt in attempts:
            if not (attempt.cheap or improving) and attempt in self._made:
                continue
            owed = reserve is not None and attempt.cheap and budget.spent == spent
            if not (budget.affords(attempt.price, position, -math.inf if owed else reserve)):
                refused = True
                continue
            budget.spend(attempt.price)
            if (judgement := (yield from make(attempt))) is None:
                budget.spend(-attempt.price)
                continue
            logger.debug("%s at sample %d: %s", attempt, position, judgement.verdict)
            if not (attempt.cheap or improving):
                self._made.add(attempt)
            if judgement.verdict is Verdict.FRONT_END_CHANGED:
                self.restart()
                self.notify(Event.FRONT_END_CHANGED)
                return None
            if (best := best.or_better(judgement)).final:
                break
        if best.final or not refused:
            self._made.clear()
        if best.result is not None and best.final and not improving:
            budget.refund(budget.spent - spent)
        self.notify(Event.EXHAUSTED if best.result is None else Event.ACQUIRED)
        return best.result


def at_once(procedure: Waiting[Result]) -> Result:
    """Run a procedure whose samples are all held."""
    try:
        next(procedure)
    except StopIteration as end:
        return end.value
    raise RuntimeError("the procedure waits for samples")
