"""The offset step as a stage, and the stage that removes what it finds."""

from collections.abc import Sequence

import numpy as np

from ..acquisition.estimators import OffsetStep
from ..arrays import Array
from ..covariance import CovarianceAccumulator
from ..waveform import Waveform
from ..waveform.framing import rotation
from .averaging import INTERVAL, AveragingStage
from .segments import COVERS, SEGMENT, Segment
from .stage import TAG_PREFIX, Output, Stage, Tag


class OffsetEstimation(AveragingStage):
    """Tags `cfo` when it is due: the `offset` and its `error` in spacings, and the `method`."""

    def __init__(
        self, step: OffsetStep, forgetting: float | None, interval: int = INTERVAL
    ) -> None:
        super().__init__(CovarianceAccumulator(step.statistic, forgetting), interval)
        self._step = step

    def _process(self, segment: Segment) -> Output:
        tags = {}
        for covariance, offset, stop, covers in self._readings(segment):
            if found := self._step.estimate(covariance, segment.items):
                shared = {"error": float(found.error), "method": found.method}
                first = max(stop - covers * self._period, segment.offset)
                self._report(segment, {"cfo": float(found.offset), **shared}, (first, stop))
                tags[offset] = {"offset": float(found.offset), **shared, COVERS: covers}
        return (segment.with_readings("cfo", tags) if tags else segment).output()


class OffsetCorrection(Stage):
    """Removes the offset of the latest `cfo` tag, and `offset` spacings more, in phase."""

    def __init__(self, waveform: Waveform, offset: float = 0.0) -> None:
        self.offset, self._size = offset, waveform.fft_size
        self._tagged = 0.0
        self.taken = 0
        # The oscillator: its cycles a sample, its phase in cycles, and the samples since that.
        self._rate = self._phase = 0.0
        self._elapsed = 0

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        first, rotated = self.taken, np.empty_like(items)

        def rotate_until(stop: int) -> None:
            part = np.s_[:, self.taken - first : stop - first]
            np.multiply(items[part], self._oscillator(stop - self.taken), rotated[part])
            self.taken = stop

        for offset, key, value in tags:
            if key == TAG_PREFIX + "cfo":
                rotate_until(offset)
                self._tagged = value["offset"]
            elif key == TAG_PREFIX + SEGMENT and value.get("slip"):
                # The carrier's phase moved on during the samples that were left out.
                rotate_until(offset)
                self._elapsed += value["slip"]
        rotate_until(first + items.shape[1])
        return [Output(rotated, tags)]

    def _oscillator(self, count: int) -> Array:
        rate = -(self._tagged + self.offset) / self._size
        if rate != self._rate:
            self._phase = (self._phase + self._rate * self._elapsed) % 1
            self._rate, self._elapsed = rate, 0
        self._elapsed += count
        return rotation(rate, self._elapsed - count, count, np.complex64, self._phase)
