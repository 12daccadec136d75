"""The channel estimators by name. The library, the command line and the blocks all read this."""

import re
from collections.abc import Iterable, Iterator, Mapping
from importlib import metadata

from ..errors import InputError
from ..waveform.description import one_of
from . import auto, covariance_ml, finite_alphabet, pilot_ls
from .external import Estimator, external_method
from .method import Method
from .papers import cp_block_matrix, cp_repetition, grouping, semi_blind, zp_scm, zp_subspace

ENTRY_POINT_GROUP = "blindofdm.methods"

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
_GUARDS = ("cp", "zp")


class _Registry(Mapping[str, Method]):
    """Entry points are loaded only when a name is missing or all are listed, as that takes time."""

    def __init__(self) -> None:
        self.known = dict(BUILT_IN)
        self._broken: dict[str, str] | None = None

    def _discover(self) -> dict[str, str]:
        """Load the entry points once, and return why each of the broken ones failed."""
        if self._broken is None:
            self._broken = {}
            for entry in metadata.entry_points(group=ENTRY_POINT_GROUP):
                try:
                    function = entry.load()
                    # Its module may have registered it while loading, with guards of its choice.
                    if entry.name.lower() not in self.known:
                        register_method(entry.name, function)
                except Exception as error:  # one package's fault must not stop the other methods
                    self._broken[entry.name.lower()] = f"{entry.value} does not load: {error!r}"
        return self._broken

    def named(self, name: str) -> Method:
        """Return the method that `name` spells in any letter case, or refuse it."""
        spelled = str(name).strip().lower()
        if spelled not in self and spelled in self._discover():
            raise InputError(f"the method {spelled} is installed, but {self._discover()[spelled]}")
        return self[one_of("method", name, self)]

    def __getitem__(self, name: str) -> Method:
        if name not in self.known:
            self._discover()
        return self.known[name]

    def __iter__(self) -> Iterator[str]:
        self._discover()
        return iter(self.known)

    def __len__(self) -> int:
        self._discover()
        return len(self.known)


METHODS = _Registry()


def register_method(name: str, function: Estimator, *, guards: Iterable[str] = _GUARDS) -> None:
    """Make a channel estimator available under `name`, wherever a method can be chosen.

    `function(samples, waveform, **options)` takes (receivers, time) samples with no carrier offset,
    of which sample 0 starts a block. It returns (order+1, receivers, transmitters) taps, right up
    to a matrix. `guards` are the framings that it works on, "cp" and "zp". A later registration
    replaces an earlier one, but the package's own methods cannot be replaced.
    """
    spelled = str(name).strip().lower()
    if not re.fullmatch(r"[a-z0-9][a-z0-9_.-]*", spelled):
        raise InputError(f"a method's name must be letters, digits, - _ and ., not {name!r}")
    if spelled in BUILT_IN:
        raise InputError(f"{spelled} is one of the package's own methods; choose another name")
    listed = [guards] if isinstance(guards, str) else list(guards)
    if not listed:
        raise InputError("guards must hold cp, zp or both")
    framings = tuple(one_of("each of guards", guard, _GUARDS) for guard in listed)
    METHODS.known[spelled] = external_method(spelled, function, framings)
