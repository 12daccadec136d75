"""Each carrier's response by itself, up to 90°, once a first fit has shown what the blocks hold.

No neighbour has a say, so a wrong rotation in that fit's smooth response does not live on in these.
"""

import cmath
import math

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from .cells import (
    BOOSTED,
    BPSK,
    BPSK_Q,
    EMPTY,
    EXCEPTION,
    OTHER,
    PSK8,
    QAM16,
    QAM64,
    QPSK,
    nearest_point,
)

_BITS = np.array([0, 1, 1, 2, 4, 6, 8, 3])
# By kind: the search's step in radians and in level, and how many steps the level may be off.
_STEPS = np.array([0, 0.2, 0.2, 0.2, 0.1, 0.06, 0.04, 0.1])
_REACHES = np.array([0, 0, 0, 0, 2, 3, 4, 0])
# The share of its power that the squares' sum of a BPSK carrier may have, and surely has among so
# many cells of a denser kind.
_MAYBE_BPSK, _SURELY_BPSK, _LINE_CELLS = 0.6, 0.85, 4
_NOISE_COST = 1.5  # nats a cell: noise costs one on average
_UNKNOWN_PHASE = 0.1  # the variance of a gain that may be anywhere within 90°, over its power
_RING_KURTOSIS = 1.15  # PSK has 1 and a little for the noise, and 16-QAM has 1.32
# In nats: a cell that is empty, a boosted pilot or a stray, and a carrier unlike its blocks.
_EMPTY_PRICE, _PILOT_PRICE, _STRAY_PRICE, _OWN_KIND_PRICE = 2.0, 3.0, 3.0, 6.0


def block_kinds(labels: Array) -> Array:
    """Return the constellation that fills most of each block, or EMPTY for a block with none."""
    kinds = labels % EXCEPTION
    counts = np.array([np.count_nonzero(kinds == kind, axis=1) for kind in range(BPSK, OTHER)])
    return np.where(counts.max(axis=0) > 0, counts.argmax(axis=0) + BPSK, EMPTY)


@compiled
def _regress(
    values: Array, kinds: Array, gain: complex, noise: float, pilot: complex
) -> tuple[float, complex, float]:
    """Return the log-likelihood, and the correlation and energy of the points that are near."""
    inverse, sinr = 1 / gain, (gain.real**2 + gain.imag**2) / noise
    total, match, energy = -len(values) * math.log(noise), 0j, 0.0
    unexplained = math.log(1 + sinr)  # what a Gaussian cell costs, and so the most a choice can
    for block in range(len(values)):
        cell, kind = values[block] * inverse, kinds[block]
        point = nearest_point(cell, kind, pilot)
        miss, choice = cell - point, min(math.log(2) * _BITS[kind], unexplained)
        cost = sinr * (miss.real**2 + miss.imag**2) + choice
        other = min(sinr * (cell.real**2 + cell.imag**2) + _EMPTY_PRICE, unexplained + _STRAY_PRICE)
        if cost < other:
            match += values[block] * point.conjugate()
            energy += point.real**2 + point.imag**2
        elif pilot != 0:
            miss = cell - nearest_point(cell, BOOSTED, pilot)
            other = min(other, sinr * (miss.real**2 + miss.imag**2) + _PILOT_PRICE)
        total -= min(cost, other)
    return total, match, energy


@compiled
def _search(
    values: Array, kinds: Array, level: float, noise: float, pilot: complex
) -> tuple[float, complex, float]:
    """Return the log-likelihood of the best gain near `level`, that gain, and its variance."""
    step, reach = _STEPS[kinds].min(), _REACHES[kinds].max()
    quarters = 1 + (kinds.min() < QPSK)
    angles = math.ceil(quarters * math.pi / 2 / step)
    gains = np.empty((angles, 2 * reach + 1), np.complex128)
    totals, blur = np.empty(gains.shape), (level * step) ** 2 / 6
    for row, size in np.ndindex(gains.shape):
        angle = row * quarters * math.pi / 2 / angles
        gains[row, size] = gain = cmath.rect(level * (1 + (size - reach) * step), angle)
        totals[row, size] = _regress(values, kinds, gain, noise + blur, pilot)[0]
    gain, total, energy = gains.ravel()[totals.argmax()], 0.0, 0.0
    for share in (1.0, 0.25, 0.0):
        total, match, energy = _regress(values, kinds, gain, noise + share * blur, pilot)
        gain = match / energy if abs(match) > 0 else gain
    # Rivals beyond the next step of the search show how unsure the decisions are.
    odds, spread = np.exp(totals - totals.max()).ravel(), 0.0
    order = 8 if kinds.min() == PSK8 else 4
    for index in np.flatnonzero(odds > 1e-4):
        ratio = gains.ravel()[index] / gain
        apart = (abs(ratio) - 1) ** 2 + (cmath.phase(ratio**order) / order) ** 2
        spread += odds[index] * apart * (apart > 2 * step**2)
    return total, gain, noise / (energy + 1e-9) + spread / odds.sum() * abs(gain) ** 2


@compiled
def carrier_gains(
    steady: Array, kinds: Array, levels: Array, noise: Array, pilot: complex
) -> tuple[Array, Array, Array]:
    """Return the likeliest response of (carriers, blocks) cells, its variance, and if it is BPSK.

    `kinds` is each block's constellation, and `levels` the power of each carrier's filled cells.
    """
    gains, variances = np.empty(len(steady), np.complex128), np.empty(len(steady))
    binary, usual = np.zeros(len(steady), np.bool_), math.log(2) * _BITS[kinds].sum()
    for k in range(len(steady)):
        values, level = steady[k], math.sqrt(levels[k])
        best = _search(values, kinds, level, noise[k], pilot)
        powers = values.real**2 + values.imag**2
        on_a_line = abs(np.sum(values * values)) > _MAYBE_BPSK * np.sum(powers)
        # QPSK fits a QAM's points too, at a wrong gain, so a good fit does not rule it out.
        on_a_ring = np.sum(powers**2) < _RING_KURTOSIS * levels[k] * np.sum(powers)
        poor = best[0] < -len(values) * (math.log(noise[k]) + _NOISE_COST) - usual
        for own in (BPSK, QPSK, QAM16, QAM64):
            likely = poor or (own == QPSK and on_a_ring and kinds.max() > QPSK)
            if (on_a_line and kinds.max() > BPSK_Q) if own == BPSK else likely:
                found = _search(values, np.full_like(kinds, own), level, noise[k], pilot)
                if found[0] - _OWN_KIND_PRICE > best[0]:
                    best, binary[k] = (found[0] - _OWN_KIND_PRICE, found[1], found[2]), own == BPSK
        gains[k], dense = best[1], values[kinds >= QPSK]
        if len(dense) >= _LINE_CELLS:  # a pilot weaker than the data would pass for a fade
            binary[k] |= abs(np.sum(dense * dense)) > _SURELY_BPSK * np.sum(powers[kinds >= QPSK])
        # A carrier that fits no better than Gaussian noise would has told nothing of its phase.
        gaussian = -len(values) * (math.log(np.mean(powers) + 1e-30) + 1)
        variances[k] = best[2] + _UNKNOWN_PHASE * levels[k] * (best[0] < gaussian)
    return gains, variances, binary
