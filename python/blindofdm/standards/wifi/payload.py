"""A Wi-Fi payload's bits: fitted from what is known, and again from what was decoded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...acquisition.attempts import Conditions, Effort
from ...acquisition.blocks import Blocks
from ...acquisition.result import Acquisition
from ...acquisition.signal import Signal
from ...acquisition.training import ROUGH_CFO_ERROR, acquire_trained
from ...arrays import Array
from ...demodulation.demodulator import Demodulator
from ...demodulation.grid import Grid, fitted_grid
from ...dsp.statistics import squared
from ...packets.convolutional import TAIL_BITS
from ...sync.cfo import CfoEstimate
from ...sync.clock import delay_rotation
from ...sync.front_end import FrontEnd
from ...sync.timing import find_timing
from ...tracking.tracker import Track, Tracker
from .cells import HT_TRAINING, LEGACY, data_cells, decoded_bits, pilot_cells, pilots
from .fields import padded
from .rates import SERVICE_BYTES, Rate

_FITTED_BLOCKS = 32  # at most, beyond which a payload is tracked
_FEWEST_BLOCKS = 3  # whose guards can show anything
_BROKEN_OFF = 0.05  # of the header's power
# Each reading's steps of refinement on the data cells, and whether the next takes its bits as sent.
_READINGS = (0, False), (2, True), (2, True), (2, False)


@dataclass
class Payload:
    """So many bytes in `length`. They follow the `header`, whose fitted blocks are all `known`.

    If it is `blind`, 802.11n's training block is not used.
    """

    demodulator: Demodulator
    front: FrontEnd
    header: Acquisition
    known: Array
    rate: Rate
    length: int
    blind: bool

    def __post_init__(self) -> None:
        blocks, is_ht = self.header.blocks, self.rate.mcs is not None
        self._waveform, self._count = self.rate.waveform, self.rate.blocks(self.length)
        # In 802.11n a short and a long training block come between, both with the long guard.
        self._first = blocks.start + (len(self.known) + 2 * is_ht) * LEGACY.block_length
        self._number = 3 if is_ht else 1  # of the first block, counted from the SIGNAL field
        self._training = HT_TRAINING[: 1 - self.blind] if is_ht else self.known
        self.end = self._first + self._count * self._waveform.block_length

    def _ht_move(self) -> int:
        """Return how much later than the header's the payload's blocks are best cut.

        Its own guards tell best, since a header is often sent with a cyclic shift.
        """
        waveform, guard = self._waveform, self._waveform.guard_length
        stop = self._first + min(self._count, _FITTED_BLOCKS) * waveform.block_length
        if self._count >= _FEWEST_BLOCKS:
            timing = find_timing(self.front.read(self._first, stop + guard), waveform)
            move = (timing.start + guard) % waveform.block_length - guard
            if timing.found and move <= LEGACY.guard_length:
                return move
        return round(self.header.blocks.median_delay * (1 - guard / LEGACY.guard_length))

    def _blocks(self, move: int) -> Blocks:
        """Return the training and the first of the payload's blocks."""
        like, lead = self.header.blocks, len(self._training)
        # Guards overstate the noise if some blocks had none. A fit understates it, by under half.
        noise = min(like.noise_variance, 2 * self.header.fit.noise_variance) * like.timing.power
        delay = max(like.median_delay - move, 0)
        timing = replace(like.timing, median_delay=delay, noise_variance=noise)
        first = replace(like, start=self._first + move, timing=timing, waveform=self._waveform)
        return first.around(self.front, -lead, lead + min(self._count, _FITTED_BLOCKS))

    def _starts(self, blocks: Blocks, move: int) -> Iterator[Array | None]:
        """Yield each response to start from: none, the header's, or the payload's blind one."""
        if len(self._training):
            yield None
            return
        moved = delay_rotation(np.array([-move / LEGACY.fft_size]), LEGACY.used_carriers)
        yield np.pad(self.header.fit.response[:, 0] * moved, ((0, 0), (2, 2)))
        signal = Signal(self._waveform, blocks.start, Conditions(False, True))
        offset = CfoEstimate(self.header.cfo, ROUGH_CFO_ERROR, self.header.cfo_method)
        if blocks.count < _FEWEST_BLOCKS or np.median(squared(blocks.samples)) < _BROKEN_OFF:
            return
        if found := self.demodulator.acquirer.fit(blocks, Effort.SEARCH, offset, signal):
            yield found.fit.response[:, 0]

    def _tracked(self, found: Acquisition, guide: Array | None) -> Grid:
        start, marks = (
            found.state(len(self._training)),
            pilots(self.rate, self._number, self._count),
        )
        tracker = Tracker(self._waveform, start, self.demodulator.options, pilots=marks)
        track = Track.joined(tracker.run(self.front, self._count, guide=guide))
        return Grid(start.position, self._waveform.block_length, track.symbols, track.sinr)

    def readings(self) -> Iterator[tuple[Array, Acquisition]]:
        """Yield the scrambled bits and their fit, again and again while that may improve them."""
        rate, move = self.rate, 0 if self.rate.mcs is None else self._ht_move()
        blocks, marks = self._blocks(move), pilot_cells(rate, self._number, self._count)
        for earlier in self._starts(blocks, move):
            cfo, sent = self.header.cfo, marks
            for steps, feeds_back in _READINGS:
                known = np.concatenate([self._training, sent])[: blocks.count]
                found = acquire_trained(blocks, cfo, known, steps=steps, earlier=earlier)
                grid = fitted_grid(found).part(len(self._training))
                if self._count > _FITTED_BLOCKS:
                    grid = self._tracked(found, None if sent is marks else sent)
                bits, _ = decoded_bits(rate, grid, 8 * (SERVICE_BYTES + self.length) + TAIL_BITS)
                yield bits, found
                if feeds_back:
                    sent = data_cells(rate, padded(bits, self._count * rate.block_bits)) + marks
                    cfo, earlier = found.cfo, None
