"""Receive burst framing: find each burst, fit its channel, and let its header judge the fit."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft

from ..acquisition import budget
from ..acquisition.acquire import Acquirer
from ..acquisition.attempts import Attempt, Effort, is_clear
from ..acquisition.estimators import LONGEST_WINDOW
from ..acquisition.glance import all_bins
from ..acquisition.result import Blocks
from ..arrays import Array
from ..dsp.hold import Waiting
from ..errors import InputError
from ..sync.cfo import CfoEstimate, prefix, symbols
from ..sync.cfo.null_carriers import rank_offsets
from ..sync.clock import find_drift
from ..sync.detection import Detector
from ..sync.presence import guard_shares, steady_stretch
from ..sync.timing import Timing, find_timing
from ..waveform.framing import block_spectra, carrier_powers, shift_frequency
from .burst_reading import Heard, has_mirrored_header, hear, read_payload
from .lock import Shared
from .prospects import is_hopeless
from .report import Report
from .search import Sightings

_FITTED_BLOCKS = 24  # at most, beyond which a burst is tracked; a 96-byte one at rate 1/2 fits
_RIVAL_OFFSETS, _SEARCHED_OFFSETS = 4, 2  # that get a quick fit, and a full search
_MIXED = 1.7  # times the SNR of all blocks: that of the first ones, if the rest are another's
_ERASED = 0.5  # of a bin, below which a notch would make it pass for a null carrier
_BURST_REWARD = (
    1.3  # times the cheapest attempt, which leaves enough for a dear one in fifty bursts
)


class BurstReception:
    """Each burst is taken by itself, since the next may be another sender's."""

    def __init__(self, shared: Shared, acquirer: Acquirer, report: Report) -> None:
        if not acquirer.refine:
            raise InputError(
                "burst framing needs refinement: a burst has too few pilots to do without"
            )
        self._shared, self._front, self._acquirer, self._report = (
            shared,
            shared.front,
            acquirer,
            report,
        )
        self._link = link = shared.decoder.link
        self._period = link.waveform.block_length
        fitted = LONGEST_WINDOW // 2 if acquirer.chosen else _FITTED_BLOCKS
        self._fitted = max(fitted, link.shortest_burst + _FITTED_BLOCKS // 3)
        self._window = link.shortest_burst * self._period
        self._detector = Detector(self._front, self._front.survey_interval, link.shortest_burst)
        self._detector.on_quiet = report.unlock
        self.sightings = Sightings()
        self._heard_until = self._done_until = (
            0  # the ends of the last burst, and of the last packet
        )

    def receive(self) -> Waiting[None]:
        position = 0
        while seen := (yield from self._detector.find(position)):
            position = yield from self._take(seen.position, seen.fresh)
        self._report.unlock()

    def _take(self, position: int, fresh: bool, may_swap: bool = True) -> Waiting[int]:
        """Read the burst that shows in the window at `position`, and return where to go on."""
        front, period, shortest = self._front, self._period, self._link.shortest_burst
        origin = position - self._window // 2 * fresh
        if follows := origin <= self._heard_until <= position:
            origin = self._heard_until
        stop = yield from front.wait(position + self._window + (self._fitted + 2) * period)
        searched = position + self._window + 2 * period - origin
        begin, end = (
            origin + edge for edge in steady_stretch(front.read(origin, stop), period, searched)
        )
        at_least = position + self._window // 4
        if end - begin < (shortest - 2) * period:
            # It may be the echo of a strong burst, with a weak one behind.
            self._heard_until = max(end, origin + period)
            return self._heard_until
        # The margins are under a block, so the timing keeps the stretch's own blocks.
        first = begin - 5 * period // 8
        last = min(end + period // 2, first + (self._fitted + 1) * period, stop)
        samples, timing = self._one_sender(front.read(first, last))
        if timing.found:
            self.sightings.snr = max(self.sightings.snr or 0, timing.snr)
        if timing.found and not is_hopeless(timing.snr, self._link, front.antennas):
            blocks, opens = (
                Blocks.cut(samples, self._link.waveform, timing, first),
                follows or begin > origin,
            )
            orientation = front.orientation
            if heard := self._hear(blocks, timing, opens, may_swap):
                return (yield from self._read(heard, at_least))
            if front.orientation != orientation:
                return (yield from self._take(position, fresh, may_swap=False))
        # In a signal that goes on, the next window overlaps, so that no header is cut off.
        return max(end if end <= last else last - shortest * period, at_least)

    def _one_sender(self, samples: Array) -> tuple[Array, Timing]:
        """Return the samples and their timing, up to where another sender takes over."""
        waveform, period = self._link.waveform, self._period
        timing, length = find_timing(samples, waveform), self._window + period
        if is_clear(timing, waveform) or samples.shape[1] <= length:
            return samples, timing
        opening = find_timing(samples[:, :length], waveform)
        if not (opening.found and opening.snr > _MIXED * timing.snr):
            return samples, timing
        start = opening.start % period
        shares = guard_shares(samples[:, start:], waveform, opening)
        usual = float(np.median(shares[: self._link.shortest_burst]))
        blocks = int(np.cumsum(shares - usual / 2).argmax()) + 1
        return samples[:, : max(start + blocks * period + period // 2, length)], opening

    def _offsets(self, blocks: Blocks, timing: Timing) -> list[CfoEstimate]:
        """Return the plausible offsets. The timing has a prefix's fraction already."""
        waveform, notch = self._link.waveform, self._front.notch
        if (
            self._acquirer.offset.name != "auto"
            or waveform.guard != "cp"
            or not len(waveform.null_carriers)
        ):
            return self._acquirer.offsets(blocks)
        steady = shift_frequency(blocks.samples, -timing.cfo, waveform.fft_size)
        spectra = block_spectra(steady, all_bins(waveform))
        powers = fft.ifftshift(carrier_powers(spectra))
        if notch:
            powers[notch.carrier_gains(waveform.fft_size, timing.cfo) < _ERASED] = (
                np.median(powers) / 2
            )
        looks = spectra[..., 0].size
        # Echoes leave about half of each prefix clean.
        error = 1 / (math.pi * math.sqrt(2 * looks * waveform.guard_length * timing.snr))
        ranked = rank_offsets(powers, waveform, timing.cfo, looks)[:_RIVAL_OFFSETS]
        return [CfoEstimate(offset, error, f"{prefix.NAME}+{symbols.NAME}") for offset in ranked]

    def _attempts(
        self, blocks: Blocks, offsets: list[CfoEstimate]
    ) -> Iterator[tuple[Blocks, Effort, CfoEstimate, float]]:
        """Yield the blocks, effort, offset and clock drift of each attempt, the cheapest first."""
        waveform, shortest = self._link.waveform, self._link.shortest_burst
        efforts = [Effort.REFINED] * self._acquirer.chosen + [Effort.QUICK]
        yield from ((blocks, effort, offset, 0.0) for effort in efforts for offset in offsets)
        drift, count = 0.0, blocks.samples.shape[1] // self._period
        if waveform.precoder == "ofdm" and count > 8:
            steady = shift_frequency(blocks.samples, -offsets[0].offset, waveform.fft_size)
            drift = find_drift(
                block_spectra(steady, waveform)[..., waveform.data_positions], waveform
            )
        if drift:
            yield blocks, Effort.QUICK, offsets[0], drift
        # The channel may move fast.
        if count > shortest + 1:
            yield blocks.part(0, shortest, self._period), Effort.QUICK, offsets[0], drift
        yield from (
            (blocks, Effort.SEARCH, offset, drift) for offset in offsets[:_SEARCHED_OFFSETS]
        )

    def _hear(self, blocks: Blocks, timing: Timing, opens: bool, may_swap: bool) -> Heard | None:
        """Return the first fit that shows a header, or swap I and Q if one shows it mirrored.

        Blocks that do not `open` a signal seldom hold a header, and get only the first attempt.
        """
        front, purse, offsets = self._front, self._shared.budget, self._offsets(blocks, timing)
        reserve = 0 if opens else budget.BURST_RESERVE
        for part, effort, offset, drift in self._attempts(blocks, offsets) if offsets else ():
            price = budget.fit_price(Attempt(part.samples.shape[1] // self._period, effort))
            if not purse.buy(price, blocks.start, reserve):
                break
            reserve = budget.BURST_RESERVE
            intact = front.intact(offset.offset)
            if found := self._acquirer.fit(part, effort, offset, drift, intact):
                if heard := hear(found, self._link, intact, opens):
                    purse.reward(
                        round(_BURST_REWARD * budget.fit_price(Attempt(self._fitted, Effort.QUICK)))
                    )
                    return replace(heard, fading=part is not blocks)
                if may_swap and has_mirrored_header(found, self._link):
                    front.swap(offset.offset)
                    break
            if not opens:
                break
        return None

    def _read(self, heard: Heard, at_least: int) -> Waiting[int]:
        """Decode and report a burst's payload, and return where to go on."""
        front, report, self.sightings.pilots = self._front, self._report, True
        payload = yield from read_payload(heard, self._shared)
        self._heard_until = end = max(payload.end, at_least)
        report.lock(heard.found, payload.state)
        if payload.symbols is not None:
            report.observe(payload.symbols)
        if payload.packet:
            report.hand_out(payload.packet, payload.end)
            front.settle()
            self._done_until = end
            self._detector.begin(end)
        behind = end - front.survey_length
        due = (front.filtering or not payload.packet) and front.survey_is_due(behind)
        if due and (yield from front.survey(behind)):
            return max(self._done_until, end - front.survey_interval)
        return end
