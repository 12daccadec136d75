"""The two base graphs, and their lifting. Each entry stands for a shifted Z×Z identity matrix."""

from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Array

CORE_ROWS = 4  # whose parity bits depend on each other; each later row adds one column of its own
PUNCTURED_COLUMNS = 2  # the first, which are never sent
MESSAGE_COLUMNS = {1: 22, 2: 10}
LARGEST_LIFTING = 384
_SETS = (2, 3, 5, 7, 9, 11, 13, 15)  # each holds its number times the powers of two
_LIFTINGS = sorted((odd << power, index) for index, odd in enumerate(_SETS) for power in range(8))


class Graph(NamedTuple):
    """The entries of row r are those from `starts[r]` to `starts[r + 1]`, by rising column."""

    lifting: int
    message_columns: int
    starts: Array
    columns: Array
    shifts: Array


def choose_base_graph(bits: int, rate: float) -> int:
    """Return the standard's choice: graph 2 suits short packets and low rates."""
    return 2 if bits <= 292 or (bits <= 3824 and rate <= 0.67) or rate <= 0.25 else 1


@cache
def _table(base_graph: int) -> Array:
    path = Path(__file__).with_name(f"base_graph_{base_graph}.csv")
    return np.loadtxt(path, np.int64, delimiter=",")


@lru_cache(maxsize=256)
def graph_for(base_graph: int, bits: int) -> Graph:
    """Return the least lifting that holds so many message `bits`."""
    # Graph 2 keeps the lifting of a short message large by leaving some columns to filler.
    used = (
        22 if base_graph == 1 else 10 if bits > 640 else 9 if bits > 560 else 6 + 2 * (bits > 192)
    )
    lifting, index = next(one for one in _LIFTINGS if one[0] * used >= bits)
    table = _table(base_graph)
    starts = np.searchsorted(table[:, 0], np.arange(table[-1, 0] + 2))
    entries = table[:, 1].copy(), table[:, 2 + index] % lifting
    return Graph(lifting, MESSAGE_COLUMNS[base_graph], starts, *entries)
