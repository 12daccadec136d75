"""Encode: the core's four parity columns by substitution, and each later one from its own row."""

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from .graphs import CORE_ROWS


@compiled
def _add_shifted(sums: Array, column: Array, shift: int) -> None:
    late, rest = column[shift:], sums[len(sums) - shift :]
    for index in range(len(late)):
        sums[index] ^= late[index]
    for index in range(shift):
        rest[index] ^= column[index]


@compiled
def fill_parity(word: Array, known: int, starts: Array, columns: Array, shifts: Array) -> None:
    """Complete a (columns, lifting) `word` of bits, of which so many columns are `known`.

    The others must be zero.
    """
    lifting = word.shape[1]
    total, odd_shift = np.zeros(lifting, np.uint8), 0
    # In the sum of the core's rows, all parity entries cancel but one of the first column's.
    for entry in range(starts[CORE_ROWS]):
        if columns[entry] < known:
            _add_shifted(total, word[columns[entry]], shifts[entry])
        elif columns[entry] == known:
            odd_shift ^= shifts[entry]
    _add_shifted(word[known], total, -odd_shift % lifting)
    for row in range(len(word) - known):
        # The last entry of every other row is an unshifted column that no earlier row has.
        last = starts[row + 1] - 1
        for entry in range(starts[row], last if row != CORE_ROWS - 1 else 0):
            _add_shifted(word[columns[last]], word[columns[entry]], shifts[entry])
