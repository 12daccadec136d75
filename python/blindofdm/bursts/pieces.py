"""Labelled blocks: cut into bursts, judged, and turned into a `Burst`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..demodulation.grid import Grid
from ..dsp.hold import SampleHold
from ..dsp.statistics import spans_of, squared
from ..dsp.tuning import Tuning
from ..estimation.inferred.cells import CELL_KINDS, EXCEPTION, OTHER, QAM16, QAM256, QPSK, STEPS
from ..estimation.inferred.gains import block_kinds
from ..estimation.inferred.joining import SURE_MARGIN
from ..sync.symbol_clock import SymbolClock
from ..sync.timing import Timing
from ..tracking.inferred.channel import LOST_BLOCKS, LabelledCells
from ..tracking.inferred.tracker import SAME_OFFSET, InferringTracker
from ..tracking.inferred.window import SPIN_BLOCKS
from ..waveform import CellMap
from .doubts import doubt
from .mapping import mapped
from .result import Burst

FEWEST_BLOCKS = 4
IDLE_GAP = 16  # empty blocks that a signal may have within it, if it often has some
LEAST_RATIO = 0.15  # nats a cell, below which a fit is none
# Nats by which a centre must beat its rivals: to be trusted, and to be no guess.
_LIKELY_CENTRE, _SURE_CENTRE = 1.5, 5.0
_OWN_PHASES = 0.25  # of the blocks jump only where the system gives each a phase of its own
_PREAMBLE_JUMPS = 3  # that training blocks may cause
_UNUSUAL = 3.0  # deviations of a mean of squared errors
_EVEN_BLUR = 1 / 6  # the mean squared distance of cells that lie anywhere, in steps
_PILOT_SPACING = 6  # carriers, which is about the width of a deep fade
PARTING_BLOCKS, UNPARTED = 16, "too few blocks to part the transmitters"
_ONE_KIND = 0.97  # of the data cells; a fade may give a carrier another label
_FEW_PILOTS = 0.2  # of a block's cells
_NAMES: tuple[str, ...] = ("empty", "bpsk", "bpsk", "qpsk", "16qam", "64qam", "256qam", "8psk")
_NAMES += ("other", "other", "pilot")
_CODES = np.resize([CELL_KINDS.index(name) for name in _NAMES] + [0] * 5, 32).astype(np.uint8)
_PILOT, _OTHER, _PSK8 = map(CELL_KINDS.index, ("pilot", "other", "8psk"))


@dataclass(frozen=True)
class Piece:
    """Each transmitter's cells from the block at which `clock` stands.

    The `response` is (transmitters, carriers). `margin` is that of its channel. The cells of one
    that `spins` rotate steadily, although the guard shows no such offset.
    """

    clock: SymbolClock
    carriers: Array
    streams: list[LabelledCells]
    response: Array
    differential: bool = False
    continues: bool = False
    failure: str | None = None
    margin: float = math.inf
    spins: bool = False

    @property
    def blocks(self) -> int:
        return len(self.streams[0].grid)

    @property
    def silent(self) -> Array:
        return np.all([one.silent for one in self.streams], axis=0)

    def part(self, first: int, stop: int) -> "Piece":
        streams = [cells.part(first, stop) for cells in self.streams]
        return replace(self, clock=self.clock.after(first), streams=streams)

    def stretches(self, is_open: bool) -> Iterator[tuple[int, int]]:
        """Yield the (first, stop) of each understood transmission. If open, the last may go on."""
        silent, records = self.silent, np.stack([one.records for one in self.streams])
        if len(good := np.flatnonzero((records["good"] | records["mixed"]).any(axis=0))) == 0:
            return
        jumped = records["jumped"].any(axis=0)[good]
        jumped = jumped[1:] & (jumped.mean() < _OWN_PHASES)
        gaps, apart = np.diff(np.cumsum(silent)[good]), np.diff(good) - 1
        # Packets are solid. A cell with little to send leaves lone blocks between empty ones.
        idles = np.sum(np.diff(spans_of(~silent)[1:-1]) < FEWEST_BLOCKS) >= 2
        cuts = (gaps > (IDLE_GAP if idles else FEWEST_BLOCKS - 1)) | (apart >= LOST_BLOCKS)
        cuts |= jumped & ((gaps > 0) | (apart >= FEWEST_BLOCKS))
        parts = np.split(good, np.flatnonzero(cuts) + 1)
        parts = [part for part in parts if len(part) >= FEWEST_BLOCKS - 1]
        for part, following in zip(parts, [*(part[0] for part in parts[1:]), self.blocks]):
            tail = int(np.append(silent[part[-1] + 1 : following], True).argmax())
            stop = part[-1] + 1 + tail * (tail < FEWEST_BLOCKS)
            goes_on = is_open and following == self.blocks and self.blocks - stop < IDLE_GAP
            yield part[0], self.blocks if goes_on else stop

    @cached_property
    def misfit(self) -> str | None:
        """Why the cells show no one channel and constellation, or None."""
        if cause := self.failure or next(filter(None, map(doubt, self.streams)), None):
            return cause
        cell_map = self.clock.layout.waveform.cell_map
        if self.margin <= SURE_MARGIN and not (cell_map and _covers_band(cell_map)):
            return "beyond a fade, part of the band may be rotated against the rest"
        return None

    @property
    def centre_margin(self) -> float:
        """The nats for the blocks' rotations against each other. There are none if they spin."""
        layout, cells = self.clock.layout, self.streams[0]
        jumped = cells.records["jumped"][cells.good]
        spins = self.spins and self.blocks >= SPIN_BLOCKS
        spins |= jumped.sum() > max(_OWN_PHASES * len(jumped), _PREAMBLE_JUMPS)
        if self.differential:  # which only QPSK can be
            spins |= 2 * np.sum(cells.labels == QPSK) < np.count_nonzero(cells.points)
        return math.inf if layout.waveform.cell_map else 0.0 if spins else layout.centre_margin

    @property
    def _may_be_mixtures(self) -> bool:
        """In few blocks, only one sparse constellation throughout shows that streams are parted."""
        if len(self.streams) == 1:
            return False
        labels = np.stack([_public(one) for one in self.streams])
        shared = labels[:, (labels > 0).mean(axis=2).min(axis=0) > 0.5]
        counts = np.bincount(shared[(shared > 0) & (shared != _PILOT)], minlength=len(CELL_KINDS))
        sparse = max(counts[CELL_KINDS.index(name)] for name in ("bpsk", "qpsk"))
        return shared.shape[1] < PARTING_BLOCKS and not sparse > _ONE_KIND * counts.sum()

    @property
    def reason(self) -> str | None:
        """Why the cells are not to be trusted, or None."""
        if not self.misfit and self._may_be_mixtures:
            return UNPARTED
        if self.misfit or self.centre_margin > _LIKELY_CENTRE:
            return self.misfit
        return "each block's rotation against the last is ambiguous: no one centre explains it"

    @property
    def grid(self) -> Grid:
        """Its labels index `CELL_KINDS`. The antennas are combined, so its response has one."""
        cells = np.stack([one.grid for one in self.streams], axis=1)
        labels = np.stack([_public(one) for one in self.streams], axis=1)
        if (layout := self.clock.layout).fixed_band:
            labels[(labels > 0) & np.isin(self.carriers, layout.waveform.pilot_carriers)] = _PILOT
        sinr = np.stack([_measured_sinr(one) for one in self.streams], axis=1)
        ambiguity = 8 if 2 * np.sum(labels == _PSK8) > np.count_nonzero(labels) else 4
        place = self.clock.times(1)[0], self.clock.period
        return Grid(*place, cells, sinr, self.response[None], ambiguity, labels=labels)

    def burst(self, origin: int, tuning: Tuning, sample_rate: float | None) -> Burst:
        """The samples had this `tuning` from stream index `origin` on."""
        layout, grid = self.clock.layout, self.grid
        assert grid.labels is not None
        points = np.stack([one.points for one in self.streams], axis=1)
        errors = np.where(points != 0, squared(grid.cells - points), np.float32(np.nan))
        kept = np.isin(self.carriers, layout.waveform.used_carriers)
        kept |= (self.carriers != 0) & (not layout.fixed_band)
        spacing = 1 / (layout.size * tuning.ratio)
        burst = Burst(
            grid=grid.cells[..., kept],
            cells=grid.labels[..., kept],
            errors=errors[..., kept],
            response=self.response[:, kept],
            carriers=self.carriers[kept],
            waveform=layout.described,
            first_sample=origin + max(round(grid.position * tuning.ratio), 0),
            samples=round(self.blocks * grid.period * tuning.ratio),
            spacing=spacing,
            cfo=self.clock.cfo + tuning.cycles / spacing,
            differential=self.differential,
            continues=self.continues,
            reason=self.reason,
            sample_rate=sample_rate,
            sinr=grid.sinr[..., kept],
            ambiguity=grid.ambiguity,
            block_ambiguity=not self.misfit and self.centre_margin < _SURE_CENTRE,
        )
        cell_map = layout.waveform.cell_map
        return mapped(burst, cell_map) if cell_map and not self.failure else burst


def _covers_band(cell_map: CellMap) -> bool:
    """Tell whether the pilots lie so close that they show every carrier's rotation."""
    return bool(np.diff(spans_of(~cell_map.values.any(axis=0))).max(initial=0) < _PILOT_SPACING)


def _measured_sinr(cells: LabelledCells) -> Array:
    """Return the channel's, but lower in a block or a carrier whose errors noise cannot explain."""
    sinr, decided = cells.sinr.copy(), cells.points != 0
    errors = squared(cells.grid - cells.points) * decided
    # A poor carrier can pass for a denser QAM than its block's, some point of which is always near.
    dense = (cells.labels >= QAM16) & (cells.labels <= QAM256)
    dense &= cells.labels > block_kinds(cells.labels)[:, None]
    blurs = np.where(dense, errors / STEPS.take(cells.labels, mode="clip").clip(0.1) ** 2, 0)
    blurs = blurs.sum(axis=0) / (dense.sum(axis=0) + 1e-9)
    errors /= 1 - dense * np.minimum((blurs / _EVEN_BLUR) ** 4, 0.9).astype(np.float32)
    for axis in (1, 0):
        count = decided.sum(axis, keepdims=True) + 1e-9
        excess = np.sum(errors * sinr, axis, keepdims=True) / count
        sinr /= np.where(excess > 1 + _UNUSUAL / np.sqrt(count), excess, 1).astype(np.float32)
    return sinr


def _public(cells: LabelledCells) -> Array:
    """Return indices of `CELL_KINDS`. A few PSK cells among those of another kind are pilots."""
    labels, codes = cells.labels, _CODES[cells.labels]
    filled = cells.records["filled"][:, None]
    for name in ("bpsk", "qpsk"):
        chosen = codes == CELL_KINDS.index(name)
        if name == "qpsk":
            chosen &= labels >= EXCEPTION
        few = np.count_nonzero(chosen, axis=1)[:, None] < _FEW_PILOTS * filled
        codes[chosen & few] = _PILOT
    codes[~cells.good[:, None] & (codes > 0)] = _OTHER
    return codes


def tracked_piece(hold: SampleHold, tracker: InferringTracker, last: float) -> Piece | None:
    """Return the blocks up to the one at about the time `last`, or up to the loss of the signal."""
    clock, channel = tracker.clock, tracker.channel
    if (count := round((last - clock.time) / clock.period) + 1) < 1:
        return None
    response, cells = channel.response[None], tracker.read(hold, count)
    period = (tracker.clock.time - clock.time) / len(cells.grid)
    clock = replace(clock, period=period, cfo=tracker.cfo)
    known = clock, tracker.carriers, [cells], response, tracker.differential
    # Padding shows no offset to compare with.
    spins = abs(tracker.rotation) > SAME_OFFSET and clock.layout.waveform.guard == "cp"
    return Piece(*known, margin=channel.margin, spins=spins)


def unread_piece(hold: SampleHold, clock: SymbolClock, timing: Timing, count: int) -> Piece:
    """Return blocks that no channel explained, with only each carrier's level taken out."""
    carriers = clock.layout.band
    spectra = clock.spectra(hold, count, carriers)[:, 0]
    levels = np.sqrt(np.mean(np.abs(spectra) ** 2, axis=0)) + 1e-20
    cells = LabelledCells.blank(*spectra.shape)
    cells.grid[:], cells.labels[:] = spectra / levels, OTHER
    snr_db = 10 * math.log10(max(timing.snr, 1e-3))
    failure = (
        f"no channel puts the cells on a constellation; the guard shows an SNR of {snr_db:.0f} dB"
    )
    return Piece(clock, carriers, [cells], levels[None] + 0j, failure=failure)
