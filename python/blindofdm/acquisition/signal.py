"""`Signal`: a stretch that shows a guard, and the blocks that each attempt gets of it."""

from dataclasses import dataclass, field

from ..arrays import Array
from ..dsp.hold import SampleHold, Waiting
from ..dsp.notch import Notch
from ..estimation import ChannelEstimate
from ..sync.cfo import CfoEstimate
from ..sync.detection import FEWEST_BLOCKS, detection_window
from ..sync.front_end import FrontEnd
from ..sync.timing import find_timing
from ..waveform import Waveform
from .attempts import FEW_BLOCKS, Attempt, Conditions
from .blocks import Blocks
from .coarse import CoarseCheck

_TIMED_BLOCKS = 64  # that an attempt's count assumes enough for the timing


@dataclass
class Signal:
    """It begins at stream index `first`. A `front` end may have notched it."""

    waveform: Waveform
    first: int
    conditions: Conditions
    front: FrontEnd | None = None
    coarse: CoarseCheck | None = None
    offset: CfoEstimate | None = None
    """What an earlier step has left of the offset, if that has been found already."""
    estimate: ChannelEstimate | None = None
    """The same for the channel."""
    tried: set[object] = field(default_factory=set)

    def blocks(self, count: int) -> Waiting[Blocks | None]:
        """Return about so many blocks, unless they show no guard."""
        raise NotImplementedError

    def part(self, opening: Blocks, attempt: Attempt) -> Blocks:
        """Return those of the `opening` blocks that an attempt with a `first` block takes."""
        return opening.part(attempt.first or 0, attempt.blocks)

    @property
    def notch(self) -> Notch | None:
        return self.front.notch if self.front else None

    def intact(self, cfo: float) -> Array | None:
        return self.front.intact(cfo) if self.front else None


@dataclass
class Stream(Signal):
    """A signal that goes on. Its blocks are timed and cut once for each count."""

    cuts: dict[int, Blocks | None] = field(default_factory=dict)

    def blocks(self, count: int) -> Waiting[Blocks | None]:
        # A short guard needs more blocks to show the timing.
        period = self.waveform.block_length
        unit = period * max(1, detection_window(self.waveform) // (_TIMED_BLOCKS * period))
        return self.samples((count + 1) * unit)

    def samples(self, length: int) -> Waiting[Blocks | None]:
        assert self.front
        first, waveform = self.first, self.waveform
        stop = yield from self.front.wait(first + length)
        if stop not in self.cuts:
            self.cuts[stop] = None
            if stop >= first + FEWEST_BLOCKS * waveform.block_length:
                samples = self.front.read(first, stop)
                if (timing := find_timing(samples, waveform)).found:
                    self.cuts[stop] = Blocks.cut(samples, waveform, timing, first)
        return self.cuts[stop]


@dataclass(kw_only=True)
class Burst(Signal):
    """A signal whose `opening` is all that any attempt gets. No burst has under `shortest` blocks.

    It `opens` at an edge of the power, and else is the middle of something longer.
    """

    opening: Blocks
    shortest: int
    opens: bool

    def blocks(self, count: int) -> Waiting[Blocks | None]:
        yield from ()
        return self.opening

    def part(self, opening: Blocks, attempt: Attempt) -> Blocks:
        # The offset and the noise of a radio that settles differ from part to part.
        part = opening.part(attempt.first or 0, max(FEW_BLOCKS, self.shortest // 2))
        return part.retimed()


@dataclass(kw_only=True)
class Announced(Signal):
    """A signal of so many blocks in `length`. Its `header` has been decoded, and is `known`.

    Its first attempts expect the sample clock's `drift`.
    """

    header: Blocks
    known: Array
    length: int
    drift: float = 0.0

    def blocks(self, count: int) -> Waiting[Blocks | None]:
        """Return the header, and so many blocks after it as far as there are any."""
        assert self.front
        count = min(self.header.count + count, self.length)
        yield from self.front.wait(self.first + count * self.waveform.block_length)
        return (
            self.header.around(self.front, 0, count) if count > self.header.count else self.header
        )

    def part(self, opening: Blocks, attempt: Attempt) -> Blocks:
        """Return the header's last blocks, which a negative `first` counts."""
        count = -(attempt.first or 0)
        return self.header.part(self.header.count - count, count)


@dataclass(kw_only=True)
class Held(Signal):
    """A signal that a `source` holds whole, up to `stop`. Each attempt gets its middle."""

    source: SampleHold
    stop: int

    def blocks(self, count: int) -> Waiting[Blocks | None]:
        yield from ()
        period, length = self.waveform.block_length, self.stop - self.first
        spare = max(length // period - count, 0)
        first = self.first + spare // 2 * period
        samples = self.source.read(first, first + count * period if spare else self.stop)
        return Blocks.cut(samples, self.waveform, find_timing(samples, self.waveform), first)
