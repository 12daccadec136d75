"""`CellMap`: what each cell of a frame holds, and the pilots' values."""

import cmath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError

# The kind of cell that each mark stands for. The others are `d`, `?` and the pilots'.
MARKS = {".": "empty", "x": "other", "1": "bpsk", "2": "qpsk", "3": "8psk", "4": "16qam"}
MARKS |= {"6": "64qam", "8": "256qam"}
_RESERVED = "".join(MARKS) + "d? "


def _pilot(mark: Any, value: Any) -> complex:
    if not isinstance(mark, str) or len(mark) != 1 or mark in _RESERVED or not mark.isprintable():
        raise InputError(f"a pilot's mark must be one character, none of {_RESERVED!r}: {mark!r}")
    try:
        number = complex(*value) if isinstance(value, list | tuple) else complex(value)
    except (TypeError, ValueError, OverflowError):
        number = 0j
    if not (number and cmath.isfinite(number)):
        raise InputError(f"pilot {mark!r} must be a number or [real, imaginary], and not 0")
    return number


@dataclass(frozen=True)
class CellMap:
    """One of the `rows` for each block, with one mark for each used carrier, ascending.

    `d` is data of the waveform's modulation, and a digit data of so many bits. `.` is empty, `x` is
    neither data nor known, and `?` is left to be inferred. Any other mark is one of the `pilots`,
    on the data's scale; `+` and `-` are ±1 unless given. Spaces are skipped. The first `preamble`
    rows come once in a burst, and the others repeat in turn.
    """

    rows: Sequence[str]
    pilots: Mapping[str, Any] = field(default_factory=dict, hash=False)
    preamble: int = 0

    def __post_init__(self) -> None:
        rows, pilots = self.rows, self.pilots
        if not (isinstance(rows, list | tuple) and rows and all(isinstance(r, str) for r in rows)):
            raise InputError("a cell map's rows must be a list of strings, one for each block")
        if not isinstance(pilots, Mapping):
            raise InputError(f"a cell map's pilots must give each mark's value, not {pilots!r}")
        pilots = {mark: _pilot(mark, value) for mark, value in {"+": 1, "-": -1, **pilots}.items()}
        marks = set().union(*rows)
        for mark in sorted(marks - {*_RESERVED, *pilots}):
            raise InputError(f"the cell map's mark {mark!r} is no kind of cell, and no pilot")
        if marks.isdisjoint(pilots):
            raise InputError("a cell map needs pilots, by which its place in the signal is found")
        if type(self.preamble) is not int or not 0 <= self.preamble < len(rows):
            raise InputError(f"a cell map's preamble must be from 0 to {len(rows) - 1} of its rows")
        object.__setattr__(self, "rows", tuple(row.replace(" ", "") for row in rows))
        object.__setattr__(self, "pilots", pilots)

    @cached_property
    def marks(self) -> Array:
        """The (rows, used carriers) characters, and a last row for a block before the preamble."""
        return np.array([list(row) for row in (*self.rows, "x" * len(self.rows[0]))])

    @cached_property
    def values(self) -> Array:
        """The pilots in the shape of `marks`, and 0 in every other cell."""
        pilots = sum(value * (self.marks == mark) for mark, value in self.pilots.items())
        return np.asarray(pilots, np.complex64)

    def rows_of(self, blocks: Array) -> Array:
        """Return the rows of blocks that are counted from the one in row 0."""
        repeated = self.preamble + (blocks - self.preamble) % (len(self.rows) - self.preamble)
        return np.where(blocks < self.preamble, blocks.clip(-1), repeated)
