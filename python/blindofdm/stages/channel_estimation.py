"""The channel step as a stage."""

import warnings
from dataclasses import fields

import numpy as np

from ..acquisition.estimators import FORGETTING, ChannelStep
from ..covariance import Covariance, CovarianceAccumulator
from ..waveform.framing import frequency_response
from .averaging import INTERVAL, AveragingStage
from .segments import Segment
from .stage import Output


class ChannelEstimation(AveragingStage):
    """Turns each `covariance` tag into an `estimate` tag: the fields of a `ChannelEstimate`.

    If the tags are of another method's statistic, it averages the samples itself. If there are
    none, it also keeps its own `interval`.
    """

    def __init__(
        self, step: ChannelStep, interval: int = INTERVAL, memory: int | None = None
    ) -> None:
        super().__init__(
            CovarianceAccumulator(step.statistic, FORGETTING, memory), interval, step.least_blocks
        )
        self._step = step
        self._supplied: str | None = None  # the statistic that comes in tags

    def _due_covariance(self, segment: Segment) -> Covariance | None:
        tag = segment.tags.get("covariance")
        self._supplied = tag["statistic"] if tag else self._supplied
        if self._supplied == self._statistic_name:
            return Covariance(*(tag[field.name] for field in fields(Covariance))) if tag else None
        if tag:
            self.accumulator.forgetting = tag["forgetting"]
            self.interval = tag.get("interval", 1)
            warnings.warn(
                f"the covariance accumulator is not set for {self._step.method.name}, so the "
                "estimator averages the samples itself",
                stacklevel=1,
            )
        due = self._add(segment)
        return self._covariance() if (tag if self._supplied else due) else None

    def _process(self, segment: Segment) -> Output:
        if segment.starts:
            self._step.restart()
        covariance = self._due_covariance(segment)
        found = self._step.estimate(covariance, segment.items) if covariance else None
        if found is None:
            return segment.output(covariance=None, estimate=None)
        estimate = {
            **vars(found),
            "taps": found.taps.astype(complex),
            "settings": dict(found.settings),
        }
        response = frequency_response(found.taps, self._step.waveform).astype(np.complex64)
        self._report(segment, {**estimate, "response": response})
        return segment.output(covariance=None, estimate=estimate)
