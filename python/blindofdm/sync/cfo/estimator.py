"""Offset estimation by any registered method, on a batch of samples or on a stream."""

from numpy.typing import ArrayLike

from ...covariance import Covariance, CovarianceAccumulator, covariance_of
from ...covariance.statistics import MAX_SNAPSHOT
from ...errors import InputError
from ...slow import warn_if_slow
from ...waveform import Waveform
from ...waveform.description import one_of
from .method import CfoEstimate
from .registry import METHODS

# Seconds on one core with OpenBLAS, over the cube of the used carriers. The others are quick.
_CUBIC_COST = {"esprit": 2e-8, "covariance": 6e-9}


def expected_seconds(method: str, waveform: Waveform) -> float:
    """Return a rough time, or 0 for a method that is quick or will refuse this waveform."""
    used = len(waveform.used_carriers)
    return _CUBIC_COST.get(method, 0) * used**3 if used < waveform.fft_size <= MAX_SNAPSHOT else 0


class CfoEstimator:
    """Follow the carrier offset of a stream whose first sample starts a block.

    Call `update` with samples cut in any way, and `estimate` whenever an offset is wanted. The
    arguments are those of `estimate_cfo`. `accumulator.forgetting` may be changed at any time.
    """

    def __init__(
        self,
        waveform: Waveform,
        method: str = "auto",
        window: int | None = None,
        *,
        forgetting: float | None = None,
        memory: int | None = None,
    ) -> None:
        self.waveform, self.window = waveform, window
        self.method = METHODS[one_of("method", method, METHODS)]
        if waveform.guard not in self.method.guards:
            raise InputError(f"{self.method.name} needs a cyclic prefix; for zero padding use auto")
        statistic = self.method.statistic(waveform)
        self.accumulator = CovarianceAccumulator(statistic, forgetting, memory)
        seconds = expected_seconds(self.method.name, waveform)
        warn_if_slow(self.method.name, seconds, "the method auto takes seconds")

    def reset(self) -> None:
        """Forget everything. The next sample starts a block."""
        self.accumulator.reset()

    def update(self, samples: ArrayLike) -> None:
        """Take more samples."""
        self.accumulator.update(samples)

    def estimate(self, covariance: Covariance | None = None) -> CfoEstimate:
        """Estimate from the samples so far, or from a `covariance` of `accumulator.statistic`."""
        covariance = covariance or self.accumulator.covariance()
        return self.method.estimate(covariance, self.waveform, self.window)


def measure_cfo(
    samples: ArrayLike,
    waveform: Waveform,
    method: str = "auto",
    window: int | None = None,
    *,
    forgetting: float | None = None,
    memory: int | None = None,
) -> CfoEstimate:
    """Do as `estimate_cfo`, and return the offset with its standard error and its method."""
    estimator = CfoEstimator(waveform, method, window)
    statistic = estimator.accumulator.statistic
    return estimator.estimate(covariance_of(samples, statistic, forgetting, memory))


def estimate_cfo(
    samples: ArrayLike,
    waveform: Waveform,
    method: str = "auto",
    window: int | None = None,
    *,
    forgetting: float | None = None,
    memory: int | None = None,
) -> float:
    """Return the offset, in carrier spacings, of (time,) or (receivers, time) samples.

    Sample 0 must start a block. `method` is a name in `sync.cfo.METHODS`, and only "esprit" and
    "covariance" read `window` (M). `forgetting` and `memory` are as in `estimate_channel`. Null
    carriers give the whole spacings; without them the result lies within half a spacing of zero.
    A `SlowEstimateWarning` comes at once if the estimate will take minutes.
    """
    return measure_cfo(
        samples, waveform, method, window, forgetting=forgetting, memory=memory
    ).offset
