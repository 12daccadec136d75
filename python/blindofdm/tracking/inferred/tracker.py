"""Track a burst batch by batch, and move its symbol clock to what the loop learns."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...dsp.combining import combined, holds_several
from ...dsp.hold import SampleHold
from ...sync.symbol_clock import SymbolClock
from .channel import InferredChannel, LabelledCells
from .loop import LoopState

BATCH = 128  # blocks that are cut at once, in which a clock drifts by a sample or two in 10,000
SAME_OFFSET = 0.05  # spacings; a rotation of the cells beyond this is the transmitter's own


def dqpsk_rotation(first: int, count: int) -> Array:
    """Return the (blocks, 1) rotation that π/4-DQPSK adds to QPSK, from block `first` on."""
    return np.exp(0.25j * np.pi * ((first + np.arange(count)) % 2)).astype(np.complex64)[:, None]


@dataclass
class InferringTracker:
    """`clock` stands at the burst's next block. The `weights` combine its antennas.

    The blocks of a `differential` one rotate by 45° each, as in π/4-DQPSK. `noise` is the guard's.
    """

    clock: SymbolClock
    carriers: Array
    weights: Array
    channel: InferredChannel
    differential: bool
    noise: float
    _blocks: int = 0

    @property
    def rotation(self) -> float:
        """The cells' own, beyond what the guard's offset explains, in spacings."""
        cycles = float(self.channel.state.frequency) / (2 * np.pi)
        return cycles * self.clock.layout.size / self.clock.period

    @property
    def cfo(self) -> float:
        """The guard's offset, corrected by the cells' own rotation where that is near."""
        return self.clock.cfo + self.rotation * (abs(self.rotation) < SAME_OFFSET)

    def read(self, hold: SampleHold, count: int) -> LabelledCells:
        """Read so many blocks, or fewer if the signal is lost."""
        batches = []
        while count and not self.channel.lost:
            size = count if count < 1.5 * BATCH else BATCH
            heard = self.clock.spectra(hold, size, self.carriers)
            spectra = combined(heard, self.weights)
            rotation = dqpsk_rotation(self._blocks, size)
            cells = self.channel.track(spectra * rotation.conj() if self.differential else spectra)
            for array in (cells.grid, cells.points) if self.differential else ():
                array *= rotation[: len(array)]
            cells.records["mixed"] = holds_several(heard, self.noise)[: len(cells.grid)]
            batches.append(cells)
            self._advance(hold, len(cells.grid))
            count -= size
        return LabelledCells(*map(np.concatenate, zip(*batches))) if batches[1:] else batches[0]

    def _advance(self, hold: SampleHold, blocks: int) -> None:
        """Pass so many blocks, and hand the loop's delay and drift over to the clock."""
        state, size = self.channel.state, self.clock.layout.size
        middle, half = self.carriers.mean(), (len(self.carriers) - 1) / 2
        samples = -size / (2 * np.pi * half)  # for a radian at the band's edge
        clock = self.clock.after(blocks, (state.delay + state.drift) * samples)
        cfo = clock.cfo
        if blocks >= BATCH // 2:
            again, timing = clock.after(-BATCH // 2).retimed(hold, BATCH // 2)
            cfo = again.cfo if timing.found else cfo
        step = 2 * np.pi * (cfo - clock.cfo) * clock.period / size
        phase = state.phase - state.delay * middle / half + step
        frequency = state.frequency - state.drift * middle / half - step
        self.channel.state = LoopState(phase, frequency, gain=state.gain, ratio=state.ratio)
        self.clock = replace(clock, period=clock.period + state.drift * samples, cfo=cfo)
        self._blocks += blocks
