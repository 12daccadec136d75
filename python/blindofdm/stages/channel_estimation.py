"""The channel step as a stage."""

import warnings
from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from ..acquisition.estimators import FORGETTING, ChannelStep
from ..covariance import Covariance, CovarianceAccumulator
from ..waveform.framing import frequency_response, split_blocks
from .averaging import INTERVAL, AveragingStage, Reading
from .segments import COVERS, SEGMENT_BLOCKS, Segment
from .stage import Output


class ChannelEstimation(AveragingStage):
    """Turns each `covariance` tag into an `estimate` tag: the fields of a `ChannelEstimate`.

    That tag also has the covariance's `blocks` and `effective_blocks`.
    If the tags are of another method's statistic, it averages the samples itself, with their
    settings. If there are none, it also keeps its own `interval`.
    """

    def __init__(
        self, step: ChannelStep, interval: int = INTERVAL, memory: int | None = None
    ) -> None:
        super().__init__(
            CovarianceAccumulator(step.statistic, FORGETTING, memory, single=True),
            interval,
            step.least_blocks,
        )
        self._step = step
        self._supplied = False  # whether tags bring this method's statistic

    def _supplied_readings(self, segment: Segment) -> Iterator[Reading]:
        blocks = segment.items.shape[1] // self._period
        for offset, tag in segment.readings("covariance"):
            covariance = Covariance(*(tag[field.name] for field in fields(Covariance)))
            stop = offset + tag.get("ahead", blocks) * self._period
            yield Reading(covariance, offset, stop, tag.get(COVERS, 1))

    def _read_settings(self, segment: Segment) -> None:
        for _, tag in segment.readings("covariance")[:1]:
            self._supplied = tag["statistic"] == self._statistic_name
            if not self._supplied:
                self.accumulator.forgetting = tag["forgetting"]
                self.interval = tag.get("interval", SEGMENT_BLOCKS)
                warnings.warn(
                    f"the covariance accumulator is not set for {self._step.method.name}, so the "
                    "estimator averages the samples itself",
                    stacklevel=1,
                )

    def _process(self, segment: Segment) -> Output:
        step, tags, seen = self._step, {}, segment.offset
        if segment.starts:
            step.restart()

        def observe_until(stop: int) -> None:
            samples = segment.items[:, seen - segment.offset : stop - segment.offset]
            step.observe(split_blocks(samples, step.waveform))

        self._read_settings(segment)
        readings = self._supplied_readings if self._supplied else self._readings
        for covariance, offset, stop, covers in readings(segment):
            observe_until(stop)
            seen = stop
            if (found := step.estimate(covariance)) is None:
                continue
            estimate = {
                **vars(found),
                "taps": found.taps.astype(complex),
                "settings": dict(found.settings),
                "blocks": covariance.blocks,
                "effective_blocks": covariance.effective_blocks,
            }
            tags[offset] = {**estimate, COVERS: covers}
            response = frequency_response(found.taps, step.waveform).astype(np.complex64)
            first = max(stop - covers * self._period, segment.offset)
            self._report(segment, {**estimate, "response": response}, (first, stop))
        observe_until(segment.offset + segment.items.shape[1])
        return segment.with_readings("covariance", {}).with_readings("estimate", tags).output()
