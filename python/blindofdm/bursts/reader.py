"""From runs of blocks to pieces of bursts: the protocol "none", which judges by the cells alone."""

from dataclasses import replace

import numpy as np

from ..acquisition.acquire import Acquirer
from ..acquisition.attempts import Attempt, Effort
from ..acquisition.budget import Budget
from ..acquisition.controller import Event, Judgement, Verdict, at_once
from ..acquisition.signal import Signal
from ..arrays import Array
from ..demodulation.demodulator import Demodulator
from ..dsp.hold import Waiting
from ..dsp.statistics import spans_of
from ..estimation.inferred.joining import CLEAR_MARGIN, SURE_MARGIN
from ..sync.front_end import FrontEnd
from ..sync.symbol_clock import Layout, SymbolClock
from ..tracking.inferred.fit import InferredFit
from ..tracking.inferred.tracker import InferringTracker
from ..tracking.inferred.window import Window
from ..waveform.cells import CellModel
from .finder import RunFinder
from .pieces import FEWEST_BLOCKS, IDLE_GAP, LEAST_RATIO, Piece, tracked_piece, unread_piece

Lock = InferringTracker | Piece

_SURE_RATIO = 0.5  # nats a cell, at which no other attempt is made
_LENGTH_BONUS = 0.1  # a longer window knows better whether a part of the band may be rotated
_ENOUGH_GOOD = 0.3  # of a window's blocks speak for it, since the rest may be another burst
_PREAMBLE = 5  # blocks in a row that the training of a next packet may leave unread


class Reader:
    """Reads a front end's samples in pieces of at most about `piece_blocks`.

    With a `span`, it is a trial on those samples, and has a limited budget.
    """

    def __init__(
        self,
        front: FrontEnd,
        layout: Layout,
        piece_blocks: int,
        span: tuple[float, int] | None = None,
    ) -> None:
        waveform, antennas = layout.waveform, front.antennas
        budget = Budget(waveform, antennas, unlimited=span is None)
        demodulator = Demodulator(Acquirer(CellModel(waveform), antennas), budget)
        self.finder = RunFinder(demodulator, front, layout, piece_blocks, span)
        self._protocol = NoProtocol(demodulator, self.finder)
        self._running = demodulator.run(self.finder, self._protocol)

    def read(self) -> list[Piece]:
        """Return what the samples so far settle. The rest waits, unless the stream has ended."""
        next(self._running, None)
        pieces, self._protocol.pieces = self._protocol.pieces, []
        return pieces


class NoProtocol:
    """Gathers the `pieces` that the finder's runs hold."""

    def __init__(self, demodulator: Demodulator, finder: RunFinder) -> None:
        self._demodulator, self._finder = demodulator, finder
        self.pieces: list[Piece] = []
        finder.on_unread = self._add_unread

    def _add_unread(self, starts: Array) -> None:
        if len(starts) >= FEWEST_BLOCKS:
            clock, timing = SymbolClock.found(self._finder.front, self._finder.layout, starts)
            if timing.found:
                self.pieces.append(unread_piece(self._finder.front, clock, timing, len(starts)))

    def judge(
        self, found: tuple[Window, InferredFit | None] | Piece, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Lock]]:
        yield from ()
        if isinstance(found, Piece):
            return Judgement(Verdict.ACCEPTED, found)
        window, fit = found
        if fit is None:
            return Judgement(Verdict.REJECTED)
        cells, clear = fit.cells, fit.channel.margin > CLEAR_MARGIN
        ratio = cells.ratio(good_only=cells.good.sum() >= _ENOUGH_GOOD * np.sum(~cells.silent))
        if ratio <= LEAST_RATIO:
            return Judgement(Verdict.REJECTED)
        tracker, sure = window.tracker(fit), clear and ratio > _SURE_RATIO
        if sure and attempt.effort is not Effort.RESUMED:
            self._finder.last_sure = tracker
        # Every clear fit ranks above the others, whose scores are negative.
        score = ratio if clear else -1 / (ratio * len(cells.grid) ** _LENGTH_BONUS)
        return Judgement(Verdict.ACCEPTED if sure else Verdict.PLAUSIBLE, tracker, score)

    def follow(self, accepted: Lock) -> Waiting[int]:
        finder = self._finder
        end, goes_on = self._read(accepted, continues=False)
        if end is None:
            return finder.after()
        while goes_on and (yield from finder.advance(end, goes_on)):
            if abs(finder.starts[0] - end) > IDLE_GAP * finder.layout.period:
                break
            further, goes_on = self._read(accepted, continues=True)
            end = further or end
        return round(end)

    def _read(self, lock: Lock, continues: bool) -> tuple[float | None, bool]:
        """Add the bursts that one lock reads. Return where they end, and if the last goes on."""
        finder, controller = self._finder, self._demodulator.controller
        whole, is_open = lock if isinstance(lock, Piece) else None, False
        if isinstance(lock, InferringTracker):
            whole, is_open = tracked_piece(finder.front, lock, finder.starts[-1]), finder.is_open
            if whole and (own := self._own_blocks(whole)) < whole.blocks:
                whole, is_open = whole.part(0, own), False
        controller.notify(Event.LOST)
        pieces, done = self._cut(whole, continues, is_open) if whole else ([], 0)
        if not (whole and pieces):
            return None, False
        finder.report_unread()
        self.pieces += pieces
        controller.restart()
        goes_on = is_open and done == whole.blocks and whole.margin > SURE_MARGIN
        return (lock.clock if goes_on else whole.clock.after(done)).time, goes_on

    def _read_alone(self, starts: Array) -> list[Piece]:
        self._demodulator.controller.restart()
        finder = self._finder.only(starts)
        at_once(self._demodulator.run(finder, others := NoProtocol(self._demodulator, finder)))
        return others.pieces

    def _own_blocks(self, piece: Piece) -> int:
        """Return the blocks up to another packet that lies among them, a few samples out of step.

        The loop reads nothing there, and may fall in with a later one at a wrong delay.
        """
        cells, times = piece.streams[0], piece.clock.times(piece.blocks)
        for first, stop in spans_of(~cells.good):
            inside = cells.good[:first].sum() >= FEWEST_BLOCKS and stop < piece.blocks
            if inside and np.sum(~cells.silent[first:stop]) > _PREAMBLE:
                # One attempt is enough to tell packets from cells that no channel explains.
                signal = self._finder.signal(times[first:stop])
                found = at_once(self._demodulator.acquire(signal, self.judge))
                return int(first) if found else piece.blocks
        return piece.blocks

    def _cut(self, whole: Piece, continues: bool, is_open: bool) -> tuple[list[Piece], int]:
        """Return the bursts in what one lock has read, and the blocks up to the last one's end."""
        pieces: list[Piece] = []
        done, silent = 0, whole.silent
        for first, stop in whole.stretches(is_open):
            # What lies before may be another burst. If not, it is this one's preamble.
            if first - done >= FEWEST_BLOCKS and not (continues and silent[:first].all()):
                others = self._read_alone(whole.clock.times(first)[done:])
                if any(other.misfit is None for other in others) or silent[first - 1]:
                    pieces, done = pieces + others, first
            while first > done and not silent[first - 1]:
                first -= 1
            joined = continues and not pieces and first < IDLE_GAP
            pieces.append(replace(whole.part(0 if joined else first, stop), continues=joined))
            done = stop
        return pieces, done
