"""Wi-Fi as a protocol: the SIGNAL field judges a fit, and each decoded field trains the next."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ...acquisition.attempts import Attempt
from ...acquisition.controller import Event, Judgement, Verdict
from ...acquisition.result import Acquisition
from ...acquisition.signal import Signal
from ...acquisition.training import acquire_trained
from ...arrays import Array
from ...demodulation.demodulator import Demodulator
from ...demodulation.grid import Grid, fitted_grid
from ...dsp.hold import Waiting
from ...dsp.statistics import squared
from ...sync.front_end import FrontEnd
from . import fields
from .cells import LEGACY, LONG_TRAINING, data_cells, decoded_bits, pilot_cells
from .fields import Header
from .frames import WifiFrame
from .payload import Payload
from .rates import HEADER_RATE, SAMPLE_RATE

PREAMBLE_BLOCKS = 4
_PERIOD = LEGACY.block_length
# Of a header's soft bits with its codeword. Random ones give 0.7, and a header at -1 dB 0.9.
_LEAST_AGREEMENT = 0.8
# The nearest codeword to other cells has some four wrong, which leave 0.3 of the power unexplained.
_UNEXPLAINED, _NOISE_SCATTER = 0.1, 1.5


@dataclass
class Transmission:
    """Its frames, or what it uses that is `unsupported`. The search goes on from `end`."""

    end: int
    frames: list[WifiFrame]
    unsupported: str = ""

    @property
    def passed(self) -> int:
        return sum(frame.passed for frame in self.frames)


def _explains(grid: Grid, sent: Array) -> bool:
    """Tell whether a block is the `sent` one. Any word would suit one that is mostly empty."""
    errors, slack = squared(grid.cells - sent) * grid.sinr, _UNEXPLAINED * grid.sinr.mean()
    return bool(errors.mean() < _NOISE_SCATTER + slack and np.median(grid.sinr) > slack)


class WifiProtocol:
    """Collects `frames`, those that fail too, and counts the `unsupported` by what they use.

    If it is `blind`, the preamble and 802.11n's training fields are never looked at.
    """

    def __init__(self, demodulator: Demodulator, front: FrontEnd, blind: bool) -> None:
        self._demodulator, self._front, self._blind = demodulator, front, blind
        self._training = LONG_TRAINING[:0] if blind else LONG_TRAINING
        self._done_until = 0
        self.frames: list[WifiFrame] = []
        self.unsupported: Counter[str] = Counter()

    def _refitted(self, found: Acquisition, known: Array, steps: int = 0) -> Acquisition:
        blocks = replace(found.blocks, waveform=LEGACY).around(self._front, 0, len(known))
        return acquire_trained(blocks, found.cfo, known, steps=steps)

    def judge(
        self, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Transmission]]:
        grid = fitted_grid(found).part(len(self._training), len(self._training) + 1)
        if grid.position < self._done_until - _PERIOD / 2:
            return Judgement(Verdict.REJECTED)
        bits, agreement = decoded_bits(HEADER_RATE, grid, fields.SIGNAL_BITS)
        if agreement < _LEAST_AGREEMENT or not (header := fields.signal_header(bits)):
            return Judgement(Verdict.REJECTED)
        sent = data_cells(HEADER_RATE, bits) + pilot_cells(HEADER_RATE, 0, 1)
        known = np.concatenate([self._training, sent])
        if self._blind and not _explains(fitted_grid(self._refitted(found, known)), sent):
            return Judgement(Verdict.REJECTED)
        first, end = grid.position - PREAMBLE_BLOCKS * _PERIOD, int(grid.end)
        if header.rate == HEADER_RATE:  # which 802.11n states in place of its own
            yield from self._front.wait(end + 2 * _PERIOD)
            header, found, known = self._ht_signal(found, known) or (header, found, known)
        if header.rate is None:
            return Judgement(Verdict.HOPELESS, Transmission(end, [], header.unsupported))
        shape = header.rate, header.length, self._blind
        payload = Payload(self._demodulator, self._front, found, known, *shape)
        yield from self._front.wait(payload.end + _PERIOD)
        read = self._read(payload, header, first + found.blocks.median_delay)
        if read.passed:
            return Judgement(Verdict.ACCEPTED, read)
        # A header that nothing confirms may be false, and must not hide what follows it.
        return Judgement(Verdict.PLAUSIBLE, replace(read, end=end), agreement)

    def _ht_signal(
        self, found: Acquisition, known: Array
    ) -> tuple[Header, Acquisition, Array] | None:
        """Return the HT-SIG field if it follows the `known` blocks, with the fit and all cells."""
        marks = pilot_cells(HEADER_RATE, 1, 2)
        grid = fitted_grid(self._refitted(found, np.concatenate([known, marks]))).part(-2)
        rotated = replace(grid, cells=grid.cells * -1j)  # its BPSK lies on the imaginary axis
        bits, agreement = decoded_bits(HEADER_RATE, rotated, fields.HT_SIGNAL_BITS)
        if agreement < _LEAST_AGREEMENT or not (header := fields.ht_header(bits)):
            return None
        known = np.concatenate([known, 1j * data_cells(HEADER_RATE, bits) + marks])
        return header, self._refitted(found, known, steps=int(self._blind)), known

    def _read(self, payload: Payload, header: Header, first: float) -> Transmission:
        """Return the last reading in which most frames pass. They began at stream index `first`."""
        tuning, size, readings = self._front.tuning, LEGACY.fft_size, []
        rate, first = tuning.link_rate or SAMPLE_RATE, max(first, 0)
        for bits, found in payload.readings():
            place = payload.rate, round(first * tuning.ratio), first / rate
            figures = found.state().snr_db(size), float(found.cfo) * rate / size, header.aggregated
            data = fields.mac_frames(fields.descrambled(bits, header.length), header)
            frames = [WifiFrame(one, fields.passes_check(one), *place, *figures) for one in data]
            readings.append(Transmission(payload.end, frames))
            if readings[-1].passed == len(frames):
                break
        return max(reversed(readings), key=lambda one: one.passed)

    def follow(self, accepted: Transmission) -> Waiting[int]:
        yield from ()
        self._demodulator.controller.notify(Event.PASSED if accepted.passed else Event.FAILED)
        self.frames, self._done_until = self.frames + accepted.frames, accepted.end
        self.unsupported.update(filter(None, [accepted.unsupported]))
        return accepted.end
