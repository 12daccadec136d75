"""The third way in which signals lie in a stream: runs of blocks, of any length, that may abut."""

import sys
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from ..acquisition.attempts import LONG, Attempt, Conditions, Effort
from ..acquisition.backoff import Backoff
from ..arrays import Array
from ..demodulation.demodulator import Demodulator, InferredSignal
from ..dsp.hold import Waiting
from ..estimation.inferred.joining import CLEAR_MARGIN
from ..sync.detection import Detection
from ..sync.front_end import FrontEnd
from ..sync.runs import find_runs
from ..sync.symbol_clock import Layout, SymbolClock
from ..tracking.inferred.fit import InferredFit
from ..tracking.inferred.tracker import InferringTracker
from ..tracking.inferred.window import Window
from .mapping import centre_shift
from .mixed import read_mixed
from .pieces import FEWEST_BLOCKS, IDLE_GAP, Piece

_STEP, _LONGEST_PAUSE = 8, 256  # blocks between attempts on a signal that is not understood
_FAILURE_PRICE = 800  # in the budget's units, for each carrier
_LOOKAHEAD = 32  # blocks beyond a piece, so that what is left of a signal is never a scrap
_FAINTEST_GUARD = 8.0  # the detection score below which a window is not worth a fit
_WIDE = 256  # carriers, from which a search for the channel costs more than reading a burst


@dataclass(kw_only=True)
class Run(InferredSignal):
    """Blocks at about `starts`. An `earlier` burst may have come through the same channel."""

    front: FrontEnd
    layout: Layout
    starts: Array
    earlier: InferringTracker | None
    _windows: dict[int, Window | None] = field(default_factory=dict)

    def _window(self, count: int, shift: int = 0) -> Window | None:
        if shift or count not in self._windows:
            clock, timing = SymbolClock.found(self.front, self.layout, self.starts[:count])
            shape = timing.noise_variance, count, len(self.starts), shift
            faint = timing.score < _FAINTEST_GUARD
            self._windows[count] = None if faint else Window(self.front, clock, *shape)
        return self._windows[count]

    def fit(self, attempt: Attempt) -> tuple[Window, InferredFit | None] | Piece | None:
        """Blocks that mix their symbols are read whole, and give a piece at once."""
        mixed, earlier = self.layout.is_mixed, self.earlier
        count = len(self.starts) if mixed else min(attempt.blocks, len(self.starts))
        if count in self.tried:
            return None
        if earlier and attempt.effort is Effort.RESUMED:
            return (window, window.reuse(earlier)) if (window := self._window(count)) else None
        self.tried.add(count)
        if mixed:
            return read_mixed(self.front, self.layout, self.starts)
        if not (window := self._window(count)):
            return None
        fit = window.fit()
        if fit and (shift := centre_shift(fit.cells.grid, fit.cells.sinr, self.waveform)):
            window = self._window(count, shift) or window
            fit = window.fit()
        # What a short burst leaves unsure, an earlier one through the same channel has settled.
        if fit and earlier and fit.channel.margin < min(earlier.channel.margin / 2, CLEAR_MARGIN):
            fit = window.reuse(earlier) or fit
        return window, fit


class RunFinder:
    """Finds runs of at most about `piece_blocks`. `starts` is what is left of the present one.

    With a `span`, only those samples are searched, and none is released. `on_unread` gets the
    starts of blocks that have been passed over.
    """

    def __init__(
        self,
        demodulator: Demodulator,
        front: FrontEnd,
        layout: Layout,
        piece_blocks: int,
        span: tuple[float, int] | None = None,
    ) -> None:
        self.front, self.layout, self._controller = front, layout, demodulator.controller
        self._controller.backoff = Backoff(round(2 * _STEP * layout.period))
        self._controller.backoff.longest_pause = round(_LONGEST_PAUSE * layout.period)
        self._length, self._span = round((piece_blocks + _LOOKAHEAD) * layout.period), span
        self._position, self._stop = span or (0.0, sys.maxsize)
        self._runs: Iterator[tuple[Array, float]] = iter(())
        self._late = np.inf  # a run that goes on is searched anew before a burst begins this late
        self.starts = self._unread = np.zeros(0)
        self.last_sure: InferringTracker | None = None
        self.on_unread: Callable[[Array], None] = lambda _: None

    @property
    def is_open(self) -> bool:
        """Whether the run may go on beyond `starts`."""
        return self._late < np.inf

    def only(self, starts: Array) -> "RunFinder":
        """Return a finder of nothing but these blocks."""
        other = copy(self)
        other.starts, other._unread, other._runs = starts, starts[:0], iter(())
        other._late, other._stop = np.inf, 0
        return other

    def detect(self, position: int) -> Waiting[Detection | None]:
        while (yield from self.advance(position)):
            first = max(round(self.starts[0]), 0)
            if len(self.starts) >= FEWEST_BLOCKS and self._controller.backoff.allows(first):
                return Detection(first, False)
            position = self._pass_over()
        return None

    def open(self, seen: Detection) -> Waiting[Run]:
        yield from ()
        return self.signal(self.starts)

    def signal(self, starts: Array) -> Run:
        layout, first, earlier = self.layout, round(starts[0]), self.last_sure
        # After some failures in a row, the signal is likelier beyond reach than the window wrong.
        marginal = self._controller.backoff.pause_left(first) > 2 * LONG * layout.period
        resumable = bool(earlier) and len(layout.band) >= _WIDE
        known = Conditions(False, True, marginal=marginal, resumable=resumable, inferred=True)
        return Run(
            layout.waveform,
            first,
            known,
            front=self.front,
            layout=layout,
            starts=starts,
            earlier=earlier,
        )

    def after(self, seen: Detection | None = None) -> int:
        self._controller.budget.spend(_FAILURE_PRICE * len(self.layout.band))
        return self._pass_over()

    def _pass_over(self) -> int:
        passed, self.starts = np.split(
            self.starts, [len(self.starts) if self.layout.is_mixed else _STEP]
        )
        self._unread = np.r_[self._unread, passed]
        return round(passed[-1] + self.layout.period)

    def report_unread(self) -> None:
        self.on_unread(self._unread)
        self._unread = self._unread[:0]

    def advance(self, position: float, goes_on: bool = False) -> Waiting[bool]:
        """Move `starts` to the next blocks from `position` on, and tell whether there are any."""
        self._position = max(self._position, position)
        self.starts = self.starts[self.starts > position - self.layout.period / 2]
        while not (len(self.starts) and (self.starts[0] < self._late or len(self._unread))):
            if not self.is_open:
                self._controller.restart()
            self.report_unread()
            while (run := next(self._runs, None)) is None:
                first = round(self._position) - self.layout.guard
                yield from self.front.wait(min(first + self._length, self._stop))
                if self._position >= (end := min(self._stop, self.front.end)):
                    return False
                self._runs, goes_on = self._search(first, end, goes_on), False
            self.starts, self._late = run
        return True

    def _search(self, first: int, end: int, goes_on: bool) -> Iterator[tuple[Array, float]]:
        """Yield the runs of a piece's samples, each with its `_late`, as the last is dealt with."""
        layout, begun, stop = self.layout, self._position, first + self._length
        period, room = layout.period, layout.guard / 2
        if not self._span:
            self.front.release(first - round(2 * period))
        samples = self.front.read(first, min(stop, end + layout.guard))
        runs = find_runs(samples, layout, len(layout.guards) > 1, goes_on)
        runs = [first + run for run in runs if len(run) >= FEWEST_BLOCKS - 1]
        # A run that ends this near to the edge may go on behind some empty blocks.
        edge = np.inf if stop > end else stop - _LOOKAHEAD * period
        for run, following in zip(runs, [*(run[0] for run in runs[1:]), end]):
            # A burst's first and last blocks may have shown no guard.
            before, after = run[0] - period * np.array([2, 1]), run[-1] + period * np.array([1, 2])
            before = before[before > self._position - room]
            run = np.r_[before, run, after[after + period < following + room]]
            if run[-1] <= edge:
                yield run, np.inf
                continue
            if run[0] > begun + IDLE_GAP * period:
                self._position = min(run[0], edge)
            else:
                yield run[run < edge], (begun + edge) / 2
            return
        self._position = max(self._position, min(edge, end))
