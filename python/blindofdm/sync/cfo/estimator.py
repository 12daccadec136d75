"""Offset estimation by any registered method, on a batch of samples or on a stream."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ...covariance import Covariance, CovarianceAccumulator
from ...covariance.accumulator import batch_memory
from ...covariance.statistics import MAX_SNAPSHOT
from ...errors import InputError
from ...slow import warn_if_slow
from ...waveform import Waveform
from ...waveform.description import GUARD_NAMES
from . import symbols
from .method import CfoEstimate
from .registry import METHODS

# Seconds on one core with OpenBLAS, over the cube of the used carriers. The others are quick.
_CUBIC_COST = {"esprit": 2e-8, "esprit-ls": 1e-8, "esprit-sls": 2e-7, "covariance": 6e-9}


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
        **options: Any,
    ) -> None:
        pattern, guards = waveform.guard_pattern, waveform.guard_lengths
        waveform = waveform.uniform
        self._kept = waveform.block_length / (waveform.fft_size + sum(guards) / len(guards))
        self.waveform, self.window = waveform, window
        self.method = method_used = METHODS.named(method)
        if waveform.guard not in method_used.guards:
            needed, given = GUARD_NAMES[method_used.guards[0]], GUARD_NAMES[waveform.guard]
            raise InputError(f"{method_used.name} needs {needed}; for {given} use auto")
        self._options = options
        if method_used.check_own:
            method_used.check_own(self._given())
        elif options:
            raise InputError(f"the offset methods take the option window, not {min(options)}")
        statistic = self.method.statistic(waveform)
        self.accumulator = CovarianceAccumulator(
            statistic, forgetting, memory, guard_pattern=pattern
        )
        seconds = expected_seconds(self.method.name, waveform)
        warn_if_slow(self.method.name, seconds, "the method auto takes seconds")

    def _given(self) -> dict[str, Any]:
        options = {"window": self.window, **self._options}
        return {name: value for name, value in options.items() if value is not None}

    def reset(self) -> None:
        """Forget everything. The next sample starts a block."""
        self.accumulator.reset()

    def update(self, samples: ArrayLike) -> None:
        """Take more samples."""
        self.accumulator.update(samples)

    def estimate(self, covariance: Covariance | None = None) -> CfoEstimate:
        """Estimate from the samples so far, or from a `covariance` of `accumulator.statistic`."""
        covariance = covariance or self.accumulator.covariance()
        found = self.method.estimate(covariance, self.waveform, **self._given())
        if self._kept < 1 and found.method.endswith(f"+{symbols.NAME}"):
            # From block to block, the phase has also rotated over the samples cut off a prefix.
            return replace(found, offset=found.offset * self._kept)
        return found


def measure_cfo(
    samples: ArrayLike,
    waveform: Waveform,
    method: str = "auto",
    window: int | None = None,
    *,
    forgetting: float | None = None,
    memory: int | None = None,
    **options: Any,
) -> CfoEstimate:
    """Do as `estimate_cfo`, and return the offset with its standard error and its method."""
    estimator = CfoEstimator(
        waveform, method, window, forgetting=forgetting, memory=memory, **options
    )
    accumulator = estimator.accumulator
    accumulator.memory = batch_memory(accumulator.statistic, accumulator.memory)
    estimator.update(samples)
    return estimator.estimate()


def estimate_cfo(
    samples: ArrayLike,
    waveform: Waveform,
    method: str = "auto",
    window: int | None = None,
    *,
    forgetting: float | None = None,
    memory: int | None = None,
    **options: Any,
) -> float:
    """Return the offset, in carrier spacings, of (time,) or (receivers, time) samples.

    Sample 0 must start a block. `method` is a name in `sync.cfo.METHODS`, and the ESPRITs and
    "covariance" read `window` (M). Other `options` are a registered method's own. `forgetting` and
    `memory` are as in `estimate_channel`. Null carriers give the package's methods the whole
    spacings; without them the result lies within half a spacing of zero.
    A `SlowEstimateWarning` comes at once if the estimate will take minutes.
    """
    return measure_cfo(
        samples, waveform, method, window, forgetting=forgetting, memory=memory, **options
    ).offset
