"""The offset estimators by name. The library, the command line and the blocks all read this."""

from collections.abc import Callable, Iterable
from typing import Any

from ...registry import Registry
from ...waveform.description import GUARDS, checked_guards
from . import auto, null_carriers, prefix
from .external import external_method
from .papers import covariance, esprit, esprit_ls, esprit_sls

_MODULES = auto, prefix, null_carriers, esprit, esprit_ls, esprit_sls, covariance
METHODS = Registry(
    "offset method",
    {module.METHOD.name: module.METHOD for module in _MODULES},
    external_method,
    "blindofdm.cfo_methods",
)


def register_cfo_method(
    name: str, function: Callable[..., Any], *, guards: Iterable[str] = GUARDS
) -> None:
    """Make an offset estimator available under `name`, wherever one can be chosen.

    `function(samples, waveform, **options)` takes (receivers, time) whole blocks. It returns the
    offset in carrier spacings, or the pair (offset, standard error). The rest is as for
    `register_method`.
    """
    METHODS.register(name, function, guards=checked_guards(guards))
