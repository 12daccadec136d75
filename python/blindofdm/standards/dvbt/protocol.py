"""DVB-T as a protocol: its signalling judges a fit, and its pilots and packets keep the lock."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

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
from .cells import BOOST, CYCLE, Mode, cell_model
from .coding import TransportDecoder
from .search import Shape
from .signalling import FRAME_BLOCKS, DvbtParameters, read_signalling

_LEAST_SNR = 0.5  # QPSK at rate 1/2 needs three times as much
_LOOK_BACK = 3 * SHORT  # blocks before a fit, in which the signal may have begun
_LONGEST_FADE = 16  # blocks without pilots, through which the lock is kept
_LONGEST_FAILURE = 2 * FRAME_BLOCKS  # without a sound packet, after which a new fit may do better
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


class _Start(NamedTuple):
    """The signal's `state` at the block that has this `position` in its superframe."""

    parameters: DvbtParameters
    state: SignalState
    position: int


class _Pilots(NamedTuple):
    """Each block's pilots, divided by what was sent, and the `sinr` of their carriers."""

    gains: Array
    sinr: Array

    @classmethod
    def of(cls, track: Track, position: int, mode: Mode) -> "_Pilots":
        """The first block has this `position` in its superframe."""
        blocks = np.arange(len(track.symbols))
        places, sent = (part[(position + blocks) % CYCLE] for part in mode.pilots)
        places = places + mode.carriers * blocks[:, None]
        return cls(track.symbols.take(places) * (1 / sent), track.sinr.take(places))

    @property
    def present(self) -> Array:
        return np.sum(self.sinr * (self.gains.real - _PRESENT), axis=1) > 0

    def snr_db(self, stop: int) -> float:
        """Measure the noise before block `stop`. Decisions on a dense constellation hide some."""
        gains, sinr = (part[max(stop - CYCLE, 0) : stop] for part in self)
        return 10 * math.log10(sinr.mean() / noise_level(squared(BOOST * (gains - 1)) * sinr))


def _from_block(track: Track, first: int) -> Track:
    return Track(*(part[first:] for part in track))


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
        cells = cell_model(*self._shape[:2], start.parameters.modulation)
        known = cells.pilots, start.position, cells.training
        return Tracker(cells.waveform, start.state, self._demodulator.options, backward, *known)

    def _earlier(self, start: _Start) -> Track:
        """Return the blocks before the start, as far back as the signal and the samples go."""
        since = max(self._done_until, self._front.start, 0) - self._front.waveform.guard_length
        count = min(max((start.state.position - since) // self._period, 1), _LOOK_BACK)
        track = Track.joined(self._tracker(start, backward=True).run(self._front, count))
        present = _Pilots.of(track, start.position - count, self._shape.mode).present
        return _from_block(track, int(np.cumsum(np.r_[0, 2 * present - 1]).argmin()))

    def _next_blocks(self, tracker: Tracker) -> Waiting[list[Track]]:
        """Return a batch, what the samples still hold of one, or nothing."""
        front, period = self._front, self._period
        stop = yield from front.wait(tracker.needed[1] + period // 2)
        # The last block is cut a little late, where the paths are.
        whole = (stop - tracker.position + front.waveform.guard_length // 2) // period
        return tracker.run(front, min(whole, tracker.batch)) if tracker.healthy else []

    def follow(self, accepted: _Start) -> Waiting[int]:
        """Blocks without pilots are held back, since they may lie after the signal's end."""
        status, tracker, held = (
            self._status,
            self._tracker(accepted, False),
            self._earlier(accepted),
        )
        position = last_passed = accepted.position - len(held.symbols)
        decoder = TransportDecoder(accepted.parameters, position)
        status.locked, status.locks = True, status.locks + 1
        while tracks := (yield from self._next_blocks(tracker)):
            track = Track.joined([held, *tracks] if len(held.symbols) else tracks)
            pilots = _Pilots.of(track, position, self._shape.mode)
            if count := int(np.flatnonzero(pilots.present).max(initial=-1)) + 1:
                status.snr_db, status.cfo = pilots.snr_db(count), float(tracker.cfo)
            held, position = _from_block(track, count), position + count
            grid = Grid(0, self._period, track.symbols[:count], track.sinr[:count])
            last_passed = position if self._hand_out(*decoder.push(grid)) else last_passed
            self._done_until = tracker.position - len(held.symbols) * self._period
            self._front.release(self._done_until - self._period)
            if len(held.symbols) > _LONGEST_FADE or position - last_passed >= _LONGEST_FAILURE:
                break
        self._hand_out(*decoder.finish())
        status.locked = False
        return max(self._done_until, accepted.state.position + self._period)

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
