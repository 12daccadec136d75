"""What a channel estimator takes and gives."""

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..covariance import Covariance, Statistic
from ..errors import InputError
from ..registry import ANY_OPTION
from ..waveform import Waveform
from ..waveform.framing import frequency_response
from .pilots import ReceivedPilots

# Below this, another channel explains the data nearly as well as the estimate does.
RELIABLE = 0.7
_LEAST_SIGNAL = 0.01  # of the power, where the noise was overestimated

Held = TypeVar("Held")


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """A channel, and how it was found.

    `taps` is (order+1, receivers, transmitters), scaled for symbols of unit power. `ambiguity` says
    what may still multiply it from the right: "none", "symmetry" (of the constellation, and the
    transmitters' order), "phase", "unitary" or "matrix". `confidence` runs from 0, when another
    channel fits as well, to 1, when none comes near. `noise_variance` is for one sample of one
    antenna. `settings` holds the options used, chosen ones included.
    """

    taps: Array
    method: str
    confidence: float
    noise_variance: float
    ambiguity: str
    settings: Mapping[str, float] = field(default_factory=dict)

    @property
    def order(self) -> int:
        """One less than the number of taps."""
        return len(self.taps) - 1

    @property
    def reliable(self) -> bool:
        """Whether `confidence` is at least 0.7."""
        return self.confidence >= RELIABLE

    def at_most(self, confidence: float) -> "ChannelEstimate":
        """Return the estimate with no more than this confidence."""
        return replace(self, confidence=float(min(self.confidence, confidence)))


@dataclass(frozen=True)
class Options:
    """The settings of all methods. None leaves the choice to the method.

    `carried` is what a `Recursion` keeps from one estimate to the next. `own` holds the options of
    a method from outside the package, as they were given.
    """

    order: int | None = None
    repetition: int | None = None
    window: int | None = None
    group: int | None = None
    weight: float | None = None
    noise_variance: float | None = None
    refine: bool | None = None
    pilots: ReceivedPilots | None = None
    carried: dict[Hashable, Any] | None = None
    own: Mapping[str, Any] = field(default_factory=dict)

    def held(self, key: Hashable, make: Callable[[], Held]) -> Held:
        """Return what an earlier estimate made under this key, or else `make` it."""
        if self.carried is None:
            return make()
        if key not in self.carried:
            self.carried[key] = make()
        found: Held = self.carried[key]
        return found


@dataclass(frozen=True)
class Method:
    """A statistic to average, and the way from that average to a channel.

    `options` names the fields of `Options` that it reads besides `order` and `pilots`, and `guards`
    the framings that it works on. It needs `spare_receivers` more receivers than transmitters, if
    that is not None, and at least `least_blocks` of a waveform. With `any_order`, too high an order
    only adds a little noise. A method from outside the package has
    `check_own`, which refuses options that it does not take.
    """

    name: str
    summary: str
    statistic: Callable[[Waveform, Options], Statistic]
    estimate: Callable[[Covariance, Waveform, Options], ChannelEstimate]
    guards: tuple[str, ...] = ("cp", "zp")
    options: tuple[str, ...] = ()
    spare_receivers: int | None = None
    needs_pilots: bool = False
    any_order: bool = False
    least_blocks: Callable[[Waveform], int] = lambda waveform: 1
    check_own: Callable[[Mapping[str, Any]], None] | None = None

    def takes(self, option: str) -> bool:
        """Tell whether it has an option of this name."""
        return (
            option in self.options
            or ANY_OPTION in self.options
            or (option == "order" and not self.check_own)
        )


def confidence_of_error(error: float, taps: Array) -> float:
    """Return the confidence in taps with this expected squared error: reliable up to −12 dB."""
    return float(max(1 - 5 * error / (np.sum(np.abs(taps) ** 2) + np.finfo(float).tiny), 0))


def scaled_to_power(taps: Array, power: float, noise_variance: float, waveform: Waveform) -> Array:
    """Scale taps so that symbols of unit power give an antenna's mean received `power`."""
    span = waveform.fft_size if waveform.guard == "cp" else waveform.block_length
    modelled = np.sum(np.abs(frequency_response(taps, waveform)) ** 2) / span / taps.shape[1]
    return taps * np.sqrt(max(power - noise_variance, _LEAST_SIGNAL * power) / modelled)


def require_receivers(method: str, receivers: int, waveform: Waveform, spare: int) -> None:
    """Refuse fewer receivers than transmitters plus `spare`."""
    least = waveform.transmitters + spare
    if receivers < least:
        rule = "more receivers than" if spare else "at least as many receivers as"
        other = "cp-repetition" if waveform.guard == "cp" and receivers == least - spare else None
        other = "zp-scm" if waveform.guard == "zp" else other
        raise InputError(
            f"{method} needs {rule} transmitters: {receivers} is too few for "
            f"{waveform.transmitters}; use {least} receivers{f', or {other}' if other else ''}"
        )


def require_taps(method: str, receivers: int, waveform: Waveform, longest: int) -> int:
    """Return the least order that can tell the transmitters apart, or refuse a shorter one."""
    transmitters = waveform.transmitters
    shortest = math.ceil(transmitters / receivers) - 1
    if longest < shortest:
        raise InputError(
            f"{method} needs J*(L+1) >= K: {receivers} receivers and order {longest} are too few "
            f"for {transmitters} transmitters; use {math.ceil(transmitters / (longest + 1))} "
            "receivers"
        )
    return shortest


def doubt_at_limit(
    estimate: ChannelEstimate, longest: int, waveform: Waveform, options: Options
) -> ChannelEstimate:
    """Mark an estimated order that is the `longest` the data allow: the true one may be longer."""
    if options.order is None and longest <= estimate.order and longest < waveform.guard_length:
        return estimate.at_most(RELIABLE / 2)
    return estimate
