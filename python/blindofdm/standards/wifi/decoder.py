"""`WifiDecoder`: samples in, checked frames out."""

from collections import Counter

import numpy as np

from ...acquisition.acquire import Acquirer
from ...acquisition.budget import Budget
from ...arrays import Array
from ...checks import real_number
from ...demodulation.demodulator import Demodulator, Finder
from ...demodulation.headed import GuardFinder, PreambleFinder
from ...dsp.hold import Waiting
from ...dsp.tuning import Tuning
from ...sync.front_end import FrontEnd
from ...waveform.cells import CellModel
from ..decoder import StandardDecoder
from .cells import LEGACY, LONG_TRAINING, pilot_cells
from .frames import WifiFrame
from .protocol import PREAMBLE_BLOCKS, WifiProtocol
from .rates import HEADER_RATE, SAMPLE_RATE, Rate


class WifiDecoder(StandardDecoder[list[WifiFrame]]):
    """Receives 802.11a/g, and 802.11n at 20 MHz with one stream. `push` samples, then `finish`.

    They come at any `sample_rate` that holds the channel, which lies `tune` hertz above their
    centre. Its `bandwidth` may also be 10e6 or 5e6, as in 802.11p. If it is `blind`,
    no training field is used. Frames that fail their check are returned only with `keep_failed`.
    """

    def __init__(
        self,
        sample_rate: float | None = None,
        *,
        tune: float = 0.0,
        bandwidth: float = SAMPLE_RATE,
        antennas: int = 1,
        blind: bool = False,
        keep_failed: bool = False,
    ) -> None:
        super().__init__(antennas)
        real_number("bandwidth", bandwidth, 1, 1e9)
        tuning = Tuning(bandwidth if sample_rate is None else sample_rate, bandwidth, tune)
        tuning.check_fits(LEGACY)
        self._front = front = FrontEnd(LEGACY, self.antennas, tuning, foreign=True)
        marks = pilot_cells(HEADER_RATE, 0, 1)
        if blind:  # the SIGNAL field's pilots are BPSK as its data is
            cells = CellModel(LEGACY.replace(pilot_carriers=()), training=marks)
        else:
            cells = CellModel(LEGACY, training=np.concatenate([LONG_TRAINING, marks]))
        budget = Budget(LEGACY, self.antennas, unlimited=True)
        self._demodulator = demodulator = Demodulator(Acquirer(cells, self.antennas), budget)
        self._finder: Finder = (
            GuardFinder(demodulator, front, PREAMBLE_BLOCKS)
            if blind
            else PreambleFinder(demodulator, front, len(LONG_TRAINING))
        )
        self._protocol, self._keep_failed = WifiProtocol(demodulator, front, blind), keep_failed
        self.rates: Counter[Rate] = Counter()
        """The frames so far that passed their check, at each rate."""
        self.failed = 0
        """Those that had a sound header, and did not."""

    @property
    def passed(self) -> int:
        """The frames so far that passed their check."""
        return sum(self.rates.values())

    @property
    def unsupported(self) -> Counter[str]:
        """The transmissions that were left out, by what they use: such as "LDPC" or "40 MHz"."""
        return self._protocol.unsupported

    def _receive(self) -> Waiting[None]:
        yield from self._demodulator.run(self._finder, self._protocol)

    def _feed(self, samples: Array | None) -> None:
        if samples is None:
            self._front.finish()
        else:
            self._front.push(samples)

    def _take(self) -> list[WifiFrame]:
        frames, self._protocol.frames = self._protocol.frames, []
        passed = [frame for frame in frames if frame.passed]
        self.rates.update(frame.rate for frame in passed)
        self.failed += len(frames) - len(passed)
        return frames if self._keep_failed else passed
