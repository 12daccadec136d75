"""Link format 2, burst framing, as a protocol: a header judges the fit, and a packet follows.

A few blocks leave some carriers' rotations open. The header's code settles those across fades, its
decoded cells then each carrier's own, and a failed payload's bits what is still wrong.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..acquisition.alignment import find_alignments, still_aligned
from ..acquisition.attempts import Attempt, Effort
from ..acquisition.controller import Event, Judgement, Verdict
from ..acquisition.result import Acquisition, SignalState
from ..acquisition.signal import Burst, Signal
from ..arrays import Array
from ..demodulation.demodulator import Demodulator
from ..demodulation.finders import BurstFinder
from ..demodulation.grid import Grid, fitted_grid, fitted_trace, tracked_grid
from ..demodulation.lock import Lock
from ..dsp.hold import Waiting
from ..errors import InputError
from ..packets.burst_header import Header
from ..packets.format import Packet, Unpacker
from ..packets.layout import Link
from ..packets.sized import KEPT_LENGTHS, header_codec, header_symbols, sized_encoder
from ..sync.front_end import FrontEnd
from ..waveform.cells import CellModel
from .frames import FrameReader
from .margins import least_snr
from .report import Report

_EARLY_BLOCKS = 2  # of noise, that may come before the header of a signal that opens
_WRONG_CARRIER = 12.0  # a header cell's error in noise variances, which noise passes once in 10^5
_REFITS = 3


@dataclass
class Payload:
    """A burst, `found` and read to stream index `end`. One that broke off has no `grid`."""

    found: Acquisition
    state: SignalState
    end: int
    grid: Grid | None = None
    packet: Packet | None = None


def check_refinement(link: Link, refine: bool) -> bool:
    if link.format_version == 2 and not refine:
        raise InputError("burst framing needs refinement: a burst has too few pilots to do without")
    return refine


@lru_cache(maxsize=KEPT_LENGTHS)
def burst_format(link: Link, length: int) -> tuple[FrameReader, CellModel]:
    """Return the reader and the cells of a whole burst."""
    sized, header = sized_encoder(link, length).link, header_symbols(link, length)
    pilots = np.concatenate([header[..., link.waveform.pilot_positions].real, sized.pilots])
    return FrameReader(sized, header), CellModel(link.waveform, pilots)


def _transmitters(grid: Grid, link: Link) -> tuple[Array, Array]:
    """Return the stream and the rotation of each transmitter, as the payload's pilots say."""
    count = link.shortest_burst - link.header_blocks - _EARLY_BLOCKS
    firsts = range(link.header_blocks, link.header_blocks + _EARLY_BLOCKS + 1)
    parts = (grid.part(first, first + count) for first in firsts)
    alignments = (find_alignments(one.cells, one.sinr, link.cells, 1, 0)[0] for one in parts)
    best = max(alignments, key=lambda one: one.score)
    return best.streams, best.rotations[:, None]


def find_header(grid: Grid, link: Link, opens: bool) -> tuple[Header, Array | slice] | None:
    """Look for a header: at the start of a signal that `opens`, and else in any block.

    Its `factors` are for the grid's streams in the order that is returned too.
    """
    codec, waveform, cells, sinr = header_codec(link), link.waveform, grid.cells, grid.sinr[0]
    streams: Array | slice = np.s_[:]
    if waveform.transmitters > 1:
        streams, rotations = _transmitters(grid, link)
        cells, sinr = cells[:, streams] * rotations, sinr[streams]
    early = cells[: _EARLY_BLOCKS + link.header_blocks]
    header = codec.find(early, sinr) if opens else None
    if not header and opens and waveform.precoder == "ofdm" and waveform.transmitters == 1:
        header = codec.find(early, sinr, across_gaps=True)
    if not (header := header or codec.find(cells[:-1], sinr)):
        return None
    if waveform.transmitters > 1:
        header = header._replace(factors=header.factors * rotations)
    return header, streams


class BurstProtocol:
    """Each burst is taken by itself, since the next may be another sender's."""

    def __init__(
        self, link: Link, demodulator: Demodulator, front: FrontEnd, report: Report
    ) -> None:
        check_refinement(link, demodulator.acquirer.refine)
        self._link, self._demodulator, self._front, self._report = link, demodulator, front, report
        limits = least_snr(link, front.antennas), link.shortest_burst
        self.finder = BurstFinder(demodulator, front, *limits, report.unlock)
        self.unpacker = Unpacker(link.format_version)
        self._can_refit = link.waveform.precoder == "ofdm" and link.waveform.transmitters == 1

    def _is_mirrored(self, grid: Grid) -> bool:
        """Tell whether a header would show with I and Q swapped."""
        order = -1 if self._link.waveform.precoder == "ofdm" else 1
        mirrored = replace(
            grid, cells=grid.cells[..., ::order].conj(), sinr=grid.sinr[..., ::order]
        )
        if self._can_refit:
            early = mirrored.part(0, _EARLY_BLOCKS + self._link.header_blocks)
            return header_codec(self._link).find(early.cells, early.sinr[0]) is not None
        return find_header(mirrored, self._link, opens=False) is not None

    def judge(
        self, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Payload]]:
        assert isinstance(signal, Burst)
        opening, steady = signal.opening, attempt.first is None
        if steady:
            grid = fitted_grid(found)
        else:
            options = self._demodulator.options
            grid = tracked_grid(found, self._front, opening.start, opening.count, options)
        if not (heard := find_header(grid, self._link, signal.opens)):
            if self._is_mirrored(grid):
                self._front.swap(found.cfo)
                return Judgement(Verdict.FRONT_END_CHANGED)
            # Blocks that do not open a signal seldom hold a header, and get only one attempt.
            return Judgement(Verdict.REJECTED if signal.opens else Verdict.HOPELESS)
        header, streams = heard
        self._demodulator.evidence.known_cells = True
        found.reorder(streams, header.factors)
        first = header.block - (found.blocks.start - opening.start) // int(grid.period)
        payload = yield from self._read(found, first, header.length, steady)
        if payload.packet:
            return Judgement(Verdict.ACCEPTED, payload)
        if self._link.waveform.transmitters > 1:  # a better fit may part them better
            return Judgement(Verdict.PLAUSIBLE, payload, payload.end)
        # The header is right, so only a fit that follows a change can do better than this one.
        signal.conditions = signal.conditions._replace(marginal=True)
        followed = steady and self._was_followed(grid.part(header.block), payload, header.length)
        return Judgement(Verdict.HOPELESS if followed else Verdict.PLAUSIBLE, payload, payload.end)

    def _was_followed(self, fitted: Grid, payload: Payload, length: int) -> bool:
        """Tell whether only noise shows in the first fit, and the pilots hold to the end."""
        if payload.grid is None:
            return False
        half, cells = len(payload.grid.cells) // 2, burst_format(self._link, length)[1]
        later, fitted = payload.grid.part(half), fitted.part(0, cells.frame_blocks)
        aligned = still_aligned(later.cells, later.sinr, cells, half)
        return aligned and fitted.errs_as_noise(self._link.waveform)

    def _read(self, found: Acquisition, first: int, length: int, steady: bool) -> Waiting[Payload]:
        """Read a burst that begins at this block of the fit, which may lie before the fit."""
        reader, cells = burst_format(self._link, length)
        known, count = reader.header, cells.frame_blocks
        assert known is not None
        if not steady or first + count > found.blocks.count:
            if 0 <= first <= found.blocks.count - len(known) and self._misfits(found, first, known):
                found, first = found.refitted(first, found.blocks.count - first, known), 0
            return (yield from self._tracked(found, first, reader, cells, steady))

        end = found.blocks.start + (first + count) * self._link.waveform.block_length
        price, coded = Attempt(count, Effort.QUICK).price, self._link.fec != "none"
        for refits in range(_REFITS + 1):
            grid = fitted_grid(found).part(first, first + count)
            rows = reader.rows(grid)
            passed, packets = self.unpacker.unpack(rows.copy())
            if passed[0] or not self._can_refit:
                break
            hopeful = refits < (_REFITS if coded else self._misfits(found, first, known))
            if not (hopeful and self._demodulator.budget.buy(price * (1 + 2 * bool(refits)), end)):
                break
            cells_known = reader.cells(rows) if refits else known
            found, first = found.refitted(first, count, cells_known, min(refits, 1)), 0
        return Payload(found, found.state(), end, grid, packets[0])

    def _misfits(self, found: Acquisition, first: int, known: Array) -> bool:
        """Tell whether the header shows a carrier to be wrongly rotated, which a refit can mend."""
        header = fitted_grid(found).part(first, first + len(known))
        errors = np.abs(header.cells - known) ** 2 * header.sinr
        return self._can_refit and bool(errors.max() > _WRONG_CARRIER)

    def _tracked(
        self, found: Acquisition, first: int, reader: FrameReader, cells: CellModel, steady: bool
    ) -> Waiting[Payload]:
        block = first if steady else max(found.middle, first)
        start = found.state(min(block, found.blocks.count - 1), fading=not steady)
        position = (start.position - found.blocks.start) // cells.waveform.block_length - first
        payload = Payload(found, start, start.position)
        if not 0 <= position < cells.frame_blocks:
            return payload
        known = self._demodulator, self._front, cells, start, position, start.position
        lock = Lock(*known, frame_by_frame=True)
        while lock.tracker.healthy and lock.pilots_hold:
            # Another burst may have begun anywhere in a batch that fails.
            payload.end = lock.tracker.position
            yield from self._front.wait(lock.tracker.needed[1])
            if grid := lock.advance():
                packet = reader.read(lock, grid, self.unpacker).packets[0]
                state = lock.tracker.state() if packet else start
                return Payload(found, state, lock.tracker.position, grid, packet)
        return payload

    def follow(self, accepted: Payload) -> Waiting[int]:
        front, report, finder = self._front, self._report, self.finder
        self._demodulator.controller.notify(Event.PASSED if accepted.packet else Event.FAILED)
        end = finder.read_until(accepted.end, accepted.packet is not None)
        report.lock(accepted.found, accepted.state)
        if accepted.grid:
            report.observe(accepted.grid.cells[self._link.header_blocks :])
            if report.on_grid:
                traces = accepted.grid.traces or [fitted_trace(accepted.found)]
                report.on_grid(replace(accepted.grid, traces=traces), accepted.packet is not None)
        if accepted.packet:
            report.hand_out(accepted.packet, accepted.end)
            self._demodulator.budget.credit(accepted.end - accepted.found.blocks.start)
            front.settle()
        again = yield from finder.surveyed(end, accepted.packet is not None)
        return end if again is None else again
