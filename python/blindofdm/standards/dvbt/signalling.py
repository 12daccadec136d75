"""DVB-T's transmission parameter signalling (TPS): one differential bit in each block."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...waveform import MODULATIONS
from ..bits import number
from .cells import CYCLE, GUARDS, MODES, Mode

FRAME_BLOCKS, _FRAMES = 68, 4
_SYNC = 0b0011010111101110
_MOST_WRONG = 1  # of the 18 bits that are known beforehand
_MODULATIONS = {0: "qpsk", 1: "16qam", 2: "64qam"}
_CODE_RATES = dict(enumerate(["1/2", "2/3", "3/4", "5/6", "7/8"]))


@dataclass(frozen=True)
class DvbtParameters:
    """The prefix is 1/`guard` of the body. A `hierarchical` signal is not decoded."""

    mode: Mode
    guard: int
    modulation: str
    code_rate: str
    hierarchical: bool = False

    @property
    def block_bits(self) -> int:
        """Those that the inner code takes for one block."""
        top, bottom = map(int, self.code_rate.split("/"))
        return self.mode.data_cells * MODULATIONS[self.modulation].bits_per_symbol * top // bottom

    def as_dict(self) -> dict[str, str]:
        """Return it as text, such as "2k" and "1/32"."""
        shape = {"mode": self.mode.name, "guard": f"1/{self.guard}"}
        return shape | {"modulation": self.modulation, "code_rate": self.code_rate}

    def __str__(self) -> str:
        return f"{self.mode.name}, guard 1/{self.guard}, {self.modulation}, rate {self.code_rate}"


def _known_bits() -> Array:
    """Return a superframe's sync words and frame numbers, and -1 for the other bits."""
    bits = np.full((_FRAMES, FRAME_BLOCKS), -1)
    for frame, row in enumerate(bits):
        row[1:17] = (_SYNC >> np.arange(16)[::-1] ^ frame) & 1
        row[23:25] = divmod(frame, 2)
    return bits.ravel()


def read_signalling(
    spectra: Array, row: int, mode: Mode, guard: int
) -> tuple[DvbtParameters, int] | None:
    """Return the parameters, and the first block's place in its superframe.

    The (blocks, antennas, carriers) spectra hold one block more than a frame, and begin at this
    `row` of the pilots' cycle. So every bit comes once, though not all from one frame. The outer
    code then stands in for the signalling's own check.
    """
    steps = (spectra[1:] * spectra[:-1].conj()).sum(axis=1)
    common = steps[:, mode.continual].sum(axis=1)
    heard = (steps[:, mode.signalling].sum(axis=1) * common.conj()).real < 0
    firsts = np.arange(row, _FRAMES * FRAME_BLOCKS, CYCLE)
    expected = _known_bits().take(firsts[:, None] + 1 + np.arange(FRAME_BLOCKS), mode="wrap")
    wrong = np.sum(expected == ~heard, axis=1)
    first = int(firsts[wrong.argmin()])
    bits = np.roll(heard, first + 1)
    if wrong.min() > _MOST_WRONG or GUARDS[number(bits[36:38])] != guard:
        return None
    points, rate = _MODULATIONS.get(number(bits[25:27])), _CODE_RATES.get(number(bits[30:33]))
    if not (points and rate) or number(bits[38:40]) != MODES.index(mode):
        return None
    return DvbtParameters(mode, guard, points, rate, bool(bits[27:30].any())), first
