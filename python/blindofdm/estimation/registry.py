"""The channel estimators by name. The library, the command line and the blocks all read this."""

from collections.abc import Iterable

from ..registry import Registry
from ..waveform.description import GUARDS, checked_guards
from . import auto, covariance_ml, finite_alphabet, pilot_ls
from .external import Estimator, external_method
from .papers import cp_block_matrix, cp_repetition, grouping, semi_blind, zp_scm, zp_subspace

BUILT_IN = {
    method.name: method
    for method in (
        auto.METHOD,
        finite_alphabet.METHOD,
        covariance_ml.METHOD,
        cp_repetition.METHOD,
        cp_block_matrix.METHOD,
        grouping.METHOD,
        zp_scm.METHOD,
        zp_subspace.METHOD,
        semi_blind.METHOD,
        pilot_ls.METHOD,
    )
}
METHODS = Registry("method", BUILT_IN, external_method, "blindofdm.methods")


def register_method(name: str, function: Estimator, *, guards: Iterable[str] = GUARDS) -> None:
    """Make a channel estimator available under `name`, wherever a method can be chosen.

    `function(samples, waveform, **options)` takes (receivers, time) samples with no carrier offset,
    of which sample 0 starts a block. It returns (order+1, receivers, transmitters) taps, right up
    to a matrix. `guards` are the framings that it works on, "cp" and "zp". A later registration
    replaces an earlier one, but the package's own methods cannot be replaced.

    A function with a parameter `pilots` is semi-blind. It gets the pilots' `carriers`, and what was
    `sent` and `received` on them as (blocks, antennas, pilots). Its taps must have no ambiguity.
    """
    METHODS.register(name, function, guards=checked_guards(guards))
