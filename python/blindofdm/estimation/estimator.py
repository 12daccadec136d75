"""Channel estimation by any registered method, on a batch of samples or on a stream."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from ..arrays import as_antennas
from ..checks import real_number
from ..covariance import Covariance, CovarianceAccumulator
from ..covariance.accumulator import batch_memory
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.description import GUARD_NAMES, whole_number
from .ambiguity import resolve_ambiguity
from .duration import announce
from .method import ChannelEstimate, Method, Options
from .pilots import Pilots, ReceivedPilots
from .recursion import Recursion
from .registry import METHODS
from .transmitters import estimate_transmitters


class DoubtfulEstimateWarning(UserWarning):
    """Another channel explains the samples as well as the one returned."""


def checked_method(name: str, waveform: Waveform) -> Method:
    """Return the method of this name, or refuse it for this waveform."""
    method = METHODS.named(name)
    if waveform.guard not in method.guards:
        others = ", ".join(key for key, other in METHODS.items() if waveform.guard in other.guards)
        raise InputError(
            f"{method.name} needs {GUARD_NAMES[method.guards[0]]} and this waveform has "
            f"{GUARD_NAMES[waveform.guard]}; use one of {others}"
        )
    return method


def checked_options(method: Method, waveform: Waveform, given: Mapping[str, Any]) -> Options:
    """Return the options that were `given` and are not None, or refuse them for this method."""
    given = {name: value for name, value in given.items() if value is not None}
    if method.check_own:
        method.check_own(given)
        return Options(own=given)
    for name in given:
        if not method.takes(name):
            takes = ", ".join(("order", *method.options))
            raise InputError(f"{method.name} does not take the option {name}; it takes {takes}")
    if "order" in given:
        given["order"] = whole_number("order", given["order"], 0, 1 << 31)
        if given["order"] > waveform.guard_length:
            raise InputError(
                f"the channel order must not exceed the guard length: {given['order']} is beyond "
                f"{waveform.guard_length}; use order {waveform.guard_length} or less"
            )
    for name in ("weight", "noise_variance"):
        if name in given:
            given[name] = real_number(name, given[name], 0, sys.float_info.max)
    return Options(**given)


class ChannelEstimator:
    """Follow the channel of a stream whose first sample starts a block.

    Call `update` with samples cut in any way, and `estimate` whenever a channel is wanted. The
    arguments are those of `estimate_channel`. `accumulator.forgetting` may be changed at any time.
    With `forgetting` or `memory`, each estimate starts from the last one, which is much faster.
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
        pattern, waveform = waveform.guard_pattern, waveform.uniform
        self.waveform = waveform
        self.method = checked_method(method, waveform)
        self.options = checked_options(self.method, waveform, options)
        statistic = self.method.statistic(waveform, self.options)
        self.accumulator = CovarianceAccumulator(
            statistic, forgetting, memory, guard_pattern=pattern
        )
        self._recursion = Recursion(self.method, waveform)
        self._pilots = pilots
        self._received: ReceivedPilots | None = None
        self._announced = False

    def _announce(self, receivers: int) -> None:
        if not self._announced:
            self._announced = True
            announce(self.method, self.waveform, receivers, self.options)

    def reset(self) -> None:
        """Forget everything. The next sample starts the first block."""
        self.accumulator.reset()
        self._recursion.reset()
        self._received = None

    def update(self, samples: ArrayLike) -> None:
        """Take more samples."""
        samples = as_antennas(samples)
        self._announce(len(samples))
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
        moving = self.accumulator.memory or (self.accumulator.forgetting or 1) < 1
        if not moving:
            self._recursion.reset()
        covariance = covariance or self.accumulator.covariance()
        self._announce(covariance.receivers)
        found = self._recursion.estimate(covariance, options)
        if self._received is None:
            return found
        return resolve_ambiguity(found, self._received, self.waveform)


def estimate_channel(
    samples: ArrayLike,
    waveform: Waveform,
    method: str = "auto",
    order: int | None = None,
    *,
    transmitters: int | str | None = None,
    **options: Any,
) -> ChannelEstimate:
    """Estimate the channel from (time,) or (receivers, time) samples.

    Sample 0 must start a block, and the carrier offset must have been removed.

    `method` is a name in `estimation.METHODS`. `order` (L) bounds the delay of the last tap, and
    is estimated when not given. `transmitters` replaces the waveform's number; "auto" estimates
    it. With `pilots`, a `Pilots`, no ambiguity is left. `forgetting` (α) weighs each block by that
    much less than the next, and `memory` keeps only so many of the last blocks. The other options
    belong to single methods: `repetition`, `window`, `group`, `weight`, `noise_variance`, `refine`,
    and whatever a registered method takes.

    A setting that cannot be identified raises `InputError`. An estimate that the data leave in
    doubt has a low `confidence`, and one that they leave open also raises a warning. A
    `SlowEstimateWarning` comes at once if the estimate will take minutes.
    """
    if transmitters == "auto":
        transmitters = estimate_transmitters(samples, waveform)
    if transmitters is not None:
        waveform = waveform.replace(transmitters=transmitters)
    estimator = ChannelEstimator(waveform, method, order=order, **options)
    accumulator = estimator.accumulator
    accumulator.memory = batch_memory(accumulator.statistic, accumulator.memory)
    estimator.update(samples)
    found = estimator.estimate()
    if found.confidence == 0:
        warnings.warn(
            f"these samples do not single out one channel for {found.method}: use more blocks",
            DoubtfulEstimateWarning,
            stacklevel=2,
        )
    return found
