"""Wi-Fi as a protocol: the SIGNAL field judges a fit, and says how to read what follows.

Each field that is decoded becomes training for the next. The payload's own cells then improve the
fit, and if its check fails, so do the cells that its likeliest bits would give.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ...acquisition.attempts import Attempt
from ...acquisition.blocks import Blocks
from ...acquisition.controller import Event, Judgement, Verdict
from ...acquisition.result import Acquisition
from ...acquisition.signal import Signal
from ...acquisition.training import acquire_trained
from ...arrays import Array
from ...demodulation.demodulator import Demodulator
from ...demodulation.grid import Grid, fitted_grid
from ...dsp.hold import Waiting
from ...dsp.statistics import squared
from ...packets.convolutional import TAIL_BITS
from ...sync.clock import delay_rotation
from ...sync.front_end import FrontEnd
from ...tracking.tracker import Track, Tracker
from ...waveform import Waveform
from . import fields
from .cells import HT_TRAINING, LEGACY, LONG_TRAINING, data_cells, decoded_bits, pilot_cells, pilots
from .fields import Header
from .frames import WifiFrame
from .rates import HEADER_RATE, SAMPLE_RATE, SERVICE_BYTES, Rate

PREAMBLE_BLOCKS = 4
_PERIOD = LEGACY.block_length
# Of a header's soft bits with its codeword. Random ones reach this in one case of 30, and the
# checks then leave one of those in ten. A header below it has no payload that could pass.
_LEAST_AGREEMENT = 0.85
_FITTED_BLOCKS = 32  # at most, beyond which a payload is tracked
_STEPS, _REFITS = 2, 2


@dataclass
class Transmission:
    """It begins at stream index `first`, and the search goes on from `end`."""

    first: int
    end: int
    header: Header
    frames: list[WifiFrame]

    @property
    def passed(self) -> int:
        return sum(frame.passed for frame in self.frames)


@dataclass
class _Payload:
    """Blocks at a `rate` that follow some of `training`, which begin at stream index `first`.

    `number` counts the blocks from the SIGNAL field to the payload, for the pilots. Without
    training, an `earlier` response may be known.
    """

    rate: Rate
    number: int
    first: int
    training: Array
    median_delay: float
    earlier: Array | None = None


class WifiProtocol:
    """Collects `frames`, those that fail too, and counts the `unsupported` by what they use.

    If it is `blind`, the preamble and 802.11n's training fields are never looked at.
    """

    def __init__(self, demodulator: Demodulator, front: FrontEnd, blind: bool) -> None:
        self._demodulator, self._front, self._blind = demodulator, front, blind
        self._training = LONG_TRAINING[:0] if blind else LONG_TRAINING
        self.frames: list[WifiFrame] = []
        self.unsupported: Counter[str] = Counter()

    def _blocks(
        self, like: Blocks, waveform: Waveform, first: int, count: int, delay: float
    ) -> Blocks:
        """Return blocks with the spur, the scale and the noise of those before."""
        samples = self._front.read(first, first + count * waveform.block_length)
        timing = replace(like.timing, start=0, median_delay=delay)
        return Blocks.cut(samples, waveform, timing, first, like.spur)

    def _fit_legacy(self, found: Acquisition, known: Array) -> Acquisition:
        blocks = found.blocks
        blocks = self._blocks(blocks, LEGACY, blocks.start, len(known), blocks.median_delay)
        return acquire_trained(blocks, found.cfo, known)

    def judge(
        self, found: Acquisition, signal: Signal, attempt: Attempt
    ) -> Waiting[Judgement[Transmission]]:
        lead = len(self._training)
        grid = fitted_grid(found).part(lead, lead + 1)
        bits, agreement = decoded_bits(HEADER_RATE, grid, fields.SIGNAL_BITS)
        if agreement < _LEAST_AGREEMENT or not (header := fields.signal_header(bits)):
            return Judgement(Verdict.REJECTED)
        first, end = int(grid.position) - PREAMBLE_BLOCKS * _PERIOD, int(grid.end)
        sent = data_cells(HEADER_RATE, bits) + pilot_cells(HEADER_RATE, 0, 1)
        known, blocks = np.concatenate([self._training, sent]), found.blocks
        assert header.rate
        payload = _Payload(header.rate, 1, blocks.start, known, blocks.median_delay)
        if header.rate == HEADER_RATE:  # which 802.11n states in place of its own
            yield from self._front.wait(end + 2 * _PERIOD)
            if heard := self._ht_signal(found, known):
                header, found = heard
                if header.rate is None:
                    return Judgement(Verdict.HOPELESS, Transmission(first, end, header, []))
                payload = self._ht_payload(found, header.rate)
        read = yield from self._read(found, payload, Transmission(first, end, header, []))
        return Judgement(Verdict.ACCEPTED if read.passed else Verdict.HOPELESS, read)

    def _ht_signal(self, found: Acquisition, known: Array) -> tuple[Header, Acquisition] | None:
        """Return the HT-SIG field, if it follows the `known` blocks, and the fit to them all."""
        marks = pilot_cells(HEADER_RATE, 1, 2)
        grid = fitted_grid(self._fit_legacy(found, np.concatenate([known, marks]))).part(-2)
        # Its BPSK lies on the imaginary axis.
        rotated = replace(grid, cells=grid.cells * -1j)
        bits, agreement = decoded_bits(HEADER_RATE, rotated, fields.HT_SIGNAL_BITS)
        if agreement < _LEAST_AGREEMENT or not (header := fields.ht_header(bits)):
            return None
        sent = 1j * data_cells(HEADER_RATE, bits) + marks
        return header, self._fit_legacy(found, np.concatenate([known, sent]))

    def _ht_payload(self, found: Acquisition, rate: Rate) -> _Payload:
        """A short training block comes first, and then a long one, both with the long guard."""
        blocks, waveform = found.blocks, rate.waveform
        delay = blocks.median_delay * waveform.guard_length / LEGACY.guard_length
        later = round(blocks.median_delay - delay)  # so that the paths keep their place in the guard
        delay, first = blocks.median_delay - later, blocks.start + (blocks.count + 2) * _PERIOD + later
        if not self._blind:
            return _Payload(rate, 3, first - waveform.block_length, HT_TRAINING, delay)
        # The four outer carriers are new, and the same power is spread over all.
        earlier = np.zeros((len(blocks.samples), len(waveform.used_carriers)), complex)
        moved = delay_rotation(np.array([-later / LEGACY.fft_size]), LEGACY.used_carriers)
        earlier[:, 2:-2] = found.fit.response[:, 0] * moved
        payload = self._blocks(blocks, waveform, first, 1, delay).spectra(found.cfo)[0]
        places = waveform.pilot_positions
        gain = np.sqrt(squared(payload[:, places]).sum() / squared(earlier[:, places]).sum())
        return _Payload(rate, 3, first, HT_TRAINING[:0], delay, earlier * gain)

    def _read(
        self, found: Acquisition, payload: _Payload, read: Transmission
    ) -> Waiting[Transmission]:
        rate, waveform, lead = payload.rate, payload.rate.waveform, len(payload.training)
        count, length = rate.blocks(read.header.length), read.header.length
        end = payload.first + (lead + count) * waveform.block_length
        yield from self._front.wait(end + _PERIOD)
        fitted = lead + min(count, _FITTED_BLOCKS)
        blocks = self._blocks(found.blocks, waveform, payload.first, fitted, payload.median_delay)
        marks = sent = pilot_cells(rate, payload.number, count)
        for refit in range(_REFITS + 1):
            known = np.concatenate([payload.training, sent])[:fitted]
            found = acquire_trained(blocks, found.cfo, known, steps=_STEPS, earlier=payload.earlier)
            grid = fitted_grid(found).part(lead)
            if count > _FITTED_BLOCKS:
                grid = self._tracked(found, payload, count, sent if refit else None)
            bits, _ = decoded_bits(rate, grid, 8 * (SERVICE_BYTES + length) + TAIL_BITS)
            frames = self._frames(fields.descrambled(bits, length), read, found)
            if not refit or sum(frame.passed for frame in frames) > read.passed:
                read.frames = frames
            if read.passed == len(read.frames):
                break
            sent = data_cells(rate, fields.padded(bits, count * rate.block_bits)) + marks
        # A header that nothing confirms may be false, and must not hide what follows it.
        return replace(read, end=end) if read.passed else read

    def _tracked(
        self, found: Acquisition, payload: _Payload, count: int, guide: Array | None
    ) -> Grid:
        waveform, start = payload.rate.waveform, found.state(len(payload.training))
        marks = pilots(payload.rate, payload.number, count)
        tracker = Tracker(waveform, start, self._demodulator.options, pilots=marks)
        track = Track.joined(tracker.run(self._front, count, guide=guide))
        return Grid(start.position, waveform.block_length, track.symbols, track.sinr)

    def _frames(self, data: bytes, read: Transmission, found: Acquisition) -> list[WifiFrame]:
        header, tuning, size = read.header, self._front.tuning, LEGACY.fft_size
        assert header.rate
        first, rate = max(read.first + found.blocks.median_delay, 0), tuning.link_rate or SAMPLE_RATE
        place = round(first * tuning.ratio), first / rate
        figures = found.state().snr_db(size), float(found.cfo) * rate / size
        return [
            WifiFrame(one, fields.passes_check(one), header.rate, *place, *figures, header.aggregated)
            for one in fields.mac_frames(data, header)
        ]

    def follow(self, accepted: Transmission) -> Waiting[int]:
        yield from ()
        self._demodulator.controller.notify(Event.PASSED if accepted.passed else Event.FAILED)
        self.frames += accepted.frames
        if accepted.header.unsupported:
            self.unsupported[accepted.header.unsupported] += 1
        return accepted.end
