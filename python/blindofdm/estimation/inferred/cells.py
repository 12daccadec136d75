"""What each cell of a block holds, by likelihood alone.

Neighbouring carriers mostly hold the same kind of cell, so a Viterbi search cuts a block into
regions of one kind. At a price, any one cell may be an exception: empty, a pilot, or unexplained.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from ...waveform.constellation import MODULATIONS, Constellation, EightPsk

_ON_AXES = {**MODULATIONS, "256qam": Constellation(axes=2, bits_per_axis=4)}
CONSTELLATIONS: dict[str, Constellation | EightPsk] = {**_ON_AXES, "8psk": EightPsk()}
CELL_KINDS = ("empty", *_ON_AXES, "pilot", "other", "8psk")  # stored files index these
DATA_KINDS = [CELL_KINDS.index(name) for name in CONSTELLATIONS]

# The search's own kinds. Those before BOOSTED can fill a region. BPSK_Q lies on the imaginary axis.
# A RING has one magnitude and any phase, as a synchronisation sequence or PSK at a wrong delay.
EMPTY, BPSK, BPSK_Q, QPSK, QAM16, QAM64, QAM256, PSK8, OTHER, RING, BOOSTED = range(11)
REGIONS, SCORES = 10, 11  # a cell has a score in each kind of region, and last in the one found
EXCEPTION = 16  # added to the label of a cell that is not of its region's kind
FREE = -1  # a carrier with no kind of its own, which takes its region's

# In nats. The price of an exception exceeds log(256/4), so no QAM point passes for a QPSK pilot.
_EXCEPTION_PRICE, _REGION_PRICE = 4.5, 12.0
# A BPSK exception pays for its choice of axis, and a little more. Lone QPSK cells would otherwise
# fit better when rotated by 45°.
_AXIS_PRICE = math.log(2) + 0.1
# A blurred constellation fits any denser one as well, so each pays a little for every cell.
_DENSITY_PRICES = np.array([0, 0, 0, 0, 0.03, 0.06, 0.12], np.float32)
_PSK8_PRICE = 0.08
# Likelihoods are tabled by SINR in steps of √2, from 1/2 to 36 dB, and by amplitude on an axis.
_LEAST_SINR, _SINR_STEPS = 0.5, 27
_STEPS_PER_UNIT, _AMPLITUDES = 256, 640
_WIDE_SHARE = 0.03  # of the noise has twice the deviation, which forgives a misjudged level
_SECTOR, _DIAGONAL = math.tan(math.pi / 8), math.sqrt(0.5)
_NEGLIGIBLE = 7.0  # nats
_LOUDEST = 6.0  # the power beyond which a cell is no less likely
_MOST_PILOTS = 0.35  # of a block's filled cells
_UNEXPLAINED = 1.5  # nats that an unexplained cell costs its block's evidence
_SINRS = _LEAST_SINR * np.sqrt(2) ** np.arange(_SINR_STEPS)
_SHRINKS = _SINRS / (1 + _SINRS)
_LOG_SHRINKS, _LOG_QUARTERS = np.log(_SHRINKS), np.log(_SINRS / 4)
_LOG_RINGS = np.log(_SINRS / (4 * np.pi)) / 2 - 0.1  # with a price like a dense constellation's
STEPS = np.array([0, 0, 0, *(one.step for one in list(CONSTELLATIONS.values())[1:])])


class Carriers(NamedTuple):
    """Each one's SINR, its row in the `table` of likelihoods, and its own kind or FREE.

    `pilot` is a boosted pilot's point in the first octant.
    """

    sinr: Array
    rows: Array
    kinds: Array
    pilot: complex
    table: Array


class Decisions(NamedTuple):
    """For each cell of a block. The `scores` are log-likelihood ratios against noise."""

    scores: Array
    labels: Array
    points: Array


@cache
def likelihood_table() -> Array:
    """Return log-likelihood ratios against a Gaussian cell, as (SINR, amplitude, axis, kind)."""
    sinr = _SINRS[:, None]
    amplitudes = (np.arange(_AMPLITUDES) + 0.5) / _STEPS_PER_UNIT
    gaussian = -(amplitudes**2) / (1 + 1 / sinr) - np.log(1 + 1 / sinr) / 2

    def axis(levels: Array) -> Array:
        misses = sinr[..., None] * (amplitudes[:, None] - levels) ** 2
        density = (1 - _WIDE_SHARE) * np.exp(-misses) + _WIDE_SHARE / 2 * np.exp(-misses / 4)
        return np.log(density.mean(axis=-1) * np.sqrt(sinr) + 1e-20) - gaussian

    zero = axis(np.zeros(1))
    binary, *square = (axis(np.unique(one.points.real)) for one in _ON_AXES.values())
    real = np.stack([zero, binary, zero, *square], axis=-1)
    imaginary = np.stack([zero, zero, binary, *square], axis=-1)
    return (np.stack([real, imaginary], axis=2) - _DENSITY_PRICES / 2).astype(np.float32)


@compiled
def sinr_step(sinr: float) -> int:
    """Return the table's row for a SINR. It is negative where a cell tells nothing."""
    return int(math.floor(2 * np.log2(sinr / _LEAST_SINR + 1e-20) + 0.5))


@compiled
def nearest_point(cell: complex, kind: int, pilot: complex) -> complex:
    x, y = cell.real, cell.imag
    if kind == BPSK:
        return complex(math.copysign(1.0, x), 0)
    if kind == BPSK_Q:
        return complex(0, math.copysign(1.0, y))
    if kind == BOOSTED:
        a, b = (pilot.real, pilot.imag) if abs(x) > abs(y) else (pilot.imag, pilot.real)
        return complex(math.copysign(a, x), math.copysign(b, y))
    if kind == PSK8:
        if min(abs(x), abs(y)) > _SECTOR * max(abs(x), abs(y)):
            return complex(math.copysign(_DIAGONAL, x), math.copysign(_DIAGONAL, y))
        return complex(math.copysign(1.0, x), 0) if abs(x) > abs(y) else 1j * math.copysign(1.0, y)
    if kind in (EMPTY, OTHER, RING):
        return 0j
    step, top = STEPS[kind], (1 << (kind - QPSK)) - 0.5
    return complex(
        min(max(np.floor(x / step) + 0.5, -top), top) * step,
        min(max(np.floor(y / step) + 0.5, -top), top) * step,
    )


@compiled
def likely_error(cell: complex, point: complex, label: int, sinr: float) -> float:
    """Return the mean squared distance from what was sent, which may be the next point.

    That from the nearest alone would understate the noise, and so vouch for too dense a QAM.
    """
    miss, kind = cell - point, label % EXCEPTION
    error = miss.real**2 + miss.imag**2
    if QPSK <= kind <= QAM256:
        step = STEPS[kind]
        for off, level in (miss.real, point.real), (miss.imag, point.imag):
            inner = abs(level + math.copysign(step, off)) < (1 << (kind - QPSK)) * step
            more = step * (step - 2 * abs(off))
            if inner and more * sinr < _NEGLIGIBLE:
                error += more / (1 + math.exp(more * sinr))
    return error


@compiled
def _as_psk8(real: float, imaginary: float, diagonal: float) -> float:
    """Return its ratio from those of its parts: a quarter is each BPSK, and half is QPSK."""
    first, second = max(real, imaginary) - 2 * math.log(2), diagonal - math.log(2)
    # The logarithm of their sum, within 0.1 nats.
    return max(first, second) + max(0.65 - abs(first - second) / 4, 0.0) - _PSK8_PRICE


@compiled
def label_block(
    cells: Array, scale: complex, carriers: Carriers, out: Decisions
) -> tuple[float, float, int]:
    """Label `cells * scale`, whose SINR is that of the `carriers` before that scale.

    Returns the log-likelihood of `cells`, the sum of the log-likelihood ratios of the cells that
    are not empty, and their number.
    """
    (_, rows, kinds, pilot, table), (scores, labels, points) = carriers, out
    count, power = len(cells), scale.real**2 + scale.imag**2
    shift = sinr_step(_LEAST_SINR / power)
    exceptions, best_exceptions = np.empty(count, np.int8), np.empty(count, np.float32)
    leaders, switched = np.empty(count, np.int8), np.empty((count, REGIONS), np.bool_)
    paths, ratios = np.zeros(REGIONS, np.float32), np.empty(REGIONS, np.float32)
    total, leader = count * math.log(power), OTHER
    for k in range(count):
        cell, row = cells[k] * scale, min(rows[k] + shift, _SINR_STEPS - 1)
        x, y = abs(cell.real), abs(cell.imag)
        exception, best = OTHER, np.float32(0)
        if row < 0:
            share = _LEAST_SINR * 2 ** (row / 2)
            gaussian = -min((x * x + y * y) * share / (1 + share), _LOUDEST) - math.log1p(1 / share)
            ratios[:] = 0
        else:
            gaussian = _LOG_SHRINKS[row] - min((x * x + y * y) * _SHRINKS[row], _LOUDEST)
            across = int(min(x * _STEPS_PER_UNIT, _AMPLITUDES - 1))
            up = int(min(y * _STEPS_PER_UNIT, _AMPLITUDES - 1))
            for kind in range(PSK8):
                ratios[kind] = table[row, across, 0, kind] + table[row, up, 1, kind]
            ratios[PSK8], ratios[OTHER] = _as_psk8(ratios[BPSK], ratios[BPSK_Q], ratios[QPSK]), 0
            outside = math.sqrt(x * x + y * y) - 1
            ratios[RING] = _LOG_RINGS[row] - _SINRS[row] * outside * outside - gaussian
            for kind in range(QPSK + 1):
                ratio = ratios[kind] - np.float32(_AXIS_PRICE * (BPSK <= kind <= BPSK_Q))
                if ratio > best:
                    exception, best = kind, ratio
            miss = (max(x, y) - pilot.real) ** 2 + (min(x, y) - pilot.imag) ** 2
            boosted = _LOG_QUARTERS[row] - _SINRS[row] * miss - gaussian
            if pilot != 0 and boosted > best:
                exception, best = BOOSTED, np.float32(boosted)
        exceptions[k], best_exceptions[k], leaders[k] = exception, best, leader
        floor, fresh = best - np.float32(_EXCEPTION_PRICE), np.float32(-_REGION_PRICE)
        free = np.float32(kinds[k] == FREE)
        for kind in range(REGIONS):
            scores[k, kind] = max(ratios[kind], floor)
            switched[k, kind] = paths[kind] < fresh
            paths[kind] = max(paths[kind], fresh) + free * scores[k, kind]
        for kind in range(REGIONS):
            if paths[kind] > paths[leader]:
                leader = kind
        top = paths[leader]
        for kind in range(REGIONS):
            paths[kind] -= top
        total += gaussian + top + (0 if free else scores[k, kinds[k]])
    evidence, filled, apart, region = 0.0, 0, 0, leader
    for k in range(count - 1, -1, -1):
        scores[k, REGIONS] = scores[k, region]
        kind = region if kinds[k] == FREE or region == EMPTY else kinds[k]
        labels[k], ratio = kind, scores[k, kind]
        if ratio <= best_exceptions[k] - np.float32(_EXCEPTION_PRICE):
            kind, ratio = exceptions[k], best_exceptions[k]
            labels[k] = kind + EXCEPTION
        if kind == RING:
            kind = labels[k] = OTHER
        points[k] = nearest_point(cells[k] * scale, kind, pilot)
        if kind != EMPTY:
            evidence += -_UNEXPLAINED if kind == OTHER else ratio
            filled += 1
            apart += labels[k] >= EXCEPTION and kind != OTHER and region != EMPTY
        if switched[k, region]:
            region = leaders[k]
    # So many pilots are rather QPSK at a delay that rotates every other carrier by 45°.
    return total, evidence if apart <= _MOST_PILOTS * filled else min(evidence, 0.0), filled
