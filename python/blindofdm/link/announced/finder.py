"""Finds the headers of link format 3: at the edge of a burst, or anywhere in a longer signal."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...acquisition import budget
from ...acquisition.attempts import LONG, LONGEST, USUAL_FOR_METHOD
from ...acquisition.blocks import Blocks
from ...acquisition.controller import Event, State
from ...acquisition.signal import Announced, Signal
from ...arrays import Array
from ...demodulation.demodulator import Demodulator
from ...demodulation.finders import BurstFinder
from ...dsp.hold import Waiting
from ...dsp.separation import deconvolve
from ...packets.announcement import Heard, announcer
from ...packets.frame import Frame, frame_of, shortest_frame
from ...sync.cfo import CfoEstimate
from ...sync.detection import Detection
from ...sync.front_end import FrontEnd
from ...sync.presence import LEAST_STEP, steady_stretch
from ...sync.timing import find_timing

_LEAST_SNR = 0.1  # 4 dB below what the slowest mode needs
_LOOK_BACK = 128  # blocks of a faint signal, in which the detector may have missed it
_RIVALS = 4  # offsets, as the null carriers have ranked them
# The prices of a search at one offset, for each block: of OFDM, and of a single carrier.
_SEARCH, _SPREAD_SEARCH = 1, 60


@dataclass(kw_only=True)
class AnnouncedFrame(Announced):
    frame: Frame


class FrameFinder(BurstFinder):
    """Its signals begin with a header that has been read, and know their `frame` from it."""

    def __init__(
        self, demodulator: Demodulator, front: FrontEnd, on_quiet: Callable[[], None]
    ) -> None:
        super().__init__(demodulator, front, _LEAST_SNR, shortest_frame(front.waveform), on_quiet)
        self.detector.listen_for_faint()
        self._announcer, self._searched = announcer(front.waveform), 0
        self.unbroken_since = 0
        """Where the frames began that have followed each other up to the last one."""

    def detect(self, position: int) -> Waiting[Detection | None]:
        self._searched = position
        return super().detect(position)

    def open(self, seen: Detection) -> Waiting[Signal | None]:  # type: ignore[override]
        if not seen.faint:
            burst = yield from super().open(seen)
            if burst and (found := (yield from self._search(burst.opening, burst.opening))):
                return found
            if self._heard_until == self._next or self._front_changed:
                return None
        return (yield from self._open_long(seen))

    @property
    def _front_changed(self) -> bool:
        return self._demodulator.controller.state is State.SEARCHING

    def _open_long(self, seen: Detection) -> Waiting[Signal | None]:
        """Search a stretch that is long enough to time a weak signal, and what came before it."""
        front, waveform, period, first = self.front, self._waveform, self._period, seen.position
        length = max(self.detector.faint_window * 3 // 2, 2 * self._announcer.longest * period)
        stop = yield from front.wait(first + length)
        end = first + steady_stretch(front.read(first, stop), period, 0, LEAST_STEP)[1]
        overlap = self._announcer.longest * period * (end == first + length)
        self._next = max(end - overlap, first + period)
        if end - first < self._window or not self._buy(budget.COARSE_CHECK, first):
            return None
        timing = find_timing(samples := front.read(first, end), waveform)
        if not timing.found or timing.snr < _LEAST_SNR:
            return None
        self._conditions(timing)
        timed = Blocks.cut(samples, waveform, timing, first)
        origin = max(min(self._searched, first), first - _LOOK_BACK * period)
        earlier = max((timed.start - origin + period // 2) // period, 0)
        return (
            yield from self._search(timed, timed.around(front, -earlier, earlier + timed.count))
        )

    def _buy(self, price: int, position: int) -> bool:
        return self._demodulator.budget.buy(price, position, budget.ATTEMPT_RESERVE)

    def _search(self, timed: Blocks, blocks: Blocks) -> Waiting[Signal | None]:
        """Look for a header in `blocks`, at the offsets that the `timed` ones show."""
        waveform, acquirer, front = self._waveform, self._demodulator.acquirer, self.front
        conditions = self._conditions(timed.timing, brief=True, announced=True)
        offsets = acquirer.offsets(timed, Signal(waveform, timed.start, conditions, front))
        spread = waveform.precoder == "sc"
        for rank, offset in enumerate(offsets[: _RIVALS if len(waveform.null_carriers) else None]):
            price = blocks.count * (_SPREAD_SEARCH if spread else _SEARCH)
            if (rank or spread) and not self._buy(price, blocks.start):
                break
            heard, whole, mirrored = (self._read_spread if spread else self._read)(blocks, offset)
            if heard and mirrored:
                front.swap(offset.offset)
                self._demodulator.controller.notify(Event.FRONT_END_CHANGED)
                return None
            if heard:
                frame = frame_of(waveform, heard.mode, heard.length)
                yield from front.wait(
                    blocks.start + (heard.block + frame.header_blocks) * self._period
                )
                header = blocks.around(front, heard.block, frame.header_blocks)
                self._next = header.start + self._period
                signal = AnnouncedFrame(
                    frame.waveform,
                    header.start,
                    conditions,
                    front,
                    offset=replace(offset, offset=offset.offset + whole),
                    known=frame.header,
                    header=header,
                    length=frame.blocks,
                    frame=frame,
                )
                return (yield from self._with_estimate(signal))
        return None

    def _longest(self, blocks: Blocks) -> int:
        return self._announcer.enough(blocks.timing.snr)

    def _read(self, blocks: Blocks, offset: CfoEstimate) -> tuple[Heard | None, int, bool]:
        """Return the first header, the whole spacings that the offset lacks, and if it is mirrored."""
        spectra, longest = blocks.spectra(offset.offset), self._longest(blocks)
        if heard := self._announcer.find(spectra, blocks.count, longest):
            return heard, 0, False
        mirror = spectra.shape[-1] - 1 - self._waveform.data_positions
        return self._announcer.find(spectra, blocks.count, longest, mirror), 0, True

    def _read_spread(self, blocks: Blocks, offset: CfoEstimate) -> tuple[Heard | None, int, bool]:
        """Do the same for a single carrier, whose symbols come out blind at some cyclic shift."""
        waveform, longest = self._waveform, self._longest(blocks)
        symbols = deconvolve(blocks.spectra(offset.offset), waveform)[:, None]
        for shift in _outward(round(blocks.median_delay), waveform.guard_length):
            positions = (waveform.data_positions + shift) % symbols.shape[-1]
            if heard := self._announcer.find(symbols, blocks.count, longest, positions):
                sent = frame_of(waveform, heard.mode, heard.length).header[:, 0]
                received = np.roll(symbols[heard.block :, 0][: len(sent)], -shift, axis=-1)
                return heard, *_whole_offset(received, sent[: len(received)])
        return None, 0, False

    def _with_estimate(self, signal: AnnouncedFrame) -> Waiting[Signal]:
        """Have a chosen method estimate the channel, from the frames around this one too."""
        acquirer, front, period = self._demodulator.acquirer, self.front, self._period
        if abs(signal.first - self._heard_until) > period // 2:
            self.unbroken_since = signal.first
        if not acquirer.method_blocks or acquirer.estimates_given:
            return signal
        wanted = max(USUAL_FOR_METHOD, 2 * acquirer.method_blocks)
        since = max(self.unbroken_since, front.start, signal.first - LONGEST * period)
        earlier = round((signal.first - since) / period)
        count = max(wanted, earlier + min(signal.length, LONG))
        stop = yield from front.wait(signal.first + (count - earlier) * period)
        end = steady_stretch(front.read(signal.first, stop), period, 0, LEAST_STEP)[1]
        count = min(count, earlier + max(round(end / period), min(signal.length, LONG)))
        if count >= acquirer.method_blocks:
            acquirer.estimate(signal, signal.header.around(front, -earlier, count))
        return signal


def _outward(centre: int, reach: int) -> Iterator[int]:
    return (centre + step for step in sorted(range(-reach, reach + 1), key=abs))


def _whole_offset(received: Array, sent: Array) -> tuple[int, bool]:
    """Return the cycles by which spread symbols rotate within a block, and if they are conjugated."""
    matches = np.stack([received * sent.conj(), received * sent])
    mirrored, cycles = divmod(
        int((np.abs(fft.fft(matches)) ** 2).sum(axis=1).argmax()), sent.shape[1]
    )
    # Real symbols are their own conjugates, and a mirrored channel serves them as well.
    return cycles - sent.shape[1] * (2 * cycles >= sent.shape[1]), bool(
        mirrored and sent.imag.any()
    )
