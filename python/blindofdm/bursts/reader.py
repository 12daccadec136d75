"""From runs of blocks to pieces of bursts: the protocol "none", which judges by the cells alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..acquisition.attempts import LONG, Attempt, Conditions, Effort, attempts_for
from ..acquisition.budget import Budget
from ..acquisition.controller import Controller, Event, Judgement, Verdict, at_once
from ..arrays import Array
from ..dsp.hold import SampleHold, Waiting
from ..dsp.statistics import spans_of
from ..estimation.inferred.joining import CLEAR_MARGIN
from ..sync.runs import find_runs
from ..sync.symbol_clock import Layout, SymbolClock
from ..tracking.inferred.fit import InferredFit
from ..tracking.inferred.tracker import InferringTracker
from ..tracking.inferred.window import Window
from .mixed import read_mixed
from .pieces import FEWEST_BLOCKS, IDLE_GAP, LEAST_RATIO, Piece, tracked_piece, unread_piece

_SURE_RATIO = 0.5  # nats a cell, at which no other attempt is made
_LENGTH_BONUS = 0.1  # a longer window knows better whether a part of the band may be rotated
_ENOUGH_GOOD = 0.3  # of a window's blocks speak for it, since the rest may be another burst
_STEP, _LONGEST_PAUSE = 8, 256  # blocks between attempts on a signal that is not understood
_FAILURE_PRICE = 800  # in the budget's units, for each carrier
_LOOKAHEAD = 32  # blocks beyond a piece, so that what is left of a signal is never a scrap
_FAINTEST_GUARD = 8.0  # the detection score below which a window is not worth a fit
_WIDE = 256  # carriers, from which a search for the channel costs more than reading a burst
_PREAMBLE = 5  # blocks in a row that the training of a next packet may leave unread


def _judged(window: Window, fit: InferredFit | None) -> Judgement[InferringTracker]:
    if fit is None:
        return Judgement(Verdict.REJECTED)
    cells, clear = fit.cells, fit.channel.margin > CLEAR_MARGIN
    ratio = cells.ratio(good_only=cells.good.sum() >= _ENOUGH_GOOD * np.sum(~cells.silent))
    if ratio <= LEAST_RATIO:
        return Judgement(Verdict.REJECTED)
    verdict = Verdict.ACCEPTED if clear and ratio > _SURE_RATIO else Verdict.PLAUSIBLE
    # Every clear fit ranks above the others, whose scores are negative.
    score = ratio if clear else -1 / (ratio * len(cells.grid) ** _LENGTH_BONUS)
    return Judgement(verdict, window.tracker(fit), score)


class Reader:
    """Reads the samples in `hold` from `position` on, in pieces of at most about `piece_blocks`.

    With a `stop`, it is a trial, which ends there and has a limited budget.
    """

    def __init__(
        self,
        hold: SampleHold,
        layout: Layout,
        piece_blocks: int,
        position: float = 0.0,
        stop: int | None = None,
    ) -> None:
        self.hold, self.layout, self.piece_blocks = hold, layout, piece_blocks
        self._position, self._stop = position, stop
        budget = Budget(layout.waveform, len(hold.read(0, 0)), unlimited=stop is None)
        self._controller = Controller(budget, round(2 * _STEP * layout.period))
        self._controller.backoff.longest_pause = round(_LONGEST_PAUSE * layout.period)
        self._tracker: InferringTracker | None = None  # of a burst that goes on in the next piece
        self.last_sure: InferringTracker | None = None

    def read(self) -> Iterator[Piece]:
        """Yield what the samples so far settle. The rest waits, unless the stream has ended."""
        layout, hold = self.layout, self.hold
        end = hold.end if self._stop is None else min(self._stop, hold.end)
        while self._position < end:
            first = round(self._position) - layout.guard
            stop = first + round((self.piece_blocks + _LOOKAHEAD) * layout.period)
            if stop > end and not hold.ended:
                return
            if self._stop is None:
                hold.release(first - round(2 * layout.period))
            samples = hold.read(first, min(stop, end + layout.guard))
            runs = find_runs(samples, layout, len(layout.guards) > 1, bool(self._tracker))
            runs = [first + run for run in runs if len(run) >= FEWEST_BLOCKS - 1]
            # A run that ends this near to the edge may go on behind some empty blocks.
            edge = np.inf if stop > end else stop - _LOOKAHEAD * layout.period
            yield from self._read_runs(runs, edge, end)

    def _read_runs(self, runs: list[Array], edge: float, end: int) -> Iterator[Piece]:
        period, room, begun = self.layout.period, self.layout.guard / 2, self._position
        for run, following in zip(runs, [*(run[0] for run in runs[1:]), end]):
            # A burst's first and last blocks may have shown no guard.
            before, after = run[0] - period * np.array([2, 1]), run[-1] + period * np.array([1, 2])
            before = before[before > self._position - room]
            run = np.r_[before, run, after[after + period < following + room]]
            tracker, self._tracker, is_open = self._tracker, None, run[-1] > edge
            if is_open and run[0] > begun + IDLE_GAP * period:
                self._position = min(run[0], edge)
                return
            if tracker and abs(run[0] - tracker.clock.time) > IDLE_GAP * period:
                tracker = None
            late = (begun + edge) / 2 if is_open else None
            yield from self._read_run(run[run < edge], tracker, late)
            if is_open:
                return
        self._position, self._tracker = max(self._position, min(edge, end)), None

    def _read_run(
        self, starts: Array, tracker: InferringTracker | None = None, late: float | None = None
    ) -> Iterator[Piece]:
        """Read blocks at about `starts`. If they go on, no burst is begun after the time `late`."""
        period, unread, controller = self.layout.period, starts[:0], self._controller
        while len(starts) and (late is None or starts[0] < late or len(unread)):
            place = max(starts[0], 0)
            due = tracker or (len(starts) >= FEWEST_BLOCKS and controller.backoff.allows(place))
            pieces, done = self._read_from(starts, tracker, late is not None) if due else ([], 0)
            if pieces:
                yield from self._unread(unread)
                yield from pieces
                unread, starts = starts[:0], starts[starts > done - period / 2]
                controller.restart()
            elif tracker is None:
                if due:
                    controller.budget.spend(_FAILURE_PRICE * len(self.layout.band))
                skip = len(starts) if self.layout.is_mixed else _STEP
                unread, starts = np.r_[unread, starts[:skip]], starts[skip:]
                done = unread[-1] + period
            self._position, tracker = max(self._position, done), None
        if late is None:
            controller.restart()
        yield from self._unread(unread)

    def _unread(self, starts: Array) -> Iterator[Piece]:
        if len(starts) >= FEWEST_BLOCKS:
            clock, timing = SymbolClock.found(self.hold, self.layout, starts)
            if timing.found:
                yield unread_piece(self.hold, clock, timing, len(starts))

    def _acquire(self, starts: Array) -> InferringTracker | None:
        windows: dict[int, Window | None] = {}
        fitted, earlier = set(), self.last_sure

        def make(attempt: Attempt) -> Waiting[Judgement[InferringTracker] | None]:
            yield from ()
            if (count := min(attempt.blocks, len(starts))) not in windows:
                clock, timing = SymbolClock.found(self.hold, self.layout, starts[:count])
                shape = timing.noise_variance, count, len(starts)
                faint = timing.score < _FAINTEST_GUARD
                windows[count] = None if faint else Window(self.hold, clock, *shape)
            if not (window := windows[count]) or count in fitted:
                return None
            if earlier and attempt.effort is Effort.RESUMED:
                return _judged(window, window.reuse(earlier))
            fitted.add(count)
            fit = window.fit()
            # What a short burst leaves unsure, an earlier one through the same channel has settled.
            if (
                fit
                and earlier
                and fit.channel.margin < min(earlier.channel.margin / 2, CLEAR_MARGIN)
            ):
                fit = window.reuse(earlier) or fit
            if (judgement := _judged(window, fit)).final:
                self.last_sure = judgement.result
            return judgement

        # After some failures in a row, the signal is likelier beyond reach than the window wrong.
        marginal = self._controller.backoff.pause_left(starts[0]) > 2 * LONG * self.layout.period
        resumable = bool(earlier) and len(self.layout.band) >= _WIDE
        known = Conditions(False, True, marginal=marginal, resumable=resumable, inferred=True)
        return at_once(self._controller.acquire(attempts_for(known), make, starts[0]))

    def _own_blocks(self, piece: Piece) -> int:
        """Return the blocks up to another packet that lies among them, a few samples out of step.

        The loop reads nothing there, and may fall in with a later one at a wrong delay.
        """
        cells, times = piece.streams[0], piece.clock.times(piece.blocks)
        for first, stop in spans_of(~cells.good):
            inside = cells.good[:first].sum() >= FEWEST_BLOCKS and stop < piece.blocks
            if inside and np.sum(~cells.silent[first:stop]) > _PREAMBLE:
                # One attempt is enough to tell packets from cells that no channel explains.
                return int(first) if self._acquire(times[first:stop]) else piece.blocks
        return piece.blocks

    def _read_from(
        self, starts: Array, tracker: InferringTracker | None, is_open: bool
    ) -> tuple[list[Piece], float]:
        """Return the bursts that one lock reads from the start of a run, and where they end."""
        continues, whole = tracker is not None, None
        if self.layout.is_mixed and self._controller.budget.affords(0, starts[0]):
            whole = read_mixed(self.hold, self.layout, starts)
        elif tracker := tracker or self._acquire(starts):
            whole = tracked_piece(self.hold, tracker, starts[-1])
            if whole and (own := self._own_blocks(whole)) < whole.blocks:
                whole, is_open = whole.part(0, own), False
            self._controller.notify(Event.LOST)
        if whole is None:
            return [], 0
        pieces, done = self._cut(whole, continues, is_open and tracker is not None)
        if tracker and is_open and done == whole.blocks and not whole.failure:
            self._tracker = tracker
        return pieces, (self._tracker.clock if self._tracker else whole.clock.after(done)).time

    def _cut(self, whole: Piece, continues: bool, is_open: bool) -> tuple[list[Piece], int]:
        """Return the bursts in what one lock has read, and the blocks up to the last one's end."""
        pieces: list[Piece] = []
        done, silent = 0, whole.silent
        for first, stop in whole.stretches(is_open):
            # What lies before may be another burst. If not, it is this one's preamble.
            if first - done >= FEWEST_BLOCKS and not (continues and silent[:first].all()):
                self._controller.restart()
                others = list(self._read_run(whole.clock.times(first)[done:]))
                if any(other.reason is None for other in others) or silent[first - 1]:
                    pieces, done = pieces + others, first
            while first > done and not silent[first - 1]:
                first -= 1
            joined = continues and not pieces and first < IDLE_GAP
            pieces.append(replace(whole.part(0 if joined else first, stop), continues=joined))
            done = stop
        return pieces, done
