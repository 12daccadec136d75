"""A lock: a tracker whose frames are aligned, and which gives them as grids."""

from collections.abc import Callable

import numpy as np

from ..acquisition.alignment import PILOT_BLOCKS, still_aligned
from ..acquisition.budget import tracking_price
from ..acquisition.result import SignalState
from ..arrays import Array
from ..sync.front_end import FrontEnd
from ..tracking.state import LONGEST_GROUP
from ..tracking.tracker import Track, Tracker
from ..waveform.cells import CellModel
from .demodulator import Demodulator
from .grid import Grid, Trace


class Lock:
    """Gives whole frames of these `cells`. The `start`'s block has `frame_position`.

    It first tracks backward through the held samples as far as `since`, or until the pilots end, so
    the frames that came before acquisition are given too. On a fast channel, or `frame_by_frame`,
    each batch ends with a frame, which can then be tracked again with its cells known.
    """

    def __init__(
        self,
        demodulator: Demodulator,
        front: FrontEnd,
        cells: CellModel,
        start: SignalState,
        frame_position: int,
        since: float,
        clear_pilots: bool = True,
        frame_by_frame: bool = False,
    ) -> None:
        self.clear_pilots = clear_pilots
        """Whether the pilots are strong enough for a few blocks of them to show a break."""
        self.on_tracked: Callable[[Array, Array, int], None] | None = None
        """If set, it is given each run of symbols, their SINR, and their place in the frame."""
        self.start, self._front, self._cells = start, front, cells
        self._budget, self._options = demodulator.budget, demodulator.options
        self._frame, self._period = cells.frame_blocks, cells.waveform.block_length
        self._frame_by_frame = frame_by_frame
        self.traces: list[Trace] | None = [] if self._options.trace else None
        """One for each run of blocks, if the options ask for that. Their reader removes them."""
        self._last_batch: tuple[Tracker, Array] | None = None  # the tracker before it, and samples
        self.tracker = Tracker(
            cells.waveform, start, self._options, False, cells.pilots, frame_position
        )
        self.tracker.reach(self._frame - frame_position)
        # Rounding keeps a packet that ends at `since` from adding its whole frame.
        wanted = max(round((start.position - max(since, front.start)) / self._period), 0)
        frames = max(-((frame_position - wanted) // self._frame), 0)
        self._symbols, self._sinr = self._track_back(frame_position, frames)
        self._waiting = len(self._symbols)
        self._plan()

    def _track_back(self, frame_position: int, frames: int) -> tuple[Array, Array]:
        """Return the symbols and SINR of the start's frame so far, and of up to so many before."""
        waveform, frame = self._cells.waveform, self._frame
        most = frame_position + frames * frame
        held = max(-((self._front.start - self.start.position) // self._period), 0)
        # The pilots are checked at the end of the frame before, and then ever further back.
        done, stop = 0, min(frame_position + PILOT_BLOCKS, most) if self.clear_pilots else most
        if not self.clear_pilots:
            self._budget.spend(tracking_price(most, self.start.fading))
        tracks: list[Track] = []
        if min(most, held):
            backward = Tracker(
                waveform, self.start, self._options, True, self._cells.pilots, frame_position
            )
            backward.reach(stop)
        while done < min(most, held):
            count = min(stop, held) - done
            tracks.insert(0, track := Track.joined(backward.run(self._front, count)))
            self._keep_trace(self.start.position - (done + count) * self._period, track, backward)
            if done:
                self._budget.spend(tracking_price(count, backward.fast))
            done += count
            if done == stop and frame_position + PILOT_BLOCKS <= done < most:
                whole = (done - frame_position) // frame
                earliest = track.symbols[:PILOT_BLOCKS], track.sinr[:PILOT_BLOCKS]
                if not still_aligned(*earliest, self._cells, frame_position - done):
                    most = frame_position + whole * frame
                stop = min(frame_position + (2 * whole + 1) * frame + PILOT_BLOCKS, most)
        shape = (most, waveform.transmitters, len(waveform.used_carriers))
        symbols, sinr = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        if kept := min(done, most):
            symbols[-kept:], sinr[-kept:] = (part[-kept:] for part in Track.joined(tracks)[:2])
        return symbols, sinr

    def _keep_trace(self, position: int, track: Track, tracker: Tracker) -> None:
        if self.traces is not None:
            self.traces.append(Trace(position, *track[2:], tracker.noise_variance))

    @property
    def position(self) -> int:
        """The stream index of the first frame not yet given."""
        return self.tracker.position - self._waiting * self._period

    @property
    def _to_frame_end(self) -> int:
        return self._frame - self._waiting % self._frame

    @property
    def soonest(self) -> int:
        """The least stream index up to which `advance` completes a frame, or the batch."""
        blocks = min(-(-self._to_frame_end // LONGEST_GROUP) * LONGEST_GROUP, self.tracker.batch)
        return self.tracker.position + blocks * self._period

    @property
    def pilots_hold(self) -> bool:
        """Whether the latest pilots of the unfinished frame are right, if there are enough."""
        first = self._waiting - PILOT_BLOCKS
        latest = self._symbols[first : self._waiting], self._sinr[first : self._waiting]
        return first < 0 or still_aligned(*latest, self._cells, first)

    def _plan(self) -> None:
        if self.tracker.between_batches and (self.tracker.fast or self._frame_by_frame):
            self.tracker.batch = min(self.tracker.batch, self._to_frame_end)

    def _keep(self, first: int) -> None:
        """Move the blocks from `first` on to new arrays, with room for a frame and a batch."""
        room = self._waiting - first + self._frame + self.tracker.batch
        old: list[Array] = [part[first : self._waiting] for part in (self._symbols, self._sinr)]
        self._symbols, self._sinr = (np.empty((room, *part.shape[1:]), part.dtype) for part in old)
        self._waiting -= first
        self._symbols[: self._waiting], self._sinr[: self._waiting] = old

    def advance(self, stop: int | None = None) -> Grid | None:
        """Track to the batch's end or toward `stop`, and return the frames that this completes.

        The samples must be held.
        """
        tracker, period = self.tracker, self._period
        if self._waiting + tracker.batch > len(self._symbols):
            self._keep(0)
        blocks, position = tracker.batch, self.position
        if stop is not None and stop < tracker.needed[1]:
            blocks = (stop - tracker.position) // period // LONGEST_GROUP * LONGEST_GROUP
        new = slice(self._waiting, self._waiting + blocks)
        whole = new.stop - new.stop % self._frame
        samples = self._front.read(tracker.position, tracker.position + blocks * period)
        ends_frame = tracker.between_batches and tracker.batch == self._to_frame_end
        moving = ends_frame and tracker.fast and tracker.moved
        self._last_batch = (tracker.copy(), samples) if moving else None
        first, out = tracker.position, (self._symbols[new], self._sinr[new])
        self._keep_trace(first, tracker.advance(samples, out), tracker)
        if self.on_tracked:
            self.on_tracked(self._symbols[new], self._sinr[new], new.start)
        self._waiting, grid = new.stop, None
        if whole:
            frames = self._symbols[:whole], self._sinr[:whole]
            grid = Grid(position, period, *frames, traces=self.traces)
            self._keep(whole)
        self._plan()
        return grid

    @property
    def takes_known_cells(self) -> bool:
        """Whether the channel moved so fast in the last frame that `tracked_again` may help."""
        return self._last_batch is not None

    def tracked_again(self, frame: Grid, known: Array) -> tuple[Tracker, Grid] | None:
        """Return the tracker and the last `frame` as they are if the `known` cells were sent.

        It returns None if the budget refuses. `adopt` makes that tracker the lock's.
        """
        assert self._last_batch
        before, samples = self._last_batch
        if not self._budget.buy(tracking_price(len(known), True), before.position, reserve=0):
            return None
        tracker, batch = before.copy(), np.s_[-before.batch :]
        again = Grid(frame.position, frame.period, frame.cells.copy(), frame.sinr.copy())
        out = again.cells[batch], again.sinr[batch]
        self._again = before.position, tracker.advance(samples, out, guide=known[batch])
        return tracker, again

    def adopt(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self._keep_trace(*self._again, tracker)
        self._plan()
