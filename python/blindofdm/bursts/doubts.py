"""Why labelled cells are not to be trusted. Any cloud lies near some constellation's points."""

import numpy as np

from ..arrays import Array
from ..dsp.statistics import spans_of, squared
from ..estimation.inferred.cells import PSK8, QAM16, QAM64, QAM256, QPSK, STEPS
from ..sync.fourth_power import is_eight_phase
from ..tracking.inferred.channel import DENSE_SHARE, LabelledCells

# Nats a cell, below which a burst is doubtful. A QAM that noise has blurred into an even square
# still gains 0.3.
_SURE_RATIO = 0.35
_UNDERSTOOD = 0.6  # cells that a burst needs for each that is not understood
_JUDGED_CELLS = 20_000
_POINTS = {QAM16: 16, QAM64: 64, QAM256: 256, PSK8: 8}
# Of the points that random data would use, each at least this share as often as the usual one.
# Half is a sparser constellation, or 32-QAM.
_LEAST_USED, _RARE_POINT = 0.75, 0.2
_OFF_POINT = 0.09  # steps, by which the mean of a point's cells may miss it
# Noise is round. Errors along the circle of so many times those across it, and of this share of a
# step, are those of a finer PSK.
_ALONG_CIRCLE, _WIDE_ARC = 2.5, 0.16


def _misuses_points(cells: Array, points: Array, count: int, step: float) -> bool:
    """Tell whether the cells leave many points out, or gather beside them."""
    _, places, uses = np.unique(points, return_inverse=True, return_counts=True)
    misses, expected = (cells - points) / step, count * (1 - np.exp(-len(points) / count))
    sums = np.bincount(places, misses.real) + 1j * np.bincount(places, misses.imag)
    chance = (len(uses) + 3 * np.sqrt(len(uses))) * squared(misses).mean()
    beside = np.sum(squared(sums) / uses) - chance > _OFF_POINT**2 * len(points)
    return bool(beside or np.sum(uses > _RARE_POINT * len(points) / count) < _LEAST_USED * expected)


def _lie_on_arcs(cells: Array, points: Array, step: float) -> bool:
    misses = cells * points.conj() - 1
    along, across = np.median(np.abs([misses.imag, misses.real]), axis=1) ** 2
    return bool(along > _ALONG_CIRCLE * across and along > (_WIDE_ARC * step) ** 2 / 2)


def _wrong_shape(cells: LabelledCells) -> bool:
    """Tell whether a constellation that fills much of the burst is used as no data would use it."""
    _, grid, labels, points, _ = cells.part(0, _JUDGED_CELLS // cells.grid.shape[1] + 2)
    for kind in QPSK, *_POINTS:
        if (chosen := labels == kind).sum() <= DENSE_SHARE * np.count_nonzero(points):
            continue
        if kind in _POINTS and _misuses_points(
            grid[chosen], points[chosen], _POINTS[kind], STEPS[kind]
        ):
            return True
        if kind in (QPSK, PSK8) and _lie_on_arcs(grid[chosen], points[chosen], STEPS[kind]):
            return True
        # QPSK at a wrong delay or centre lies on 8-PSK's points too.
        if kind == PSK8 and not is_eight_phase(points * chosen):
            return True
    return False


def doubt(cells: LabelledCells) -> str | None:
    """Return the cause in words, or None."""
    ratios, filled = cells.records["ratio"], cells.records["filled"]
    if cells.records["mixed"].any():
        return "the antennas show more than one stream, and no fit parts them"
    # One stretch that is not understood may be a preamble. Many show a wrong picture.
    unread = [filled[first:stop].sum() for first, stop in spans_of(~cells.good)]
    understood = filled[cells.good].sum()
    if understood <= max(_UNDERSTOOD * sum(unread), 2 * (sum(unread) - max(unread, default=0))):
        return "too many blocks fit no constellation"
    usual = np.median(ratios[cells.good] / filled[cells.good])
    if cells.is_blurred or min(cells.ratio(), usual) < _SURE_RATIO:
        return "the points of the constellation do not stand apart from the noise"
    return "the cells have the shape of no known constellation" if _wrong_shape(cells) else None
