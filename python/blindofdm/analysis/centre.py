"""The centre of a band whose carriers are not known: where the transmitter has its zero frequency.

About a wrong centre every block gains a phase, 2π times the guard's share for each spacing. The
data show that only modulo 90°, so each centre is weighed by it, by any pilots, and by custom.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..dsp.statistics import squared
from ..sync.fourth_power import SIGNIFICANT, fourth_powers, is_eight_phase

_FARTHEST = 8  # spacings by which the centre may lie from where the spectrum marks it
_STEADY = 3.5  # deviations, which one data carrier in 200,000 passes
# More carriers than a tone or a spur holds, and their coherence.
_FEWEST_PILOTS, _AGREEMENT = 4, 0.8
_SCATTER = 0.06  # radians a block, that the offset which the guard shows leaves
# The most nats by which each order of the cells' powers can speak against a centre.
_MOST_EVIDENCE = {1: 9.0, 2: 4.0, 4: 12.0, 8: 12.0}
# Custom, in nats over a carrier beside the middle: a null, the band's middle, that middle between
# two carriers, and π/4-DQPSK.
_NULL, _MIDDLE, _BETWEEN, _DIFFERENTIAL = 7.5, 4.0, 2.0, -2.5
# The recording's zero is off by some spacings. A carrier on it, as by chance in 12, earns more.
_TUNING_ERROR, _ON_ZERO, _ZERO_BONUS = 2.0, 0.04, 2.5
_LOPSIDED = 1.3  # times the middle's nats: those of all carriers near a zero within the band
_FADED_EDGE = 0.04  # of the band's power; so weak an edge may go on unseen
_RING_KURTOSIS = 1.2  # PSK has 1 and a little for the noise, and 16-QAM has 1.32


class Centre(NamedTuple):
    """It lies `shift` spacings up. Those that give other cells are `margin` nats less likely."""

    shift: float
    margin: float


def _lines(cells: Array) -> Array:
    """Return each step from block to block of the carriers that repeat, if there are several."""
    steps = cells[1:] * cells[:-1].conj()
    steps /= np.sqrt(squared(steps).sum(axis=0)) + 1e-30
    totals = steps.sum(axis=0)
    steady = np.abs(totals) > _STEADY
    agree = abs(totals[steady].sum()) > _AGREEMENT * np.abs(totals[steady]).sum()
    return steps[:, steady].sum(axis=1) * (agree and steady.sum() >= _FEWEST_PILOTS)


def _steps(spectra: Array, band: Array, noise: float) -> dict[int, Array]:
    """Return, for each order of powers that shows it, what each block gains on the last."""
    unit, cells = spectra / (np.abs(spectra) + 1e-30), spectra.take(band, axis=1, mode="wrap")
    found, powers, order = {1: _lines(unit), 2: _lines(unit**2)}, fourth_powers(cells, noise), 4
    if is_eight_phase(cells):
        powers, order = powers**2, 8
    steps = powers[1:] * powers[:-1].conj()
    if abs(steps.sum()) > SIGNIFICANT * math.sqrt(squared(steps).sum() / 2):
        found[order] = steps.sum(axis=1)
    return {order: one for order, one in found.items() if one.any()}


def _custom(centres: Array, band: Array, powers: Array, nulls: list[int], zero: float) -> Array:
    """Return the log prior of each centre."""
    middle = (band[0] + band[-1]) / 2
    off, is_whole = centres - middle, centres % 1 == 0
    is_null = np.isin(centres, nulls)
    # Beyond an edge that has faded there may be more carriers, which would move the middle.
    low, high = powers[[0, -1]] < _FADED_EDGE * powers.mean()
    # Of two middle carriers the upper is the usual centre, unless the lower is a null.
    is_middle = (off >= -0.5 * is_null - _FARTHEST * low) & (off <= 0.5 + _FARTHEST * high)
    beside = 2 * np.log(2 / (1 + np.abs(off)))
    prior = np.where(is_middle, _MIDDLE - np.abs(off) / 2 * (low or high), beside) + _NULL * is_null
    # A band that is lopsided about zero, or beside it as audio is, may be counted from there.
    share = _MIDDLE * (abs(zero - middle) > 2 * _TUNING_ERROR)
    near = -(((centres - zero) / _TUNING_ERROR) ** 2) / 2 - math.log(2.5 * _TUNING_ERROR)
    near += _LOPSIDED * share * (band[0] < zero < band[-1])
    near[np.abs(centres - zero) < _ON_ZERO] = share + _ZERO_BONUS
    return np.where(is_whole, np.logaddexp(prior, near), np.where(off == 0, _BETWEEN, -np.inf))


def weigh_centres(
    spectra: Array, band: Array, bodies: Array, noise: float, nulls: list[int], zero: float | None
) -> Centre:
    """Return the likeliest centre of (blocks, bins) spectra, whose carriers are those of `band`.

    `bodies` is the time from each block to the next, and `zero` where the recording has its own.
    """
    centres = np.arange(-_FARTHEST, _FARTHEST + 0.5, 0.5)
    if zero is not None:
        centres = np.union1d(centres, round(zero) + np.arange(-_FARTHEST, _FARTHEST + 1))
    powers = squared(spectra.take(band, axis=1, mode="wrap"))
    levels = powers.mean(axis=0) + 1e-30
    scores = _custom(centres, band, levels, nulls, 0.0 if zero is None else zero)[:, None]
    # Each centre as it is, and with the 45° of π/4-DQPSK, which only cells on a ring can have.
    kurtosis = np.mean((powers / levels) ** 2 - 2 * np.minimum(noise / levels, 0.5))
    scores = scores + [0, _DIFFERENTIAL if kurtosis < _RING_KURTOSIS else -np.inf]
    rotations = 2 * np.pi * np.outer(centres, bodies)
    for order, steps in _steps(spectra, band, noise).items():
        left = np.einsum("cb,b->c", np.exp(-1j * order * rotations), steps)
        misses = np.angle(np.outer(left, np.exp([0, 0.25j * np.pi * order]))) / order
        scores -= np.minimum((misses / _SCATTER) ** 2 / 2, _MOST_EVIDENCE[order])
    odds = np.exp(scores - scores.max()).sum(axis=1)
    # Centres about which the blocks gain the same phase give the same cells, and count as one.
    gains = np.exp(2j * np.pi * centres * np.mean(bodies if len(bodies) else 1))
    alike = np.abs(np.angle(np.outer(gains, gains.conj()))) < 2 * _SCATTER
    best = alike[np.argmax(alike @ odds)]
    margin = math.log(odds[best].sum() / (odds[~best].sum() + 1e-30))
    return Centre(float(centres[np.argmax(odds * best)]), margin)
