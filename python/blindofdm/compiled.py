"""How the link's inner loops are compiled, and where they are cached."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from .home import private_folder

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz", "afn"}
_OPTIONS: Any = {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
# Counting references to a step's arrays would cost more than its work.
_STEP_OPTIONS = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


@cache  # once is enough
def _warn_uncached() -> None:
    warnings.warn(
        "compiled code cannot be cached, so every start is slow; "
        "set NUMBA_CACHE_DIR to a writable folder",
        stacklevel=1,
    )


class _OptionalCache(FunctionCache):
    """A full disk, or a file of another user's, costs only the time to compile."""

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        try:
            super().save_overload(*arguments)
        except OSError:
            _warn_uncached()


def cached(loop: Any) -> Any:
    """Cache a Numba function where Numba would, or else in a temporary folder, or not at all."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return loop
    try:
        try:
            loop._cache = _OptionalCache(loop.py_func)
        except RuntimeError:  # none of Numba's folders is writable
            numba.config.CACHE_DIR = private_folder()  # type: ignore[attr-defined]
            loop._cache = _OptionalCache(loop.py_func)
    except (OSError, RuntimeError):
        _warn_uncached()
    return loop


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. The loop releases the GIL and never raises."""
    return cast(Function, cached(numba.njit(**_OPTIONS)(function)))


def step(function: Function) -> Function:
    """Compile a part of a loop. Only compiled code may call it.

    It makes no array, and returns one only to another step.
    """
    return cast(Function, numba.njit(**_STEP_OPTIONS, forceinline=False)(function))


def inlined(function: Function) -> Function:
    """Compile a `step` into its callers, where it is too short to be worth a call."""
    return cast(Function, numba.njit(**_STEP_OPTIONS, forceinline=True)(function))
