"""Averaging a statistic from segment to segment."""

from dataclasses import asdict

import numpy as np

from ..covariance import Covariance, CovarianceAccumulator
from ..errors import NoSignalError
from .segments import Segment, SegmentStage
from .stage import Output


class AveragingStage(SegmentStage):
    """`accumulator.forgetting` may be changed at any time."""

    def __init__(self, accumulator: CovarianceAccumulator) -> None:
        super().__init__(accumulator.statistic.waveform.block_length)
        self.accumulator = accumulator

    def _average(self, segment: Segment) -> Covariance | None:
        """Return the average up to the segment's end, or None if there is nothing to average."""
        accumulator = self.accumulator
        if not segment.follows:
            accumulator.reset()
        accumulator.update(np.where(np.isfinite(segment.items), segment.items, 0))
        if accumulator.blocks_seen < accumulator.statistic.span:
            return None
        try:
            return accumulator.covariance()
        except NoSignalError:
            return None

    @property
    def _statistic_name(self) -> str:
        statistic = self.accumulator.statistic
        return f"{type(statistic).__name__}{getattr(statistic, 'lags', '')}"


class CovarianceAveraging(AveragingStage):
    """Notes `covariance` on each segment: a `Covariance`, its `statistic` and its `forgetting`."""

    def _process(self, segment: Segment) -> Output:
        covariance = self._average(segment)
        labels = {"statistic": self._statistic_name, "forgetting": self.accumulator.forgetting or 1}
        return segment.output(covariance=covariance and {**asdict(covariance), **labels})
