"""A running average of a statistic, which is read at an interval."""

from collections import deque

import numpy as np

from ..arrays import Array
from ..covariance import Covariance, CovarianceAccumulator
from ..errors import NoSignalError
from ..waveform.description import whole_number
from .segments import Segment, SegmentStage
from .stage import Output

# In blocks. The tracker follows the channel in between, and at this interval even the dearer
# methods take less of the time than the tracker does.
CHANNEL_INTERVAL = 32768
# A new signal is read at once, and again whenever its age has grown by this factor. The first
# estimate rests on one segment, and may be too poor to lock on.
_AGE_FACTOR = 4


def check_interval(interval: int) -> int:
    return whole_number("interval", interval, 1, 1 << 40)


class AveragingStage(SegmentStage):
    """`accumulator.forgetting` and `interval`, in blocks, may be changed at any time.

    Blocks are summed only when the average is read, so those that it would have forgotten by then
    cost nothing.
    """

    def __init__(self, accumulator: CovarianceAccumulator, interval: int) -> None:
        self._period = accumulator.statistic.waveform.block_length
        super().__init__(self._period)
        self.accumulator, self.interval = accumulator, check_interval(interval)
        self._unsummed: deque[Array] = deque()
        self._unsummed_blocks = 0
        self._age = self._read_at = 0  # in blocks since the signal's start

    def _add(self, segment: Segment) -> bool:
        """Take a segment, and tell whether the average is due."""
        if segment.starts:
            self._age = self._read_at = 0
        if not segment.follows:
            self.accumulator.reset()
            self._unsummed.clear()
            self._unsummed_blocks = 0
        blocks, depth = segment.items.shape[1] // self._period, self.accumulator.depth
        self._unsummed.append(segment.items)
        self._unsummed_blocks += blocks
        while (
            self._unsummed_blocks - (oldest := self._unsummed[0].shape[1] // self._period) >= depth
        ):
            self._unsummed.popleft()
            self._unsummed_blocks -= oldest
            self.accumulator.reset()
        if depth > min(self.interval, CHANNEL_INTERVAL):
            self._sum()
        age, self._age = self._age, self._age + blocks
        due = age >= min(_AGE_FACTOR * self._read_at, self._read_at + self.interval)
        self._read_at = age if due else self._read_at
        return due

    def _sum(self) -> None:
        if self._unsummed:
            samples = np.concatenate(self._unsummed, axis=1)
            self.accumulator.update(np.where(np.isfinite(samples), samples, 0))
        self._unsummed.clear()
        self._unsummed_blocks = 0

    def _covariance(self) -> Covariance | None:
        """Return the average so far, or None if there is nothing to average."""
        self._sum()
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
    """Tags `covariance` when it is due: a `Covariance`, its `statistic` and its `forgetting`."""

    def _process(self, segment: Segment) -> Output:
        if not self._add(segment) or (covariance := self._covariance()) is None:
            return segment.output()
        labels = {"statistic": self._statistic_name, "forgetting": self.accumulator.forgetting or 1}
        return segment.output(covariance={**vars(covariance), **labels})
