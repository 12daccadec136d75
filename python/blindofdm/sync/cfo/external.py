"""A researcher's function from samples to an offset, as a `Method`."""

import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

from ...covariance import Covariance, RecentBlocks
from ...covariance.statistics import join_blocks
from ...errors import BadResultError
from ...registry import UserFunction
from ...waveform import Waveform
from ...waveform.description import GUARDS, checked_guards
from .method import CfoEstimate, Method

_UNSTATED_ERROR = 0.02  # spacings; as much as a link allows for any estimator's bias


def _checked_offset(name: str, result: object) -> CfoEstimate:
    pair = result if isinstance(result, tuple) else (result, _UNSTATED_ERROR)
    if len(pair) != 2 or not all(isinstance(number, Real) for number in pair):
        raise BadResultError(
            f"{name} must return a real offset or (offset, standard error), not {result!r:.60}"
        )
    offset, error = map(float, pair)
    if not (math.isfinite(offset) and 0 <= error < math.inf):
        raise BadResultError(f"{name} returned the offset {offset:g} with the error {error:g}")
    return CfoEstimate(offset, error, name)


def external_method(
    name: str, function: Callable[..., Any], guards: Iterable[str] = GUARDS
) -> Method:
    """Wrap `function(samples, waveform, **options)`, whose docstring's first line describes it."""
    user = UserFunction(name, function, "samples", "waveform")

    def estimate(recent: Covariance, waveform: Waveform, **options: Any) -> CfoEstimate:
        samples = join_blocks(recent.values).copy()
        return _checked_offset(name, function(samples, waveform, **options))

    framings = checked_guards(guards)
    return Method(name, user.summary, RecentBlocks, estimate, framings, user.options, user.check)
