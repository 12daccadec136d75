"""Convert each tag's value once, however many of our blocks it passes through.

A conversion takes some tens of calls into GNU Radio, which in every block of a chain would cost
more than the signal processing. Nobody changes a value after it has been put in a tag.
"""

import threading
from collections import deque
from typing import Any

from ._values import Pmt, from_pmt, to_pmt

_KEPT_BYTES = 1 << 24  # more than the tags that wait in the buffers of a chain
_ENTRY_BYTES = 1 << 12  # counted for any value, so that small ones are not kept without end

# Each is found by the id of the value and of the PMT. It keeps both alive, so neither id is reused.
_pairs: dict[int, tuple[Any, Pmt]] = {}
_order: deque[tuple[int, int, int]] = deque()
_kept = 0
_lock = threading.Lock()


def _size(value: Any) -> int:
    return (
        sum(map(_size, value.values())) if isinstance(value, dict) else getattr(value, "nbytes", 0)
    )


def _remember(value: Any, converted: Pmt) -> None:
    global _kept
    with _lock:
        _pairs[id(value)] = _pairs[id(converted)] = value, converted
        _order.append((id(value), id(converted), _ENTRY_BYTES + _size(value)))
        _kept += _order[-1][2]
        while _kept > _KEPT_BYTES:
            *ids, size = _order.popleft()
            _kept -= size
            for key in ids:
                _pairs.pop(key, None)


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
