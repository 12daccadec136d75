"""Convert each tag's value once, however many of our blocks it passes through.

A conversion takes some tens of calls into GNU Radio, which in every block of a chain would cost more
than the signal processing. Nobody changes a value after it has been put in a tag.
"""

import threading
from collections import OrderedDict
from typing import Any

from ._values import Pmt, from_pmt, to_pmt

_KEPT = 1024  # more than the buffers between two blocks hold
_LARGEST_BYTES = 1 << 16

# Both are found by their id. An entry keeps them alive, so that id cannot be reused meanwhile.
_pairs: OrderedDict[int, tuple[Any, Pmt]] = OrderedDict()
_lock = threading.Lock()


def _size(value: Any) -> int:
    return (
        sum(map(_size, value.values())) if isinstance(value, dict) else getattr(value, "nbytes", 0)
    )


def _remember(value: Any, converted: Pmt) -> None:
    if _size(value) <= _LARGEST_BYTES:
        with _lock:
            _pairs[id(value)] = _pairs[id(converted)] = value, converted
            while len(_pairs) > 2 * _KEPT:
                _pairs.popitem(last=False)


def tag_pmt(value: Any) -> Pmt:
    if known := _pairs.get(id(value)):
        return known[1]
    _remember(value, converted := to_pmt(value))
    return converted


def tag_value(converted: Pmt) -> Any:
    if known := _pairs.get(id(converted)):
        return known[0]
    _remember(value := from_pmt(converted), converted)
    return value
