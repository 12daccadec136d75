"""A running average of a statistic, which is read at an interval."""

from collections.abc import Iterator
from typing import NamedTuple

from ..arrays import Array, zero_non_finite
from ..covariance import Covariance, CovarianceAccumulator
from ..errors import NoSignalError
from ..waveform.description import whole_number
from .segments import COVERS, SEGMENT_BLOCKS, Segment, SegmentStage
from .stage import Output

# In blocks. The tracker follows offset and channel in between, and at this interval even the
# expensive methods take less of the time than the tracker does.
INTERVAL = 65536
# However long the interval, a new signal is read at the end of its first segment, and again
# whenever its age has grown by this factor, since the first estimate rests on so little.
_AGE_FACTOR = 64
_READINGS_A_SEGMENT = 16  # the next stage holds them all at once, and they are large
_RANK_MARGIN = 1.2  # a subspace from just enough blocks is mostly noise


def check_interval(interval: int) -> int:
    return whole_number("interval", interval, 1, 1 << 40)


class Reading(NamedTuple):
    """An average of the blocks before `stop`, of which it `covers` so many for the first time.

    Its tag stands at `offset`: on its last block, or for a signal's first on the segment's start.
    """

    covariance: Covariance
    offset: int
    stop: int
    covers: int


class AveragingStage(SegmentStage):
    """`accumulator.forgetting` and `interval`, in blocks, may be changed at any time.

    Blocks that the average would have forgotten by its next reading are not summed at all. It is
    not read before it holds a little more than `least_blocks`.
    """

    takes_long_turns = True

    def __init__(
        self, accumulator: CovarianceAccumulator, interval: int, least_blocks: int = 1
    ) -> None:
        self._least_blocks = max(int(_RANK_MARGIN * least_blocks), accumulator.statistic.span)
        self._period = accumulator.statistic.waveform.block_length
        super().__init__(self._period)
        self.accumulator, self.interval = accumulator, check_interval(interval)
        self._age = self._read_at = 0  # in blocks since the signal's start

    def _begin(self, segment: Segment) -> None:
        if segment.starts:
            self._age = self._read_at = 0
        if not segment.follows:
            self.accumulator.reset()

    def _add(self, samples: Array, later: int) -> None:
        """Take whole blocks, after which so many `later` ones will come before the next reading."""
        self._age += samples.shape[1] // self._period
        if later >= self.accumulator.depth:
            self.accumulator.reset()
        else:
            self.accumulator.update(zero_non_finite(samples))

    def _until_due(self, left: int) -> int:
        """Return the blocks to the next reading, in a segment that has so many `left`."""
        early = _AGE_FACTOR * self._read_at or self._age + left
        return max(
            max(min(early, self._read_at + self.interval), self._least_blocks) - self._age, 1
        )

    def _readings(self, segment: Segment) -> Iterator[Reading]:
        """Take a segment, and stop at each reading that is due in it."""
        self._begin(segment)
        period, first = self._period, segment.offset
        end = first + segment.items.shape[1]
        while first < end:
            left = (end - first) // period
            due = self._until_due(left)
            stop = first + min(due, left) * period
            self._add(segment.read(first, stop), max(due - left, 0))
            if due <= left:
                at = stop - period if self._read_at else segment.offset
                covers, self._read_at = self._age - self._read_at, self._age
                if covariance := self._covariance():
                    yield Reading(covariance, at, stop, covers)
            first = stop

    def _covariance(self) -> Covariance | None:
        """Return the average so far, or None if there is nothing to average."""
        if self.accumulator.blocks_seen < self.accumulator.statistic.span:
            return None
        try:
            return self.accumulator.covariance()
        except NoSignalError:
            return None

    @property
    def _statistic_name(self) -> str:
        statistic = self.accumulator.statistic
        return f"{type(statistic).__name__}{getattr(statistic, 'lags', '')}"


class CovarianceAveraging(AveragingStage):
    """Tags `covariance` when it is due: a `Covariance`, its `statistic` and the settings."""

    def _outputs(self, segment: Segment) -> Iterator[Output]:
        longest = max(_READINGS_A_SEGMENT * self.interval, SEGMENT_BLOCKS)
        return map(self._process, segment.split(longest, self._period))

    def _process(self, segment: Segment) -> Output:
        settings = {
            "statistic": self._statistic_name,
            "forgetting": self.accumulator.forgetting or 1,
            "interval": self.interval,
        }
        tags = {
            one.offset: {
                **vars(one.covariance),
                **settings,
                COVERS: one.covers,
                "ahead": (one.stop - one.offset) // self._period,
            }
            for one in self._readings(segment)
        }
        return segment.with_readings("covariance", tags).output()
