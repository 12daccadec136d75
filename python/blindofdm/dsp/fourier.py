"""An FFT of any size that compiled loops can call, one block at a time."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import inlined, step
from .lanes import LANES, Lanes, load, shuffle, store, times

_OPENING = 3  # passes whose strides are under a vector; they work on 8 vectors in registers
_SHORTEST = LANES << _OPENING


class FourierPlan(NamedTuple):
    """`twiddles` has a row for each of Stockham's radix-2 passes.

    Any size but a power of two from 64 up is Bluestein's convolution with a `chirp`, which has
    this `spectrum`.
    """

    twiddles: Array
    chirp: Array
    spectrum: Array

    @classmethod
    def of(cls, size: int) -> "FourierPlan":
        direct = size >= _SHORTEST and size.bit_count() == 1
        passes = ((size if direct else max(2 * size, _SHORTEST)) - 1).bit_length()
        index, shifts = np.arange(1 << passes), np.arange(passes)[:, None]
        twiddles = np.exp(-2j * np.pi * (index[: len(index) // 2] >> shifts << shifts) / len(index))
        chirp = np.exp(-1j * np.pi * np.minimum(index, len(index) - index) ** 2 / size)
        parts = twiddles, chirp[: 0 if direct else size], np.fft.fft(chirp.conj()) / len(index)
        return cls(*(part.astype(np.complex64) for part in parts))


def _butterfly_of(stride: int) -> Any:
    """Return a step that interleaves sums and twiddled differences in runs of `stride`."""
    order = np.arange(4 * LANES).reshape(2, -1, 2 * stride).transpose(1, 0, 2).reshape(2, -1)
    first_half, second_half = map(shuffle, order.tolist())

    def butterfly(low: Lanes, high: Lanes, twiddle: Lanes) -> tuple[Lanes, Lanes]:
        sums, differences = low + high, times(low - high, twiddle)
        return first_half(sums, differences), second_half(sums, differences)

    return inlined(butterfly)


_by_1, _by_2, _by_4 = map(_butterfly_of, (1, 2, 4))


@inlined
def _two_passes(x: Array, twiddles: Array, k: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the four vectors from place 4k on, after the first two passes."""
    half, quarter = twiddles.shape[1], twiddles.shape[1] // 2
    a, b = _by_1(load(x, k), load(x, k + half), load(twiddles, k))
    c, d = _by_1(load(x, k + quarter), load(x, k + quarter + half), load(twiddles, k + quarter))
    place = half + 2 * k
    return _by_2(a, c, load(twiddles, place)) + _by_2(b, d, load(twiddles, place + LANES))


@inlined
def _power_of_two(twiddles: Array, rows: Array, row: int) -> int:
    half, source, target = twiddles.shape[1], rows[row], rows[1 - row]
    for k in range(0, half // 4, LANES):
        low, high = _two_passes(source, twiddles, k), _two_passes(source, twiddles, k + half // 4)
        for n in range(4):
            place = 4 * k + n * LANES
            first, second = _by_4(low[n], high[n], load(twiddles, 2 * half + place))
            store(target, 2 * place, first)
            store(target, 2 * place + LANES, second)
    for index in range(_OPENING, len(twiddles)):
        source, target, row, stride = target, source, 1 - row, 1 << index
        for k in range(0, half, LANES):
            a, b, place = load(source, k), load(source, k + half), k + (k & -stride)
            store(target, place, a + b)
            store(target, place + stride, times(a - b, load(twiddles, index * half + k)))
    return 1 - row


@step
def _bluestein(plan: FourierPlan, rows: Array) -> int:
    twiddles, chirp, spectrum = plan
    for n in range(len(spectrum)):
        rows[0, n] = rows[0, n] * chirp[n] if n < len(chirp) else np.complex64(0)
    row = _power_of_two(twiddles, rows, 0)
    for n in range(len(spectrum)):
        rows[row, n] = (rows[row, n] * spectrum[n]).conjugate()
    row = _power_of_two(twiddles, rows, row)
    for n in range(len(chirp)):
        rows[row, n] = rows[row, n].conjugate() * chirp[n]
    return row


@inlined
def transform(plan: FourierPlan, rows: Array) -> int:
    """Transform the block that opens the first of two `rows`, and return the result's row.

    The rows are scratch space, at least as long as the plan's `spectrum`.
    """
    if len(plan.chirp):
        return _bluestein(plan, rows)
    return _power_of_two(plan.twiddles, rows, 0)
