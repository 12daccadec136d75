"""A researcher's function from samples to taps, as a `Method`."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance import Covariance, RecentBlocks, covariance_of
from ..covariance.statistics import join_blocks
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.framing import frequency_response
from .method import ANY_OPTION, ChannelEstimate, Method, Options, scaled_to_power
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
        raise InputError(f"{name} must return {wanted} taps, not {type(result).__name__}") from None
    given, taps = taps.shape, taps[:, None, None] if taps.ndim == 1 else taps
    if taps.shape[1:] != (receivers, waveform.transmitters) or not taps.size:
        raise InputError(f"{name} must return taps of shape {wanted}, not {given}")
    if len(taps) > waveform.guard_length + 1:
        raise InputError(
            f"{name} returned {len(taps)} taps, and the guard holds {waveform.guard_length + 1}"
        )
    if not np.isfinite(taps).all() or not frequency_response(taps, waveform).any():
        raise InputError(f"{name} returned taps that are all zero, or hold NaN or infinity")
    return taps


def external_method(name: str, function: Estimator, guards: tuple[str, ...]) -> Method:
    """Wrap `function(samples, waveform, **options)`, whose docstring's first line describes it."""
    try:
        signature = inspect.signature(function)
        signature.bind_partial("samples", "waveform")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of (samples, waveform, **options)") from None

    def check_own(options: Mapping[str, Any]) -> None:
        try:
            signature.bind("samples", "waveform", **options)
        except TypeError as error:
            takes = ", ".join(list(signature.parameters)[2:]) or "no option"
            raise InputError(f"{name} takes {takes}: {error}") from None

    def estimate(recent: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
        samples = join_blocks(recent.values)
        result = function(samples.copy(), waveform, **options.own)
        taps = _checked_taps(name, result, recent.receivers, waveform)
        products = covariance_of(samples, GuardedCarrierProducts(waveform))
        moments = Moments.of_guarded(products, waveform)
        noise = float(moments.transients.mean(axis=1).min()) if waveform.guard_length else 0.0
        taps = scaled_to_power(taps, float(np.mean(np.abs(samples) ** 2)), noise, waveform)
        ambiguity = "phase" if waveform.transmitters == 1 else "matrix"
        settings = {key: value for key, value in options.own.items() if type(value) in (int, float)}
        found = ChannelEstimate(taps, name, _UNCHECKED_CONFIDENCE, noise, ambiguity, settings)
        return checked(found, lambda: moments, waveform, Options())

    own = list(signature.parameters.values())[2:]
    summary = (inspect.getdoc(function) or "a registered method").splitlines()[0]
    return Method(
        name,
        summary,
        lambda waveform, options: RecentBlocks(waveform),
        estimate,
        guards,
        tuple(ANY_OPTION if one.kind is one.VAR_KEYWORD else one.name for one in own),
        check_own=check_own,
    )
