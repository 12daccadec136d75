"""DVB-T as a protocol: its signalling judges a fit, and its pilots and packets keep the lock."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...acquisition.attempts import SHORT, Attempt
from ...acquisition.controller import Event, Judgement, Verdict
from ...acquisition.result import Acquisition, SignalState
from ...acquisition.signal import Signal
from ...acquisition.training import trained_drift, training_position
from ...arrays import Array
from ...demodulation.demodulator import Demodulator
from ...demodulation.finders import StreamFinder
from ...demodulation.grid import Grid
from ...dsp.hold import Waiting
from ...dsp.statistics import noise_level, squared
from ...sync.front_end import FrontEnd
from ...tracking.tracker import Track, Tracker
from ...waveform.cells import CellModel
from .cells import CYCLE, cell_model
from .coding import TransportDecoder
from .search import Shape
from .signalling import FRAME_BLOCKS, DvbtParameters, read_signalling

_LEAST_SNR = 0.5  # QPSK at rate 1/2 needs three times as much
_LOOK_BACK = 3 * SHORT  # blocks before a fit, in which the signal may have begun
_LONGEST_FADE = 16  # blocks without pilots, through which the lock is kept
_PRESENT = 0.5  # of the pilots' size: halfway from noise to the signal


@dataclass
class DvbtStatus:
    """What has been received so far. The figures are the latest, and None before the first lock.

    Each of the `locks` after the first follows a gap, whose packets are missing. `marked` packets
    were beyond correction. `cfo` is in carrier spacings, and `snr_db` over the used carriers.
    `spacing` is that of the carriers, in cycles a sample of the input.
    """

    parameters: DvbtParameters | None = None
    locked: bool = False
    locks: int = 0
    packets: int = 0
    marked: int = 0
    corrected_bytes: int = 0
    snr_db: float | None = None
    cfo: float | None = None
    spacing: float | None = None

    @property
    def complete(self) -> bool:
        """Whether there are packets, and none is marked or missing between them."""
        return bool(self.packets) and not self.marked and self.locks == 1

    def as_dict(self) -> dict[str, Any]:
        """Return it in plain types, with the parameters' fields among its own."""
        facts = dict(vars(self))
        parameters = facts.pop("parameters")
        return (parameters.as_dict() if parameters else {}) | facts


@dataclass
class _Start:
    """The signal's `state` at the block that has this `position` in its superframe."""

    parameters: DvbtParameters
    state: SignalState
    position: int
    cells: CellModel = field(init=False)

    def __post_init__(self) -> None:
        parameters = self.parameters
        self.cells = cell_model(parameters.mode, parameters.guard, parameters.modulation)


def _has_pilots(track: Track, position: int, parameters: DvbtParameters) -> Array:
    """Tell for each block, the first at this `position`, whether its pilots are there."""
    present = np.empty(len(track.symbols), bool)
    for first in range(CYCLE):
        sent = parameters.mode.training[(position + first) % CYCLE, 0].real
        places = np.flatnonzero(sent)
        cells, sinr = (part[first::CYCLE, 0, places] for part in track[:2])
        present[first::CYCLE] = np.sum(sinr * (cells.real / sent[places] - _PRESENT), axis=1) > 0
    return present


class DvbtProtocol:
    """Appends (packets, 188) bytes to `output`, and keeps the `status` up to date."""

    def __init__(
        self,
        demodulator: Demodulator,
        front: FrontEnd,
        shape: Shape,
        status: DvbtStatus,
        output: list[Array],
    ) -> None:
        self._demodulator, self._front, self._shape = demodulator, front, shape
        self._status, self._output, self._done_until = status, output, 0
        self._period = front.waveform.block_length
        self.finder = StreamFinder(demodulator, front, _LEAST_SNR)

    def judge(
        self, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[_Start]]:
        (mode, guard, _), count = self._shape, FRAME_BLOCKS + 1
        stop = found.blocks.start + count * self._period
        if (yield from self._front.wait(stop)) < stop - self._period // 2:
            return Judgement(Verdict.HOPELESS)
        spectra = found.blocks.around(self._front, 0, count).spectra(found.cfo, found.fit.drift)
        row = training_position(spectra, mode.training)
        if not (heard := read_signalling(spectra, row, mode, guard)):
            return Judgement(Verdict.REJECTED)
        parameters, position = heard
        self._status.parameters = parameters
        if parameters.hierarchical:
            return Judgement(Verdict.HOPELESS)
        state = found.state(fading=signal.conditions.fading)
        state.drift += trained_drift(spectra, mode.training, found.blocks.waveform)
        return Judgement(Verdict.ACCEPTED, _Start(parameters, state, position + found.middle))

    def _tracker(self, start: _Start, backward: bool) -> Tracker:
        cells, options = start.cells, self._demodulator.options
        known = cells.pilots, start.position, cells.training
        return Tracker(cells.waveform, start.state, options, backward, *known)

    def _earlier(self, start: _Start) -> list[Track]:
        """Return the blocks before the start, as far back as the signal and the samples go."""
        since = max(self._done_until, self._front.start, 0) - start.cells.waveform.guard_length
        count = min((start.state.position - since) // self._period, _LOOK_BACK)
        if count < 1:
            return []
        track = Track.joined(self._tracker(start, backward=True).run(self._front, count))
        present = _has_pilots(track, start.position - count, start.parameters)
        first = int(np.cumsum(np.r_[0, 2 * present - 1]).argmin())
        return [Track(*(part[first:] for part in track))]

    def follow(self, accepted: _Start) -> Waiting[int]:
        front, status, period = self._front, self._status, self._period
        status.locked, status.locks = True, status.locks + 1
        tracker, held = self._tracker(accepted, backward=False), self._earlier(accepted)
        position = accepted.position - sum(len(track.symbols) for track in held)
        decoder, last_passed, absent = TransportDecoder(accepted.parameters, position), position, 0
        while absent <= _LONGEST_FADE and position - last_passed < 2 * FRAME_BLOCKS:
            tracker.batch = min(tracker.batch, SHORT)
            stop = yield from front.wait(tracker.needed[1] + period // 2)
            # The blocks are cut a little early, or late where the paths are.
            whole = (stop - tracker.position + front.waveform.guard_length // 2) // period
            if whole < 1 or not tracker.healthy:
                break
            track = Track.joined(held + tracker.run(front, min(whole, tracker.batch)))
            # Blocks without pilots are held back, since they may lie after the signal's end.
            present = np.flatnonzero(_has_pilots(track, position, accepted.parameters))
            count = int(present[-1]) + 1 if len(present) else 0
            absent, position = len(track.symbols) - count, position + count
            held = [Track(*(part[count:] for part in track))] * bool(absent)
            grid = Grid(0, period, track.symbols[:count], track.sinr[:count])
            if self._hand_out(*decoder.push(grid)):
                last_passed = position
            if count:
                self._report(grid, position - count, tracker)
            self._done_until = tracker.position - absent * period
            front.release(self._done_until - period)
        self._hand_out(*decoder.finish())
        status.locked = False
        return max(self._done_until, accepted.state.position + period)

    def _hand_out(self, packets: Array, corrected: Array) -> bool:
        """Tell whether any packet has passed."""
        status, controller, failed = self._status, self._demodulator.controller, corrected < 0
        self._output.append(packets)
        status.packets, status.marked = (
            status.packets + len(packets),
            status.marked + int(failed.sum()),
        )
        status.corrected_bytes += int(corrected[~failed].sum())
        if passed := not failed.all():
            controller.restart()
        controller.notify(Event.PASSED if passed else Event.FAILED)
        return passed

    def _report(self, grid: Grid, position: int, tracker: Tracker) -> None:
        """Measure the noise on the pilots, since decisions on a dense constellation hide some."""
        sent = self._shape.mode.training[position % CYCLE]
        cells, sinr = (part[::CYCLE, sent != 0] for part in (grid.cells, grid.sinr))
        noise = noise_level(squared(cells - sent[sent != 0]) * sinr)
        self._status.snr_db = float(10 * np.log10(sinr.mean() / noise))
        self._status.cfo = float(tracker.cfo)
