"""Between the cells of link format 3 and beliefs in its codewords' bits, positive for 0.

Each codeword has a run of the data cells. Its first bits are the signs of their real parts, the
next those of their imaginary parts, and so on down to the least reliable bits.
"""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..compiled import compiled, inlined
from ..waveform import Waveform
from ..waveform.framing import unbroken_runs
from .ldpc.decoder import UNITS_PER_NAT

# The mean of a bit, as +1 for 1 and -1 for 0, by the byte of its belief.
_MEANS = -np.tanh(np.arange(256).astype(np.int8) / (2 * UNITS_PER_NAT)).astype(np.float32)
_SIGNS = np.where(np.arange(256) < 128, -1, 1).astype(np.float32)


@lru_cache(maxsize=32)
def shape_of(waveform: Waveform) -> tuple[Array, int, int, float]:
    """Return the runs of data carriers, and the constellation's axes, bits on each, and step."""
    points = waveform.constellation
    return unbroken_runs(waveform.data_positions), points.axes, points.bits_per_axis, points.step


@inlined
def _copy_scaled(cells: Array, sinr: Array, scale: np.float32, parts: Array, done: int) -> None:
    real, imaginary, weights = parts[0, done:], parts[1, done:], parts[2, done:]
    for index in range(len(cells)):
        real[index], imaginary[index] = cells[index].real * scale, cells[index].imag * scale
        weights[index] = sinr[index]


@inlined
def _write_bit(
    levels: Array,
    weights: Array,
    scale: np.float32,
    limit: np.float32,
    fold: np.float32,
    beliefs: Array,
) -> None:
    """Write the max-log beliefs in the sign of `levels`, and then fold them about `fold`.

    The levels count steps. Each whole one from the threshold puts another point between.
    """
    one = np.float32(1)
    for index in range(len(beliefs)):
        size = abs(levels[index])
        passed = min(np.floor(size), np.float32(2) * fold - one)
        belief = min(
            (passed + one) * (size - passed * np.float32(0.5)) * weights[index] * scale, limit
        )
        belief = belief + np.float32(0.5) if belief > 0 else np.float32(0)  # also if it is NaN
        beliefs[index] = np.int32(-belief if levels[index] > 0 else belief)
        levels[index] = fold - size


@compiled
def demap(
    cells: Array,
    sinr: Array,
    trust: float,
    limit: float,
    runs: Array,
    axes: int,
    bits: int,
    step: float,
    beliefs: Array,
) -> None:
    """Fill (codewords, bits) `beliefs` from (blocks, K, used carriers) cells and their SINR.

    The true SINR is `trust` times that. No belief exceeds the `limit`, in nats.
    """
    rows, weights = cells.reshape(-1, cells.shape[2]), sinr.reshape(-1, cells.shape[2])
    parts, done = np.empty((3, cells.size), np.float32), 0
    for row in range(len(rows)):
        for run in range(len(runs)):
            first, stop = runs[run, 0], runs[run, 1]
            _copy_scaled(
                rows[row, first:stop], weights[row, first:], np.float32(1 / step), parts, done
            )
            done += stop - first
    count, scale = (
        beliefs.shape[1] // (axes * bits),
        np.float32(2 * step**2 * trust * UNITS_PER_NAT),
    )
    for word in range(len(beliefs)):
        for plane in range(axes * bits):
            fold = np.float32((1 << bits) / (4 << plane // axes))
            levels, out = (
                parts[plane % axes, word * count :],
                beliefs[word, plane * count :][:count],
            )
            _write_bit(
                levels,
                parts[2, word * count :],
                scale,
                np.float32(limit * UNITS_PER_NAT),
                fold,
                out,
            )


@compiled
def map_beliefs(
    beliefs: Array,
    soft: bool,
    runs: Array,
    axes: int,
    bits: int,
    step: float,
    cells: Array,
    variances: Array,
) -> None:
    """Write the means and `variances` of the data `cells`, from `soft` or sure bits.

    The few cells that are left after the last codeword repeat its first.
    """
    means, count = _MEANS if soft else _SIGNS, beliefs.shape[1] // (axes * bits)
    rows, spreads = cells.reshape(-1, cells.shape[2]), variances.reshape(-1, cells.shape[2])
    word = place = 0
    for row in range(len(rows)):
        for run in range(len(runs)):
            for d in range(runs[run, 0], runs[run, 1]):
                value, spread = 0j, 0.0
                for axis in range(axes):
                    # Each Gray bit is the sign of what the later ones leave of a level.
                    mean = square = 0.0
                    for bit in range(bits - 1, -1, -1):
                        sign = means[np.uint8(beliefs[word, (bit * axes + axis) * count + place])]
                        centre = math.ldexp(step, bits - 2 - bit)
                        square += centre * (centre - 2 * mean)
                        mean = sign * (centre - mean)
                    value += mean * 1j if axis else mean
                    spread += square - mean * mean
                rows[row, d], spreads[row, d], place = value, max(spread, 0.0), place + 1
                if place == count:
                    word, place = min(word + 1, len(beliefs) - 1), 0
