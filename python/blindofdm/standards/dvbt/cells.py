"""Where DVB-T's cells lie: its pilots, its signalling, and its data in the order of their bits."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...arrays import Array
from ...waveform import Waveform
from ...waveform.cells import CellModel
from ..bits import shift_register

GUARDS = (32, 16, 8, 4)  # the body's length over the prefix's, as the signalling numbers them
CYCLE = 4  # blocks, after which the scattered pilots repeat
BOOST = 4 / 3  # of the pilots
# Counted from the lowest carrier. In 8k they recur every 1,704 carriers.
_SPAN = 1704
_CONTINUAL = """
    0 48 54 87 141 156 192 201 255 279 282 333 432 450 483 525 531 618 636 714 759 765 780 804 873
    888 918 939 942 969 984 1050 1101 1107 1110 1137 1140 1146 1206 1269 1323 1377 1491 1683 1704
"""
_SIGNALLING = "34 50 209 346 413 569 595 688 790 901 1073 1219 1262 1286 1469 1594 1687"


@dataclass(frozen=True)
class Mode:
    """The symbol interleaver's register has these `taps`, and its bits go to these `wires`."""

    name: str
    size: int
    taps: tuple[int, ...]
    wires: tuple[int, ...]

    @property
    def carriers(self) -> int:
        return self.size // 2048 * _SPAN + 1

    @property
    def data_cells(self) -> int:
        """In a block."""
        return self.size // 2048 * 1512

    def _places(self, table: str) -> Array:
        firsts = np.arange(0, self.carriers - 1, _SPAN)
        return np.unique(np.add.outer(firsts, np.array(table.split(), int)))

    @cached_property
    def continual(self) -> Array:
        """The places of the pilots that every block has."""
        return self._places(_CONTINUAL)

    @cached_property
    def signalling(self) -> Array:
        """The places of the cells that tell the transmission's parameters (TPS)."""
        return self._places(_SIGNALLING)

    @cached_property
    def training(self) -> Array:
        """The continual and the scattered pilots of one cycle, as a `CellModel` takes them."""
        values = BOOST * (1 - 2.0 * shift_register([1] * 11, (9, 11), self.carriers))
        is_pilot = np.arange(self.carriers) % 12 == 3 * np.arange(CYCLE)[:, None]
        is_pilot[:, self.continual] = True
        return (values * is_pilot)[:, None].astype(np.complex64)

    @cached_property
    def pilots(self) -> tuple[Array, Array]:
        """The places and the values of those pilots, both (blocks of the cycle, pilots)."""
        places = np.nonzero(self.training[:, 0])[1].reshape(CYCLE, -1)
        return places, np.take_along_axis(self.training[:, 0].real, places, axis=1)

    @cached_property
    def _permutation(self) -> Array:
        registers, top = [0, 0, 1], len(self.wires) - 1
        while len(registers) < self.size:
            feedback = sum(registers[-1] >> tap for tap in self.taps) & 1
            registers.append(registers[-1] >> 1 | feedback << top)
        wired = sum((np.array(registers) >> bit & 1) << to for bit, to in enumerate(self.wires))
        places = wired + np.arange(self.size) % 2 * (self.size // 2)
        return places[places < self.data_cells]

    def data_places(self, row: int) -> Array:
        """Return those of a block of the cycle, in their order before the symbol interleaver."""
        places = np.setdiff1d(np.flatnonzero(self.training[row, 0] == 0), self.signalling)
        return places[np.argsort(self._permutation) if row % 2 else self._permutation]


MODES = (
    Mode("2k", 2048, (0, 3), (4, 3, 9, 6, 2, 8, 1, 5, 7, 0)),
    Mode("8k", 8192, (0, 1, 4, 6), (7, 1, 4, 2, 9, 6, 8, 10, 0, 3, 11, 5)),
)


@lru_cache(maxsize=8)
def cell_model(mode: Mode, guard: int, modulation: str = "qpsk") -> CellModel:
    """The signalling cells count as pilots of the value 0, since their signs are not known."""
    carriers = np.arange(mode.carriers) - mode.carriers // 2
    fixed = np.union1d(mode.continual, mode.signalling)
    used, pilots = carriers.tolist(), carriers[fixed].tolist()
    waveform = Waveform(mode.size, mode.size // guard, "cp", "ofdm", used, pilots, modulation)
    return CellModel(waveform, mode.training[..., fixed].real, training=mode.training)
