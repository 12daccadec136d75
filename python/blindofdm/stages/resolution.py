"""The demodulator as a stage, which hands on the samples and the channel that gave each grid.

No packet check can be fed back through a flowgraph, so the link's protocol makes its own here.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any, cast

import numpy as np

from ..acquisition.acquire import Acquirer
from ..acquisition.budget import Budget
from ..acquisition.controller import State
from ..demodulation.demodulator import Demodulator
from ..demodulation.grid import Grid, Trace
from ..estimation import finite_alphabet
from ..link.announced.protocol import FrameProtocol
from ..link.bursts import BurstProtocol, check_refinement
from ..link.report import Report, Status
from ..link.stream import StreamProtocol
from ..link.transmitter import transmit_gain
from ..packets.layout import Link
from ..packets.modes import MODES
from ..tracking.tracker import TrackerOptions
from ..waveform.framing import split_blocks
from .channel_tag import channel_tag, steady_run
from .rejoining import Rejoined, TaggedFinder
from .renewing import RenewedStream, TaggedSchedule
from .segments import SEGMENT_BLOCKS, Segment, SegmentStage
from .stage import Output

_REPORTED = "locked", "decoding", "snr_db", "method", "instead_of", "refined", "mode"


class _Pending:
    """A segment at stream index `position`, whose blocks are filled in as their grids come.

    Those before block `given` have left. Each that is filled has among the `origins` the block at
    which its frame or burst began, and where in the period the tracker has cut it.
    """

    def __init__(self, segment: Segment, position: int, link: Link) -> None:
        waveform, offsets = link.waveform, segment.readings("cfo")
        latest = {segment.offset: offsets[-1][1]} if offsets else {}
        segment = segment.with_readings("estimate", {}).with_readings("cfo", latest)
        self.segment = replace(segment, items=segment.items.copy())
        self.samples, self.position = split_blocks(self.segment.items, waveform), position
        self.first, self.count = segment.offset // waveform.block_length, len(self.samples)
        shape = *self.samples.shape[:2], waveform.transmitters, len(waveform.used_carriers)
        self.responses, self.noise = np.empty(shape, np.complex64), np.empty(self.count)
        self.origins: list[tuple[int, int] | None] = [None] * self.count
        self.statuses, self.given = [Status()] * self.count, 0

    def fill(self, first: int, stop: int, trace: Trace, traced_from: int, *lock: Any) -> None:
        """Take the blocks that are its own. All are counted from the start of the input."""
        first = max(first, traced_from, self.first + self.given)
        stop = min(stop, traced_from + len(trace.steadied), self.first + self.count)
        if first < stop:
            own, traced = (np.s_[first - at : stop - at] for at in (self.first, traced_from))
            self.samples[own], self.responses[own] = trace.steadied[traced], trace.responses[traced]
            self.noise[own] = trace.noise_variance
            self.origins[own], self.statuses[own] = ([each] * (stop - first) for each in lock)


class Resolution(SegmentStage):
    """Tags `channel` and the first block's frame position, `place`, and steadies the blocks' phase.

    In link format 3 a frame's first block also has the tag `frame`, with its packet's measurements.

    With `refine` it locks on an `estimate` tag, refined on the constellation, and then tracks. If
    that estimate fails, or the lock is lost later, the constellation's search starts by itself.
    With `search` it comes first, and needs no estimate. Without `refine` each estimate is the
    channel for the blocks that it covers, and is then held until the next. Both may be changed at
    any time.
    """

    def __init__(self, link: Link, search: bool = False, refine: bool = True) -> None:
        super().__init__(link.waveform.block_length)
        self._link, self.search, self.refine = link, search, refine
        self._period, self._bursts = link.waveform.block_length, link.framing == "burst"
        self._pending: deque[_Pending] = deque()
        self._filled = 0  # the block at which the last grid ended
        self._procedure: Iterator[None] = iter(())
        self._refined: bool | None = None  # as the demodulator was made

    def _make_demodulator(self, antennas: int) -> None:
        link, self._refined = self._link, bool(self.refine)
        self.takes_long_turns = link.format_version == 2 or not self._refined
        acquirer = Acquirer(link.cells, antennas, finite_alphabet.NAME)
        self._front = Rejoined(link.cells.waveform, antennas)
        options = TrackerOptions(hold_channel=not self._refined, trace=True)
        self._demodulator = Demodulator(acquirer, Budget(link.cells.waveform, antennas), options)
        self._heard = Report(self._front, self._demodulator.controller, self._refined)
        self._heard.on_grid, known = self._take, (self._demodulator, self._front, self._heard)
        schedule = None if self._refined else TaggedSchedule(link.cells, self._front)
        self._protocol: Any
        if link.mode:
            self._protocol = FrameProtocol(*known, schedule)
        elif self._bursts:
            self._protocol = BurstProtocol(link, *known)
        else:
            self._protocol = (RenewedStream if schedule else StreamProtocol)(link, *known, schedule)
        self._protocol.finder = cast(Any, TaggedFinder(self._protocol.finder, self._front))
        acquirer.refine = check_refinement(link, self._refined)  # late, so none estimates by itself

    def _outputs(self, segment: Segment) -> Iterator[Output]:
        changed = self._refined != bool(self.refine)
        if changed or segment.starts or not self._pending:
            yield from self._end_signal()
            if changed:
                self._make_demodulator(len(segment.items))
            self._front.begin(segment)
            self._procedure = self._demodulator.run(self._protocol.finder, self._protocol)
        self._pending.append(_Pending(segment, self._front.add(segment), self._link))
        controller, self._protocol.finder.search = self._demodulator.controller, bool(self.search)
        if segment.starts or segment.readings("estimate"):
            controller.restart()
            if not self._refined:  # the estimator has done the expensive part of an attempt
                self._demodulator.budget.restore()
        if self._front.estimates:
            self._heard.named = self._front.estimates[-1][1].method
        filled = self._filled
        next(self._procedure, None)
        self._heard.packets, self._heard.ends = [], []
        yield from self._end_signal() if segment.last else self._give(self._front.start)
        if self._filled == filled and not (controller.locked or controller.state is State.FOUND):
            self._report(segment, {"locked": False, "decoding": False})

    def finish(self) -> list[Output]:
        return super().finish() + self._in_one_thread(self._end_signal())

    def _end_signal(self) -> Iterator[Output]:
        if self._pending:
            self._front.ended = True
            next(self._procedure, None)
            yield from self._give(np.inf)
            self._pending.clear()

    def _block_at(self, position: float) -> int:
        near = (one for one in reversed(self._pending) if one.position <= position)
        pending = next(near, self._pending[0])
        return pending.first + round((position - pending.position) / self._period)

    def _take(self, grid: Grid, passed: bool) -> None:
        """Keep a grid's traces. They replace another lock's only if a packet has `passed`."""
        first, traces = self._block_at(grid.position), grid.traces or []
        stop = first + len(grid.cells)
        origin = first if self._bursts else first % self._link.frame_blocks
        first, status = first if passed else max(first, self._filled), self._heard.status
        placed = [(self._block_at(trace.position), trace) for trace in traces]
        for at, trace in placed:
            cut = origin, trace.position % self._period
            for pending in self._pending:
                pending.fill(first, stop, trace, at, cut, status)
        traces[:] = [trace for at, trace in placed if at + len(trace.steadied) > stop]
        self._filled = max(self._filled, stop)

    def _give(self, released: float) -> Iterator[Output]:
        """Give the blocks up to the last grid's end, and those too old for any later one."""
        while True:
            pending = self._pending[0]
            old = pending.position + pending.count * self._period <= released
            stop = pending.count if old else max(self._filled - pending.first, pending.given)
            for _, run in groupby(pending.origins[pending.given : stop]):
                first, pending.given = pending.given, pending.given + len(list(run))
                yield from self._tagged(pending, first, pending.given)
            if pending.given < pending.count or len(self._pending) == 1:
                return
            self._pending.popleft()

    def _tagged(self, pending: _Pending, first: int, stop: int) -> Iterator[Output]:
        link, period, front = self._link, self._period, self._front
        part, status = pending.segment.part(first, stop, period), pending.statuses[stop - 1]
        if (origin := pending.origins[first]) is None:
            yield part.output()
            return
        responses, noise = pending.responses[first:stop], float(pending.noise[first:stop].mean())
        run, taps, middle = steady_run(responses, noise), None, (first + stop) // 2
        if link.waveform.guard == "zp" and not self._refined:
            # A block equaliser takes one set of taps for a segment.
            if max(run, SEGMENT_BLOCKS) < stop - first:
                yield from self._tagged(pending, first, middle)
                yield from self._tagged(pending, middle, stop)
                return
            taps = front.estimate_at(pending.position + middle * period)[1].taps
        scale = 1 / transmit_gain(link.waveform)  # that of the deframer
        channel = channel_tag(responses, run, noise, scale, taps, link.waveform)
        own = {"cfo": front.removed.offset + (status.cfo or 0), "response": channel["response"]}
        own["cfo_method"] = front.removed.method or None
        self._report(part, {name: getattr(status, name) for name in _REPORTED} | own)
        place = pending.first + first - origin[0]
        place = place if self._bursts else place % link.frame_blocks
        frame = None
        if status.mode:
            channel["modulation"] = MODES[status.mode].modulation
            frame = {"snr_db": status.snr_db, "cfo": own["cfo"], "position": part.position}
        yield part.output(channel=channel, place=place, frame=None if place else frame)
