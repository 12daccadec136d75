"""Channel estimation by any registered method, on a batch of samples or on a stream."""

import math
from dataclasses import fields, replace
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from ..covariance import Covariance, CovarianceAccumulator
from ..covariance.accumulator import batch_memory
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.description import one_of, whole_number
from .method import ChannelEstimate, Method, Options
from .pilots import Pilots, ReceivedPilots
from .registry import METHODS

_GUARD_NAMES = {"cp": "a cyclic prefix", "zp": "zero padding"}


def _checked_method(name: str, waveform: Waveform) -> Method:
    method = METHODS[one_of("method", name, METHODS)]
    if waveform.guard not in method.guards:
        others = ", ".join(key for key, other in METHODS.items() if waveform.guard in other.guards)
        raise InputError(
            f"{method.name} needs {_GUARD_NAMES[method.guards[0]]} and this waveform has "
            f"{_GUARD_NAMES[waveform.guard]}; use one of {others}"
        )
    return method


def _checked_options(method: Method, waveform: Waveform, given: dict[str, Any]) -> Options:
    known = [option.name for option in fields(Options)]
    given = {name: value for name, value in given.items() if value is not None}
    for name in given:
        if name not in ("order", *method.options):
            fault = "does not take" if name in known else "does not know"
            takes = ", ".join(("order", *method.options))
            raise InputError(f"{method.name} {fault} the option {name}; it takes {takes}")
    if "order" in given:
        given["order"] = whole_number("order", given["order"], 0, 1 << 31)
        if given["order"] > waveform.guard_length:
            raise InputError(
                f"the channel order must not exceed the guard length: {given['order']} is beyond "
                f"{waveform.guard_length}; use order {waveform.guard_length} or less"
            )
    for name in ("weight", "noise_variance"):
        value = given.get(name, 0)
        if not (isinstance(value, Real) and 0 <= float(value) < math.inf):
            raise InputError(f"{name} must be a number from 0 up, not {value!r}")
    return Options(**given)


class ChannelEstimator:
    """Follow the channel of a stream whose first sample starts a block.

    Call `update` with samples cut in any way, and `estimate` whenever a channel is wanted. The
    arguments are those of `estimate_channel`. `accumulator.forgetting` may be changed at any time.
    """

    def __init__(
        self,
        waveform: Waveform,
        method: str = "auto",
        *,
        forgetting: float | None = None,
        memory: int | None = None,
        pilots: Pilots | None = None,
        **options: Any,
    ) -> None:
        if not (pilots is None or isinstance(pilots, Pilots)):
            raise InputError(f"pilots must be a Pilots object, not {type(pilots).__name__}")
        self.waveform = waveform
        self.method = _checked_method(method, waveform)
        self.options = _checked_options(self.method, waveform, options)
        statistic = self.method.statistic(waveform, self.options)
        self.accumulator = CovarianceAccumulator(statistic, forgetting, memory)
        self._pilots = pilots
        self._received: ReceivedPilots | None = None

    def reset(self) -> None:
        """Forget everything. The next sample starts the first block."""
        self.accumulator.reset()
        self._received = None

    def update(self, samples: ArrayLike) -> None:
        first_block = self.accumulator.blocks_seen
        blocks = self.accumulator.update(samples)
        if self._pilots is not None and len(blocks):
            received = self._pilots.observe(blocks, first_block, self.waveform)
            if self._received is not None:
                received = self._received.followed_by(received)
            self._received = received.latest(self.accumulator.horizon)

    def estimate(self, covariance: Covariance | None = None) -> ChannelEstimate:
        """Estimate from the samples so far, or from a `covariance` of `accumulator.statistic`."""
        options = replace(self.options, pilots=self._received)
        covariance = covariance or self.accumulator.covariance()
        return self.method.estimate(covariance, self.waveform, options)


def estimate_channel(
    samples: ArrayLike,
    waveform: Waveform,
    method: str = "auto",
    order: int | None = None,
    **options: Any,
) -> ChannelEstimate:
    """Estimate the channel from (time,) or (receivers, time) samples that start with a block."""
    estimator = ChannelEstimator(waveform, method, order=order, **options)
    accumulator = estimator.accumulator
    accumulator.memory = batch_memory(accumulator.statistic, accumulator.memory)
    estimator.update(samples)
    return estimator.estimate()
