"""Finds the headers of link format 3: at the edge of a burst, or anywhere in a longer signal."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ...acquisition import budget
from ...acquisition.attempts import LONG, LONGEST, USUAL_FOR_METHOD
from ...acquisition.blocks import Blocks
from ...acquisition.controller import Event, State
from ...acquisition.signal import Announced, Signal
from ...arrays import Array
from ...demodulation.demodulator import Demodulator
from ...demodulation.finders import BurstFinder
from ...dsp.hold import Waiting
from ...packets.announcement import announcer
from ...packets.frame import Frame, shortest_frame
from ...sync.detection import Detection
from ...sync.front_end import FrontEnd
from ...sync.presence import LEAST_STEP, steady_stretch
from ...sync.timing import EDGE, Timing, find_timing, variance
from ...waveform import Waveform
from .search import find_frame

_LEAST_SNR = 0.1  # 4 dB below what the slowest mode needs
_LOOK_BACK = 2  # windows of a faint signal, in which the detector may have missed it
_SAME_CFO = 0.08  # spacings: three times what a guard that just shows may miss by
_HIDDEN = 2  # blocks
_SEARCH, _SEARCHED_BLOCK = 300, 1  # the price of a search, and of each block at a further offset
_REOPENING = 2_000  # of timing a frame again, and of the new trackers that its attempts need
_RIVALS = 4  # offsets, as the null carriers have ranked them
# Of a frame's last block's power: a fall over the next two that chance does not make.
_ENDED = 0.4


@dataclass(kw_only=True)
class AnnouncedFrame(Announced):
    frame: Frame


class FrameFinder(BurstFinder):
    """Its signals begin with a header that has been read, and know their `frame` from it."""

    def __init__(
        self, demodulator: Demodulator, front: FrontEnd, on_quiet: Callable[[], None]
    ) -> None:
        super().__init__(demodulator, front, _LEAST_SNR, shortest_frame(front.waveform), on_quiet)
        self.detector.listen_for_faint()
        self._announcer = announcer(front.waveform)
        # Where the search began, and from where on a header is a new one.
        self._searched = self._after_header = 0
        self._paid = 0  # for searches since the last good frame
        self.drift = 0.0
        """That of the last good frame, since the next is most often the same sender's."""
        self.unbroken_since = 0
        """Where the frames began that have followed each other up to the last one."""

    def detect(self, position: int) -> Waiting[Detection | None]:
        self._searched, seen = position, (yield from super().detect(position))
        if seen and seen.position < position:  # the front end has changed
            self._searched = self._after_header = seen.position
        self._after_header = min(max(self._after_header, self._done_until), position)
        return seen

    def open(self, seen: Detection) -> Waiting[Signal | None]:  # type: ignore[override]
        if not seen.faint:
            burst = yield from super().open(seen)
            if burst and (found := (yield from self._open_before(burst.first))):
                return found
            # The tail of a stronger burst can hide the edge.
            for earlier in (0, _HIDDEN) if self.has_ended else (0,):
                if burst and (found := (yield from self._search(burst.opening, earlier))):
                    return found
                if self._demodulator.controller.state is State.SEARCHING:
                    return None
            if self.has_ended:
                return None
        return (yield from self._open_long(seen))

    def takes_back(self, position: int, reserve: int) -> bool:
        """Tell whether the budget allows a frame that the tracker has to be opened anew."""
        bought = self._demodulator.budget.buy(_REOPENING, position, reserve)
        self._paid += _REOPENING * bought
        return bought

    def refund(self) -> None:
        """Searches that end in a good frame do not count against the budget."""
        self._demodulator.budget.refund(self._paid)
        self._paid = 0

    def goes_on(self, end: int) -> Waiting[bool]:
        """Tell whether the power lets another frame follow the one that ends here."""
        period = self._period
        yield from self.front.wait(end + 2 * period)
        samples = self.front.read(end - period, end + 2 * period)
        return not variance(samples[:, period:]) < _ENDED * variance(samples[:, :period])

    def rises_within(self, first: int, end: int) -> bool:
        """Tell whether a stronger burst begins among these samples."""
        samples = self.front.read(first, end + 2 * self._period)
        return steady_stretch(samples, self._period, samples.shape[1], EDGE)[0] > 0

    def _open_before(self, edge: int) -> Waiting[Signal | None]:
        """Search what lies between the last burst and an `edge`, where a short, weak frame may."""
        first = self._searched + self._period // 2  # past that burst's echoes
        if not self._window // 2 < edge - first < 2 * self._window:
            return None
        timing = find_timing(samples := self.front.read(first, edge), self._waveform)
        if not timing.found:
            return None
        return (yield from self._search(Blocks.cut(samples, self._waveform, timing, first), 1))

    def _open_long(self, seen: Detection) -> Waiting[Signal | None]:
        """Time a window that is long enough for a weak signal, and search around it."""
        front, waveform, period, first = self.front, self._waveform, self._period, seen.position
        window, later = self.detector.faint_window, self._announcer.longest
        stop = min(first + window, (yield from front.wait(first + window + (later + 1) * period)))
        end = first + steady_stretch(front.read(first, stop), period, 0, LEAST_STEP)[1]
        self._next = max(end, first + period)
        if end - first < self._window or not self._buy(budget.COARSE_CHECK // 2, first):
            return None
        samples, timing = _first_sender(front.read(first, end), waveform)
        self._next = first + samples.shape[1]
        if not timing.found or timing.snr < _LEAST_SNR:
            return None
        missed = min(first - self._searched + window // 2, _LOOK_BACK * window)
        timed = Blocks.cut(samples, waveform, timing, first)
        return (yield from self._search(timed, missed // period, later))

    def _buy(self, price: int, position: int) -> bool:
        return self._demodulator.budget.buy(price, position, budget.ATTEMPT_RESERVE)

    def _search(self, timed: Blocks, earlier: int, later: int = 0) -> Waiting[Signal | None]:
        """Look for a header that begins in the `timed` blocks, or so many `earlier` ones."""
        waveform, acquirer, front = self._waveform, self._demodulator.acquirer, self.front
        earlier = min(earlier, round((timed.start - self._after_header) / self._period))
        if (count := earlier + timed.count + later) < self._shortest // 2:
            return None
        # What a filter has to pass is slow to read.
        self._demodulator.budget.spend(price := _SEARCH * (1 + 2 * front.filtering))
        self._paid += price
        blocks = timed.around(front, -earlier, count) if earlier or later else timed
        conditions = self._conditions(timed.timing, brief=True, announced=True)
        offsets = acquirer.offsets(timed, Signal(waveform, timed.start, conditions, front))
        for rank, offset in enumerate(offsets[: _RIVALS if len(waveform.null_carriers) else None]):
            if rank and not self._buy(_SEARCHED_BLOCK * blocks.count, blocks.start):
                break
            if not (found := find_frame(blocks, offset, earlier + timed.count)):
                continue
            if found.mirrored:
                front.swap(found.offset)
                self._demodulator.controller.notify(Event.FRONT_END_CHANGED)
                break
            frame, first = found.frame, blocks.start + found.block * self._period
            yield from front.wait(first + frame.header_blocks * self._period)
            self._next = self._after_header = first + self._period
            signal = AnnouncedFrame(
                frame.waveform,
                first,
                conditions,
                front,
                offset=replace(offset, offset=found.offset),
                header=blocks.around(front, found.block, frame.header_blocks),
                known=frame.header,
                length=frame.blocks,
                drift=self.drift,
                frame=frame,
            )
            return (yield from self._with_estimate(signal))
        return None

    def _with_estimate(self, signal: AnnouncedFrame) -> Waiting[Signal]:
        """Have a chosen method estimate the channel, from the frames around this one too."""
        acquirer, front, period = self._demodulator.acquirer, self.front, self._period
        if abs(signal.first - self._heard_until) > period // 2:
            self.unbroken_since = signal.first
        if not acquirer.method_blocks:
            return signal
        wanted = max(USUAL_FOR_METHOD, 2 * acquirer.method_blocks)
        since = max(self.unbroken_since, front.start, signal.first - LONGEST * period)
        earlier = round((signal.first - since) / period)
        count = max(wanted, earlier + min(signal.length, LONG))
        stop = yield from front.wait(signal.first + (count - earlier) * period)
        end = steady_stretch(front.read(signal.first, stop), period, 0, LEAST_STEP)[1]
        count = min(count, earlier + max(round(end / period), min(signal.length, LONG)))
        if count >= acquirer.method_blocks:
            acquirer.estimate(signal, signal.header.around(front, -earlier, count))
        return signal


def _first_sender(samples: Array, waveform: Waveform) -> tuple[Array, Timing]:
    """Return a window and its timing, or its first part if the guards there are another burst's."""
    whole, period = find_timing(samples, waveform), waveform.block_length
    for quarters in 2, 3:
        part = samples[:, : samples.shape[1] * quarters // 4]
        if (timing := find_timing(part, waveform)).found:
            apart = timing.start + timing.median_delay - whole.start - whole.median_delay
            same = abs(math.remainder(apart, period)) < waveform.guard_length / 2
            same &= abs(math.remainder(timing.cfo - whole.cfo, 1)) < _SAME_CFO
            return (samples, whole) if same and whole.found else (part, timing)
    return samples, whole
