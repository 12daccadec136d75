"""Lay a waveform's map of cells over a grid. Its pilots show the place, centre and rotations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, product
from ..dsp.statistics import squared
from ..estimation.inferred.cells import CELL_KINDS, CONSTELLATIONS, DATA_KINDS
from ..sync.cfo.null_carriers import BLIND_RANGE
from ..waveform import Waveform
from ..waveform.cell_map import MARKS, CellMap
from .result import Burst

_EIGHTHS = np.exp(0.25j * np.pi * np.arange(8))  # the rotations that a blind fit may leave
_SCRAPS = 4  # blocks that may lie before a preamble
_MATCHED_BLOCKS = 256  # and as many as a frame has, if that is more
_MOST_SINR = 10  # that a pilot's vote has, so that a few strong carriers do not decide
# Nats by which the pilots must prefer a rotation or a place, which noise does once in 20,000.
_SURE = 10.0
_LEAST_MATCH = 0.8  # of the pilots' power. A wrong place gives about 0, and right ones 1
_MOST_SLIPS = 0.15  # for each voter. With more, any pilots could be made to fit
_MOST_UNLIKE = 0.3  # of the data cells may have been taken for another kind than the map's


class Match(NamedTuple):
    """The first block's number in the map, and each block's `rotations`.

    `margin` is the nats by which that beats any other account of the cells.
    """

    first: int
    rotations: Array
    score: float
    margin: float


def _match(cells: Array, weights: Array, cell_map: CellMap) -> Match:
    """Find where (blocks, used carriers) have the pilots, but for a steady rotation."""
    blocks = np.arange(min(len(cells), max(_MATCHED_BLOCKS, len(cell_map.rows))))
    firsts = np.arange(-_SCRAPS if cell_map.preamble else 0, len(cell_map.rows))
    rows = cell_map.rows_of(firsts[:, None] + blocks)
    by_row = product((cells * weights)[blocks], cell_map.values.conj().T)
    spins = _EIGHTHS[np.outer(blocks, np.arange(8)) % 8]
    # Each is the log-likelihood, but for a constant, of one place, spin and rotation.
    scores = 2 * (product(by_row[blocks, rows], spins.conj())[..., None] * _EIGHTHS.conj()).real
    place, spin, start = np.unravel_index(scores.argmax(), scores.shape)
    best = float(scores.max())
    # Another place that gives every block the same marks is no rival.
    kinds = np.unique(cell_map.marks, axis=0, return_inverse=True)[1].ravel()[rows]
    scores[(kinds == kinds[place]).all(axis=1), spin, start] = -np.inf
    rotations = _EIGHTHS[(start + spin * np.arange(len(cells))) % 8]
    return Match(int(firsts[place]), rotations, best, best - float(scores.max()))


def centre_shift(cells: Array, sinr: Array, waveform: Waveform) -> int:
    """Return the carriers by which the pilots lie above their places in (blocks, band) cells."""
    if not waveform.cell_map:
        return 0
    used, weights = waveform.used_carriers - waveform.used_carriers[0], sinr.clip(max=_MOST_SINR)
    scores = {}
    for shift in sorted(range(-BLIND_RANGE, BLIND_RANGE + 1), key=abs):
        places = (used + shift) % cells.shape[1]
        match = _match(cells[:, places], weights[:, places], waveform.cell_map)
        scores[shift] = match.score - _SURE * (shift != 0)
    return max(scores, key=scores.__getitem__)


def _slips(votes: Array, strengths: Array, symmetry: int) -> Array:
    """Return the rotation of each block or carrier, from the `votes` of those with pilots.

    Between two that differ, it changes at the weakest.
    """
    nearest = np.exp(2j * np.pi / symmetry * np.rint(np.angle(votes) * symmetry / (2 * np.pi)))
    sure = np.flatnonzero(2 * np.abs(votes) * (1 - np.cos(2 * np.pi / symmetry)) > _SURE)
    rotations = np.full(len(votes), nearest[sure[0]] if len(sure) else 1, np.complex64)
    changes = np.flatnonzero(np.abs(np.diff(nearest[sure])) > 0.1)
    for index in changes if len(changes) <= _MOST_SLIPS * len(sure) else ():
        before, after = sure[index : index + 2]
        rotations[before + 1 + strengths[before + 1 : after + 1].argmin() :] = nearest[after]
    return rotations


def _kinds(marks: Array, inferred: Array, modulation: str) -> Array:
    kinds = np.where(marks == "?", inferred, CELL_KINDS.index("pilot")).astype(np.uint8)
    for mark, name in (MARKS | {"d": modulation}).items():
        kinds[marks == mark] = CELL_KINDS.index(name)
    return kinds


def _errors(cells: Array, kinds: Array, pilots: Array) -> Array:
    points = np.where(pilots == 0, np.complex64(np.nan), pilots)
    for kind, constellation in zip(DATA_KINDS, CONSTELLATIONS.values()):
        points[kinds == kind] = constellation.nearest(cells[kinds == kind])
    return squared(cells - points)


def mapped(burst: Burst, cell_map: CellMap) -> Burst:
    """Return it with the map's kinds of cells and no rotation left, or else as doubtful."""
    cells, sinr, inferred = burst.grid[:, 0], burst.sinr[:, 0], burst.cells[:, 0]
    weights = sinr.clip(max=_MOST_SINR)
    match = _match(cells, weights, cell_map)
    rows = cell_map.rows_of(match.first + np.arange(len(cells)))
    pilots, cells = cell_map.values[rows], cells * match.rotations.conj()[:, None]
    votes, energy = cells * pilots.conj() * weights, np.sum(squared(pilots) * weights)
    symmetry = 8 if burst.modulation == "8psk" else 4
    by_carrier = _slips(votes.sum(axis=0), sinr.mean(axis=0), symmetry)
    by_block = _slips((votes * by_carrier.conj()).sum(axis=1), sinr.mean(axis=1), symmetry)
    slips = np.outer(by_block, by_carrier).conj()
    kinds = _kinds(cell_map.marks[rows], inferred, burst.waveform.modulation)
    stated = np.isin(kinds, DATA_KINDS) & burst.is_data[:, 0]
    if np.sum(votes * slips).real <= _LEAST_MATCH * energy or match.margin < _SURE:
        reason = "the pilots do not show where the cell map lies"
    elif np.sum(stated & (kinds != inferred)) > _MOST_UNLIKE * stated.sum():
        reason = f"the data are {burst.modulation}, unlike those of the cell map"
    else:
        cells = (cells * slips).astype(np.complex64)
        return replace(
            burst,
            grid=cells[:, None],
            errors=_errors(cells, kinds, pilots)[:, None],
            cells=kinds[:, None],
            response=burst.response * by_carrier * by_block[0] * match.rotations[0],
            ambiguity=1,
            differential=False,
            first_row=int(match.first if match.first < 0 else rows[0]),
        )
    return replace(burst, reason=burst.reason or reason)
