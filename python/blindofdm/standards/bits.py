"""Shift registers and bit fields, as the standards define theirs."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Array


def shift_register(first: Sequence[int], delays: tuple[int, int], count: int) -> Array:
    """Return `count` bits: the `first` ones, and then each the sum of those `delays` before it."""
    bits = list(first)
    while len(bits) < count:
        bits.append(bits[-delays[0]] ^ bits[-delays[1]])
    return np.array(bits[:count], np.uint8)


def number(bits: Iterable[int]) -> int:
    """Return the value of bits, of which the first is the highest."""
    value = 0
    for bit in bits:
        value = value << 1 | int(bit)
    return value


def remainder(bits: Iterable[int], polynomial: int, register: int = 0) -> int:
    """Return the cyclic redundancy check of bits. The `polynomial` includes its highest term."""
    top = polynomial.bit_length() - 1
    for bit in bits:
        register = register << 1 ^ int(bit) << top
        register ^= polynomial * (register >> top)
    return register
