"""A running average of a statistic, which is read at an interval."""

from collections.abc import Iterator

from ..arrays import zero_non_finite
from ..covariance import Covariance, CovarianceAccumulator
from ..errors import NoSignalError
from ..waveform.description import whole_number
from .segments import SHORTEST_SEGMENT, Segment, SegmentStage
from .stage import Output

# In blocks. The tracker follows offset and channel in between, and at this interval even the
# dearer methods take less of the time than the tracker does.
INTERVAL = 65536
# A new signal is read at once, and again whenever its age has grown by this factor, since the first
# estimate rests on one segment only.
_AGE_FACTOR = 64


def check_interval(interval: int) -> int:
    return whole_number("interval", interval, 1, 1 << 40)


class AveragingStage(SegmentStage):
    """`accumulator.forgetting` and `interval`, in blocks, may be changed at any time.

    Blocks that the average would have forgotten by its next reading are not summed at all. It is
    not read before it holds `least_blocks`.
    """

    def __init__(
        self, accumulator: CovarianceAccumulator, interval: int, least_blocks: int = 1
    ) -> None:
        self._least_blocks = least_blocks
        self._period = accumulator.statistic.waveform.block_length
        super().__init__(self._period)
        self.accumulator, self.interval = accumulator, check_interval(interval)
        self._age = self._read_at = 0  # in blocks since the signal's start

    def _outputs(self, segment: Segment) -> Iterator[Output]:
        return map(self._process, segment.split(max(self.interval, SHORTEST_SEGMENT), self._period))

    def _add(self, segment: Segment) -> bool:
        """Take a segment, and tell whether the average is due."""
        if segment.starts:
            self._age = self._read_at = 0
        blocks = segment.items.shape[1] // self._period
        self._age += blocks
        # It is read at the segment's end that is nearest to the time.
        next_read = min(_AGE_FACTOR * self._read_at, self._read_at + self.interval) - blocks // 2
        until_due = max(next_read, self._least_blocks) - self._age
        forgotten = until_due >= self.accumulator.depth
        if forgotten or not segment.follows:
            self.accumulator.reset()
        if not forgotten:
            self.accumulator.update(zero_non_finite(segment.items))
        self._read_at = self._read_at if until_due > 0 else self._age
        return until_due <= 0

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

    def _process(self, segment: Segment) -> Output:
        if not self._add(segment) or (covariance := self._covariance()) is None:
            return segment.output()
        labels = {"statistic": self._statistic_name, "forgetting": self.accumulator.forgetting or 1}
        return segment.output(covariance={**vars(covariance), **labels, "interval": self.interval})
