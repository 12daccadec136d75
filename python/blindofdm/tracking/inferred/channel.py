"""One stream's channel, learned from its cells as they are labelled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...dsp.delay_prior import DelayPrior
from ...dsp.smoothing import fitted_response
from ...dsp.statistics import squared
from ...estimation.inferred.cells import (
    EMPTY,
    EXCEPTION,
    FREE,
    OTHER,
    PSK8,
    QAM16,
    REGIONS,
    STEPS,
    likelihood_table,
)
from .loop import BLOCK_RECORD, JUMP_PRICE, LoopState, Sums, infer_blocks

LOST_BLOCKS = 24  # in a row that are not understood; two LTE subframes are fewer
_SHORTEST_GROUP, _FIRST_GROUP, _LONGEST_GROUP = 2, 8, 32  # blocks between updates of the response
_MEMORY = 0.5  # the weight that a group keeps in the next
# The share of the noise that a moving channel may add, and below which a group is lengthened.
_LAGGING, _STEADY = 0.25, 0.08
_OWN_ERROR = 1.3  # times the noise: what a carrier's fit to a group explains on a steady channel
# The cells that one carrier's noise level rests on, and the weight of the whole band's beside them.
_NOISE_CELLS, _BAND_WEIGHT = 100, 0.1
_OWN_KIND_MARGIN = 10.0  # nats by which a carrier's own kind must beat that of its regions
# Boosted pilots are at least this share of the cells and so many, at most this share of a block's,
# and scatter by up to this share of their size.
_PILOT_SHARE, _FEWEST_PILOTS, _MOST_PILOTS, _PILOT_SCATTER = 0.005, 12, 0.4, 0.12
# Nats a cell and shares of the cells and of the blocks, at which a fit needs no rival.
CLEAR_RATIO, _FEW_STRAYS, _MOST_BLOCKS = 0.6, 0.03, 0.75
# The median squared miss of a dense constellation, in steps (cells at random give 0.16), if it has
# this share of the points.
_BLUR, DENSE_SHARE = 0.075, 0.3
_JUDGED_CELLS = 20_000


class LabelledCells(NamedTuple):
    """A `BLOCK_RECORD` of each block, and (blocks, carriers) cells with what is inferred."""

    records: Array
    grid: Array
    labels: Array
    points: Array
    sinr: Array

    @classmethod
    def blank(cls, blocks: int, carriers: int) -> "LabelledCells":
        arrays = (np.zeros((blocks, carriers), kind) for kind in ("c8", "u1", "c8", "f4"))
        return cls(np.zeros(blocks, BLOCK_RECORD), *arrays)

    def part(self, first: int, stop: int) -> "LabelledCells":
        return LabelledCells(*(array[first:stop] for array in self))

    @property
    def good(self) -> Array:
        return self.records["good"]

    @property
    def silent(self) -> Array:
        return self.records["silent"]

    def ratio(self, good_only: bool = True) -> float:
        """Return how much likelier the filled cells are as labelled than as noise, in nats a cell.

        A fit to noise gains about a nat on each carrier and two in each block, which are taken off.
        """
        records = self.records[self.good] if good_only else self.records
        chance = self.grid.shape[1] + 2 * np.sum(~records["silent"])
        return float((records["ratio"].sum() - chance) / (records["filled"].sum() + 1))

    @property
    def is_blurred(self) -> bool:
        """Whether many cells are of a dense constellation, and lie nearly anywhere in it."""
        some = np.s_[:: self.grid.size // _JUDGED_CELLS + 1]
        labels, points = self.labels[some], self.points[some]
        dense = (labels >= QAM16) & (labels <= PSK8)
        blurs = squared(self.grid[some] - points)[dense] / STEPS[labels[dense]] ** 2
        return bool(
            len(blurs) > DENSE_SHARE * np.count_nonzero(points) and np.median(blurs) > _BLUR
        )

    @property
    def is_clear(self) -> bool:
        if self.ratio() <= CLEAR_RATIO or np.mean(self.good | self.silent) <= _MOST_BLOCKS:
            return False
        return bool(np.mean(self.labels[self.good] % EXCEPTION == OTHER) < _FEW_STRAYS)


def _averaged(new: Sums, old: Sums | None) -> Sums:
    return Sums(*(a + _MEMORY * b for a, b in zip(new, old))) if old else new


@dataclass
class InferredChannel:
    """The `response`, `noise` and own `kinds` of a band's adjacent carriers.

    `margin` is the nats by which the response beats any with part of the band rotated.
    """

    response: Array
    noise: Array
    prior: DelayPrior
    kinds: Array
    state: LoopState = LoopState()
    margin: float = 0.0
    pilot: complex = 0j
    group: int = _FIRST_GROUP
    failed_blocks: int = 0
    _sums: Sums | None = None

    @property
    def lost(self) -> bool:
        return self.failed_blocks >= LOST_BLOCKS

    def _label(
        self, spectra: Array, cells: LabelledCells, state: LoopState, predict: bool = True
    ) -> tuple[LoopState, Sums]:
        channel = self.response, self.noise, self.kinds, self.pilot, likelihood_table()
        found = infer_blocks(spectra, channel, tuple(map(float, state)), predict, cells[:4])
        np.outer(cells.records["gain"] ** 2, squared(self.response) / self.noise, cells.sinr)
        return found

    def _learn(self, sums: Sums) -> None:
        self._sums = sums
        if sums.decided.sum() < 4:
            return
        width = int(min(_NOISE_CELLS / sums.decided.mean(), 2 * len(sums.decided))) | 1
        error, count = ndimage.uniform_filter1d([sums.error, sums.decided], width, mode="constant")
        level = error.sum() / count.sum() + 1e-7 * np.mean(np.abs(self.response) ** 2)
        weight = _BAND_WEIGHT * count.mean()
        self.noise = (error.clip(0) + weight * level) / (count + weight)
        self.response = fitted_response(
            self.prior, sums.match / self.noise, sums.energy / self.noise
        )
        own = sums.votes[:, :REGIONS]
        apart = own.max(axis=1) > sums.votes[:, REGIONS] + _OWN_KIND_MARGIN
        # A carrier that is never filled stays empty, however weak the channel is thought to be.
        unused = (self.kinds == EMPTY) & (sums.energy == 0)
        self.kinds = np.where(unused, EMPTY, np.where(apart, own.argmax(axis=1), FREE)).astype("i1")

    def _find_pilot(self, cells: LabelledCells) -> None:
        """Take unexplained cells that gather at one point of an axis or a diagonal for pilots."""
        unexplained = cells.labels % EXCEPTION == OTHER
        few = unexplained.sum(axis=1) < _MOST_PILOTS * cells.records["filled"]
        strays = cells.grid[unexplained & (cells.good & few)[:, None]]
        if self.pilot or len(strays) < max(_PILOT_SHARE * cells.grid.size, _FEWEST_PILOTS):
            return
        for axis in (1, np.exp(0.25j * np.pi)):
            sizes = np.abs(strays[np.abs(np.angle((strays / axis) ** 4)) < 4 * _PILOT_SCATTER])
            if len(sizes) > len(strays) / 2:
                size = np.median(sizes)
                if np.mean(np.abs(sizes / size - 1) < _PILOT_SCATTER) > 0.6:
                    self.pilot = complex(size * axis)

    def _orient(self, spectra: Array) -> None:
        """Rotate by 45° if that fits better, which fourth powers cannot tell."""
        cells = LabelledCells.blank(*spectra.shape)

        def likelihood(state: LoopState) -> float:
            self._label(spectra, cells, state)
            return np.sum(cells.records["likelihood"] - JUMP_PRICE * cells.records["jumped"])

        rotated = self.state._replace(phase=self.state.phase + np.pi / 4)
        self.state = max(self.state, rotated, key=likelihood)

    def settle(self, spectra: Array, steps: int, orient: bool = False) -> LabelledCells:
        """Fit one unchanging response to the blocks, and leave the loop before the first."""
        cells = LabelledCells.blank(*spectra.shape)
        for step in range(steps + 1):
            if orient and step in (0, steps - 1):
                self._orient(spectra)
            sums = self._label(spectra, cells, self.state)[1]
            if step == steps or not cells.good.any():
                break
            gain = np.median(cells.records["gain"][cells.good])
            self._learn(sums._replace(match=sums.match * gain))
            if step:
                self._find_pilot(cells)
            self._fit_lines(cells)
        return cells

    def _fit_lines(self, cells: LabelledCells) -> None:
        """Start the loop on the lines that the blocks' phases and delays followed."""
        blocks, records = np.flatnonzero(cells.good), cells.records[cells.good]
        steady = (np.diff(blocks) < 4) & ~records["jumped"][1:]

        def line(values: Array, slope: float) -> tuple[float, float]:
            if steady.sum() > 2:
                slope = np.diff(values)[steady].sum() / np.diff(blocks)[steady].sum()
            return np.median((values - (blocks + 1) * slope)[: max(len(blocks) // 2, 8)]), slope

        phase, frequency = line(records["phase"], self.state.frequency)
        delay, drift = line(records["delay"], self.state.drift)
        self.state = self.state._replace(phase=phase, frequency=frequency, delay=delay, drift=drift)

    def track(self, spectra: Array) -> LabelledCells:
        """Label the blocks while the channel moves, up to their end or the loss of the signal."""
        cells, groups, first = LabelledCells.blank(*spectra.shape), [], 0
        while first < len(spectra) and not self.lost:
            stop = min(first + self.group, len(spectra))
            part = cells.part(first, stop)
            self.state, sums = self._label(spectra[first:stop], part, self.state)
            self.failed_blocks += stop - first
            if part.good.any():
                self.failed_blocks = int(part.good[::-1].argmax())
                self._adapt(sums)
                self._learn(_averaged(sums, self._sums))
            groups.append((spectra[first:stop], part, sums, self._sums or sums))
            first = stop
        # Where the channel moves, it pays to look at each group again with the later ones known.
        if len(groups) > 1 + first / (0.75 * _LONGEST_GROUP):
            smoother, later = replace(self), None
            for blocks, part, sums, earlier in groups[::-1]:
                smoother._learn(_averaged(earlier, later))
                smoother.state, _ = smoother._label(blocks, part, smoother.state, predict=False)
                later = _averaged(sums, later)
        return cells.part(0, first)

    def _adapt(self, sums: Sums) -> None:
        """Shorten the groups if the response lags behind the channel, and else lengthen them."""
        seen, lag = sums.decided > 0, 0.0
        carriers, cells = seen.sum(), sums.decided.sum()
        if cells - carriers >= carriers / 2:
            misses = np.abs(sums.match - sums.energy * self.response)[seen] ** 2
            explained = np.sum(misses / sums.energy[seen])
            noise = (sums.error.sum() - explained) / (cells - carriers) + 1e-20
            lag = (explained / noise - _OWN_ERROR * carriers) / cells
        if lag > _LAGGING:
            self.group = max(self.group // 2, _SHORTEST_GROUP)
        elif lag < _STEADY:
            self.group = min(2 * self.group, _LONGEST_GROUP)
