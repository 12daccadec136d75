"""Who may send, on one frequency.

A station hears the others too late to avoid them by listening. So it only risks a short call. The
one that is called answers, and the two then take turns until one says that its turn is final. Every
frame tells when its turn ends, so that any one of them keeps all who hear it quiet.
"""

import random
from typing import NamedTuple

from .packets import Header
from .timing import Timing

# After so many turns others get a chance to call. That costs a station that is alone about 5%.
_MOST_TURNS, _MOST_TURNS_IN_COMPANY = 25, 7
_QUIET_TURNS = 3  # without data, in which a reply to the last message may yet be queued
_MOST_DOUBLINGS = 4  # of the time over which unanswered calls are spread


class Turn(NamedTuple):
    """The `number` is 0 for a call, and one more in each answer."""

    peer: int
    number: int


class Turns:
    """Tell it what is heard and sent, and ask it whether to answer or call."""

    def __init__(self, address: int, timing: Timing) -> None:
        self._address, self._timing, self._rng = address, timing, random.Random(address)
        self._invitation: Turn | None = None
        self._awaited: Turn | None = None
        self._partner: int | None = None
        self._answer_at = self._sent_until = self._others_until = self._free_at = self._call_at = 0
        self._company_until = self._last_data = self._unanswered = 0
        self._keep_quiet(timing.answer)

    def _keep_quiet(self, until: int) -> None:
        if until > self._free_at:
            spread = self._timing.answer // 2 << min(self._unanswered, _MOST_DOUBLINGS)
            self._free_at, self._call_at = until, until + self._rng.randrange(spread)

    def hear(self, header: Header, end: int, data: bool) -> None:
        """Take another station's frame, which ended at this sample."""
        timing, stop = self._timing, end + header.remaining
        if header.destination != self._address:
            if header.final and stop > self._sent_until + timing.answer:
                # Those who have waited now call before the two who spoke.
                self._unanswered = self._free_at = 0
            self._others_until = stop + timing.answer * (not header.final)
            if header.turn:  # a call alone may be in vain
                self._company_until = stop + timing.vanished
            self._keep_quiet(self._others_until)
            return
        if self._partner not in (None, header.source):
            self._company_until = stop + timing.vanished
        self._unanswered = 0
        self._keep_quiet(stop + timing.answer // (2 if header.final else 1))
        if data or header.turn == 0:
            self._last_data = header.turn
        if header.final:
            self._awaited = None
        elif self._may_answer(header, stop):
            self._invitation = Turn(header.source, min(header.turn + 1, _MOST_TURNS))
            self._answer_at = stop + timing.reaction * (header.remaining > 0)

    def _may_answer(self, header: Header, stop: int) -> bool:
        if header.turn == 0 and stop < self._others_until:
            return False
        awaited = self._awaited
        if not awaited or stop > self._sent_until + self._timing.answer:
            return True
        # Unless this is the answer, two turns have crossed, and only one may be answered.
        wins = self._address < header.source and stop > self._sent_until
        return header.source == awaited.peer and (header.turn == awaited.number or wins)

    def next_turn(self, now: int, wanted: int | None) -> Turn | None:
        """Return the turn to take now: an answer, or a call to the `wanted` station."""
        if self._invitation:
            return self._invitation if now >= self._answer_at else None
        return Turn(wanted, 0) if wanted is not None and now >= self._call_at else None

    def is_last(self, turn: Turn, now: int) -> bool:
        """Tell whether the two have held the frequency for as long as they may."""
        return turn.number >= (_MOST_TURNS_IN_COMPANY if now < self._company_until else _MOST_TURNS)

    def has_died_down(self, turn: Turn) -> bool:
        return turn.number >= self._last_data + _QUIET_TURNS

    def sent(self, turn: Turn, end: int, data: bool, final: bool) -> None:
        """Note a turn of this station's, which ends at this sample."""
        self._invitation, self._partner, self._sent_until = None, turn.peer, end
        self._awaited = None if final else Turn(turn.peer, turn.number + 1)
        if data or turn.number == 0:
            self._last_data = turn.number
        self._unanswered += turn.number == 0
        self._keep_quiet(end + self._timing.answer)
