"""Block by block under a fixed response: track gain, phase and delay, and label the cells."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from ...estimation.inferred.cells import (
    SCORES,
    Carriers,
    Decisions,
    label_block,
    likely_error,
    sinr_step,
)

_GOOD_RATIO = 0.1  # nats a cell, below which a block is not understood and teaches nothing
# A block that gains less than these nats a cell, or than this share of the last's, may have jumped.
_SUSPECT_RATIO, _SUSPECT_SHARE = 0.4, 0.85
# How far a block may differ from its prediction: in gain, in radians, and in radians at the edge.
_GAIN_SCATTER, _PHASE_SCATTER, _TILT_SCATTER = 0.03, 0.08, 0.04
_FREQUENCY_GAIN, _DRIFT_GAIN = 0.06, 0.03
JUMP_PRICE, _JUMP_ANGLE = 8.0, 0.3  # nats, for a gain or so many radians that were not predicted
_LEAST_GAIN, _MOST_GAIN = 0.25, 8.0
# The most SINR that is believed: in a trial, which may be a little off, in a cell's weight for its
# block's level, and by the table of likelihoods.
_PULL_IN_SINR, _LEVEL_SINR, _TABLE_SINR = 200.0, 30.0, 4000.0
_EMPTY_SHARE, _EMPTY_SNR = 0.02, 4.0  # a cell under this share of the power, or this SNR, is empty
_SILENT_SHARE = 0.04  # of a block's cells, that may be strays while it counts as empty
_TRIED_CELLS = 160  # that choose a block's gain and phase

# `ratio` is the log-likelihood ratio of a block's `filled` cells against noise. A `mixed`
# block holds more than one stream.
_MEASURES = "gain", "phase", "delay", "likelihood", "ratio", "filled"
BLOCK_RECORD = np.dtype(
    [(name, float) for name in _MEASURES]
    + [(name, bool) for name in ("jumped", "good", "silent", "mixed")],
    align=True,
)


class LoopState(NamedTuple):
    """The last block, in radians. A delay is the phase that it adds at the band's upper edge.

    Each block adds `frequency` to the phase and `drift` to the delay. `ratio` is the last good
    block's nats a cell, and `jumps` the part of the phase that was not predicted.
    """

    phase: float = 0.0
    frequency: float = 0.0
    delay: float = 0.0
    drift: float = 0.0
    gain: float = 1.0
    ratio: float = math.inf
    jumps: float = 0.0


class Sums(NamedTuple):
    """For each carrier, over its decided cells. `votes` are the scores of each kind of region."""

    match: Array
    energy: Array
    error: Array
    decided: Array
    votes: Array


@compiled
def _correction(cells: Array, scale: complex, points: Array, sinr: Array) -> tuple[complex, float]:
    """Return the factor that the decisions ask of `scale`, and their tilt at the band's edge."""
    match, tilted, weight, lever, moment = 0j, 0j, 0.0, 0.0, 0.0
    middle = (len(cells) - 1) / 2
    for k in range(len(cells)):
        place = (k - middle) / middle
        term = cells[k] * points[k].conjugate() * sinr[k]
        energy = (points[k].real ** 2 + points[k].imag ** 2) * sinr[k]
        match, tilted = match + term, tilted + term * place
        weight, lever, moment = weight + energy, lever + energy * place, moment + energy * place**2
    if weight == 0:
        return 1 + 0j, 0.0
    error, centre = match * scale / weight, lever / weight
    tilt = ((tilted - match * centre) * scale / error).imag
    tilt /= moment - lever * centre + 0.5 / _TILT_SCATTER**2
    gain = 1 + (abs(error) - 1) * weight / (weight + 0.5 / _GAIN_SCATTER**2)
    angle = cmath.phase(error) * weight / (weight + 0.5 / _PHASE_SCATTER**2) - tilt * centre
    return cmath.rect(1 / gain, -angle), tilt


@compiled
def _own_gain_and_phase(cells: Array, sinr: Array) -> tuple[float, float]:
    """Return the level of the cells that stand out of the noise, and their phase modulo 90°."""
    powers = cells.real**2 + cells.imag**2
    least = _EMPTY_SHARE * np.sum(powers * sinr) / np.sum(sinr)
    fourth, power, count = 0j, 0.0, 1e-20
    for k in range(len(cells)):
        if powers[k] > least and powers[k] * sinr[k] > _EMPTY_SNR:
            weight = min(sinr[k], _LEVEL_SINR)
            fourth -= weight * (cells[k] * cells[k]) ** 2 / powers[k]
            power, count = power + weight * powers[k], count + weight
    return min(max(math.sqrt(power / count), _LEAST_GAIN), _MOST_GAIN), cmath.phase(fourth) / 4


@compiled
def _best_scale(block: Array, gain: float, jumps: float, carriers: Carriers) -> complex:
    """Choose between the predicted gain and phase, the channel's own gain, and the block's."""
    # An odd stride that is no multiple of 3 does not keep step with combs of pilots.
    stride = max(len(block) // _TRIED_CELLS, 1) | 1
    stride += 2 * (stride % 3 == 0)
    cells, sinr = block[::stride].copy(), carriers.sinr[::stride].copy()
    rows, kinds = carriers.rows[::stride].copy(), carriers.kinds[::stride].copy()
    sharp = Carriers(sinr, rows, kinds, carriers.pilot, carriers.table)
    rows = np.minimum(rows, sinr_step(_PULL_IN_SINR))
    blurred = Carriers(sinr, rows, kinds, carriers.pilot, carriers.table)
    scores = np.empty((len(cells), SCORES), np.float32)
    decisions = Decisions(scores, np.empty(len(cells), np.uint8), np.empty_like(cells))
    own, phase = _own_gain_and_phase(cells, sinr)
    # Of the four phases that fit, the one that undoes earlier jumps is likeliest.
    phase -= np.rint((phase + jumps) / (math.pi / 2)) * math.pi / 2
    best, most = 1 / gain + 0j, -np.inf
    for level, angle, price in (
        (gain, 0.0, 0.0),
        (1.0, 0.0, 0.0),
        (own, 0.0, JUMP_PRICE / 2),
        (own, phase, JUMP_PRICE),
        (own, -jumps, JUMP_PRICE / 2),
    ):
        scale = cmath.rect(1 / level, -angle)
        if most > -np.inf and abs(scale / best - 1) < _GAIN_SCATTER:
            continue
        label_block(cells, scale, blurred, decisions)
        scale *= _correction(cells, scale, decisions.points, sinr)[0]
        total = label_block(cells, scale, sharp, decisions)[0] - price
        if total > most:
            best, most = scale, total
    return best


@compiled
def _rotate(source: Array, factor: complex, tilt: float, target: Array) -> None:
    """Multiply by `factor` in the middle, and by `exp(-j tilt)` more at the upper edge."""
    factor, step = factor * cmath.rect(1.0, tilt), cmath.rect(1.0, -2 * tilt / (len(source) - 1))
    for k in range(len(source)):
        target[k] = source[k] * factor
        factor *= step


@compiled
def _fit_block(
    cells: Array, carriers: Carriers, state: LoopState, record: Any, row: Array, out: Decisions
) -> tuple[float, float]:
    """Label `cells`, which lack the phase and delay in `record`, and write them to `row`.

    Completes the record, and returns what it added to the phase and the delay.
    """
    scale = 1 / record["gain"] + 0j
    total, ratio, filled = label_block(cells, scale, carriers, out)
    if state.jumps or ratio <= max(_SUSPECT_SHARE * state.ratio, _SUSPECT_RATIO) * filled:
        other = _best_scale(cells, record["gain"], state.jumps, carriers)
        if abs(other / scale - 1) > _GAIN_SCATTER / 2:
            scale = other
            total, ratio, filled = label_block(cells, scale, carriers, out)
    factor, tilt = _correction(cells, scale, out.points, carriers.sinr)
    # A correction of half the noise's power is enough to change labels.
    if (abs(factor - 1) ** 2 + tilt**2 / 3) * min(carriers.sinr.mean(), _TABLE_SINR) > 0.5:
        _rotate(cells, 1 + 0j, tilt, row)
        total, ratio, filled = label_block(row, scale * factor, carriers, out)
    record["likelihood"], record["ratio"], record["filled"] = total, ratio, filled
    record["silent"] = filled <= max(_SILENT_SHARE * len(cells), 2)
    record["good"] = ratio > _GOOD_RATIO * filled and not record["silent"]
    if not record["good"]:
        scale, factor, tilt = abs(scale) + 0j, 1 + 0j, 0.0
    _rotate(cells, scale * factor, tilt, row)
    record["jumped"] |= abs(cmath.phase(scale)) > _JUMP_ANGLE
    angle = -cmath.phase(scale * factor)
    record["gain"] = 1 / abs(scale * factor)
    record["phase"] += angle
    record["delay"] += tilt
    return angle, tilt


@compiled
def _next_state(state: LoopState, record: Any, angle: float, tilt: float) -> LoopState:
    """Return the state behind a block whose phase and delay missed by `angle` and `tilt`."""
    _, frequency, _, drift, gain, ratio, jumps = state
    if record["good"]:
        gain, ratio = record["gain"], record["ratio"] / record["filled"]
    if record["jumped"]:
        jumps = (jumps + angle) * (abs(jumps + angle) > _JUMP_ANGLE)
    else:
        frequency, drift = frequency + _FREQUENCY_GAIN * angle, drift + _DRIFT_GAIN * tilt
    return LoopState(record["phase"], frequency, record["delay"], drift, gain, ratio, jumps)


@compiled
def _accumulate(
    row: Array, decisions: Decisions, sinr: Array, power: np.float32, sums: Sums
) -> None:
    match, energy, error, decided, votes = sums
    for k, point in enumerate(decisions.points):
        for kind in range(votes.shape[1]):
            votes[k, kind] += decisions.scores[k, kind]
        if point != 0:
            match[k] += row[k] * point.conjugate() * power
            energy[k] += (point.real**2 + point.imag**2) * power
            error[k] += likely_error(row[k], point, decisions.labels[k], sinr[k] * power) * power
            decided[k] += 1


@compiled
def infer_blocks(
    spectra: Array, channel: tuple, start: tuple, predict: bool, out: tuple
) -> tuple[LoopState, Sums]:
    """Equalise (blocks, carriers) `spectra`, and fill the records, grid, labels and points `out`.

    Each block starts from the one before, or without `predict` from its own record. The arguments
    are plain tuples, which Numba takes in far sooner than named ones.
    """
    response, noise, kinds, pilot, table = channel
    state, (records, grid, labels, points) = LoopState(*start), out
    inverse, gains = (1 / response).astype(np.complex64), response.real**2 + response.imag**2
    sinr = (gains / noise).astype(np.float32)
    carriers = Carriers(sinr, np.array([sinr_step(one) for one in sinr]), kinds, pilot, table)
    cells, scores = np.empty_like(inverse), np.empty((len(sinr), SCORES), np.float32)
    match, totals = np.zeros_like(cells), np.zeros((3, len(sinr)), np.float32)
    sums = Sums(match, totals[0], totals[1], totals[2], np.zeros_like(scores))
    for block in range(len(spectra)):
        record, decisions = records[block], Decisions(scores, labels[block], points[block])
        if predict:
            record["gain"], record["phase"] = state.gain, state.phase + state.frequency
            record["delay"], record["jumped"] = state.delay + state.drift, False
        _rotate(spectra[block] * inverse, cmath.rect(1.0, -record["phase"]), record["delay"], cells)
        angle, tilt = _fit_block(cells, carriers, state, record, grid[block], decisions)
        state = _next_state(state, record, angle * predict, tilt * predict)
        if record["good"]:
            _accumulate(grid[block], decisions, sinr, np.float32(record["gain"] ** 2), sums)
    return state, Sums(match * response, sums.energy, sums.error * gains, sums.decided, sums.votes)
