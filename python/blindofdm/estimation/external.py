"""A researcher's function from samples to taps, as a `Method`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance import Covariance, RecentBlocks, covariance_of
from ..covariance.statistics import join_blocks
from ..errors import BadResultError, InputError
from ..registry import UserFunction
from ..waveform import Waveform
from ..waveform.description import GUARDS, checked_guards
from ..waveform.framing import frequency_response
from .method import ChannelEstimate, Method, Options, scaled_to_power
from .moments import GuardedCarrierProducts, Moments
from .plausibility import checked

Estimator: TypeAlias = Callable[..., ArrayLike]

# The function gives no confidence, so it starts high, though not so high as to skip the checks.
_UNCHECKED_CONFIDENCE = 0.99


def _checked_taps(name: str, result: object, receivers: int, waveform: Waveform) -> Array:
    wanted = f"(order+1, {receivers}, {waveform.transmitters})"
    try:
        taps = np.array(result, np.complex128)
    except (TypeError, ValueError):
        raise BadResultError(
            f"{name} must return {wanted} taps, not {type(result).__name__}"
        ) from None
    given, taps = taps.shape, taps[:, None, None] if taps.ndim == 1 else taps
    if taps.shape[1:] != (receivers, waveform.transmitters) or not taps.size:
        raise BadResultError(f"{name} must return taps of shape {wanted}, not {given}")
    if len(taps) > waveform.block_length:
        raise BadResultError(
            f"{name} returned {len(taps)} taps, and a block holds {waveform.block_length}"
        )
    if not np.isfinite(taps).all() or not frequency_response(taps, waveform).any():
        raise BadResultError(f"{name} returned taps that are all zero, or hold NaN or infinity")
    return taps


def external_method(name: str, function: Estimator, guards: Iterable[str] = GUARDS) -> Method:
    """Wrap `function(samples, waveform, **options)`, whose docstring's first line describes it."""
    user = UserFunction(name, function, "samples", "waveform")
    pilots = user.parameters.get("pilots")

    def check_own(options: Mapping[str, Any]) -> None:
        if pilots and "pilots" in options:
            raise InputError(f"{name} is given its pilots, which are no option")
        user.check({**options, "pilots": None} if pilots else options)

    def known_symbols(waveform: Waveform, options: Options) -> dict[str, Any]:
        if pilots and options.pilots is not None and options.pilots.sent.size:
            return {"pilots": options.pilots.on_carriers(waveform)}
        if pilots and pilots.default is pilots.empty:
            raise InputError(f"{name} needs known symbols: pass pilots=Pilots(symbols, carriers)")
        return {}

    def estimate(recent: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
        samples, known = join_blocks(recent.values), known_symbols(waveform, options)
        result = function(samples.copy(), waveform, **options.own, **known)
        taps = _checked_taps(name, result, recent.receivers, waveform)
        products = covariance_of(samples, GuardedCarrierProducts(waveform))
        moments = Moments.of_guarded(products, waveform)
        noise = float(moments.transients.mean(axis=1).min()) if waveform.guard_length else 0.0
        ambiguity = "none" if known else "phase" if waveform.transmitters == 1 else "matrix"
        if not known:
            taps = scaled_to_power(taps, float(np.mean(np.abs(samples) ** 2)), noise, waveform)
        settings = {key: value for key, value in options.own.items() if type(value) in (int, float)}
        found = ChannelEstimate(taps, name, _UNCHECKED_CONFIDENCE, noise, ambiguity, settings)
        return checked(found, lambda: moments, waveform, Options())

    return Method(
        name,
        user.summary,
        lambda waveform, options: RecentBlocks(waveform),
        estimate,
        checked_guards(guards),
        tuple(option for option in user.options if option != "pilots"),
        needs_pilots=pilots is not None,
        check_own=check_own,
    )
