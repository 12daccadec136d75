"""`Burst`: what was demodulated."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..dsp.decisions import bit_ratios
from ..estimation.inferred.cells import CELL_KINDS, CONSTELLATIONS, DATA_KINDS
from ..waveform import Waveform

_WIDTHS = np.zeros(len(CELL_KINDS), np.uint8)
_WIDTHS[DATA_KINDS] = [one.bits_per_symbol for one in CONSTELLATIONS.values()]
_OTHER_AXIS = 8.0  # nats, by which a BPSK cell must prefer the axis that its block does not


def _on_own_axis(grid: Array, binary: Array, sinr: Array) -> Array:
    """Return BPSK cells as real ones. They may lie on either axis."""
    leaning = 2 * sinr * (np.abs(grid.real) - np.abs(grid.imag)) * binary
    usual = np.sign(leaning.sum(axis=-1, keepdims=True))
    return np.where(leaning + _OTHER_AXIS * usual >= 0, grid.real, grid.imag)


@dataclass(frozen=True, eq=False)
class Burst:
    """One burst, or one piece of a long signal. docs/bursts.md describes the fields.

    `grid`, `sinr` and `cells` are (blocks, transmitters, carriers), and each of `cells` indexes
    `CELL_KINDS`. `errors` is each cell's squared distance from its point, or NaN where it has none.
    `reason` says why the burst is doubtful.
    """

    grid: Array = field(repr=False)
    cells: Array = field(repr=False)
    errors: Array = field(repr=False)
    response: Array = field(repr=False)
    carriers: Array = field(repr=False)
    waveform: Waveform = field(repr=False)
    first_sample: int
    samples: int
    spacing: float
    cfo: float
    differential: bool = False
    continues: bool = False
    reason: str | None = None
    sample_rate: float | None = None
    sinr: Array = field(default_factory=lambda: np.ones(()), repr=False)
    ambiguity: int = 4
    block_ambiguity: bool = False
    first_row: int | None = None

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return len(self.grid)

    @property
    def doubtful(self) -> bool:
        """Whether the burst was not understood; `reason` says why."""
        return self.reason is not None

    @cached_property
    def is_data(self) -> Array:
        """Whether each cell belongs to a constellation, in the shape of `grid`."""
        return _WIDTHS[self.cells] > 0

    @cached_property
    def modulation(self) -> str | None:
        """The constellation that carries the most bits."""
        bits = {
            name: np.count_nonzero(self.cells == CELL_KINDS.index(name)) * one.bits_per_symbol
            for name, one in CONSTELLATIONS.items()
        }
        name = max(bits, key=bits.__getitem__) if any(bits.values()) else None
        return "pi/4-dqpsk" if self.differential and name == "qpsk" else name

    @cached_property
    def evm_db(self) -> float | None:
        """The mean squared distance of the data cells from their points."""
        errors = self.errors[self.is_data]
        return float(10 * np.log10(errors.mean() + 1e-20)) if len(errors) else None

    @property
    def cfo_hz(self) -> float | None:
        """The centre's offset in hertz, or None with no sample rate."""
        return self.sample_rate and self.cfo * self.spacing * self.sample_rate

    @property
    def edges(self) -> tuple[float, float]:
        """The band's lower and upper edge, in cycles a sample."""
        low, high = (self.carriers[[0, -1]] + self.cfo + [-0.5, 0.5]) * self.spacing
        return float(low), float(high)

    @property
    def summary(self) -> str:
        """One line for people."""
        offset = f"{self.cfo:+.3f} spacings" if self.cfo_hz is None else f"{self.cfo_hz:+.0f} Hz"
        found = f"doubtful: {self.reason}" if self.doubtful else f"{self.modulation}"
        found += "" if self.doubtful or self.evm_db is None else f", EVM {self.evm_db:.1f} dB"
        if self.block_ambiguity and not self.doubtful:
            found += "; the centre is a guess, so each block's rotation is ambiguous"
        size = f"{self.blocks} blocks of {len(self.carriers)} carriers"
        return f"sample {self.first_sample}: {size} at {offset}, {found}"

    @cached_property
    def soft_bits(self) -> Array:
        """Each of `bits` as a log-likelihood ratio in nats, positive for 1."""
        grid, cells, sinr = self.grid, self.cells, self.sinr + np.float32(1e-9)
        if self.differential:
            grid, cells = grid[1:] * grid[:-1].conj(), np.where(self.is_data[:-1], cells[1:], 0)
            sinr = 1 / (1 / sinr[1:] + 1 / sinr[:-1])
        widths = _WIDTHS[cells]
        firsts = np.cumsum(widths, dtype=np.int64).reshape(cells.shape) - widths
        soft = np.empty(int(widths.sum()), np.float32)
        for name, constellation in CONSTELLATIONS.items():
            if (chosen := cells == CELL_KINDS.index(name)).any():
                values = _on_own_axis(grid, chosen, sinr) if name == "bpsk" else grid
                places = firsts[chosen][:, None] + np.arange(constellation.bits_per_symbol)
                soft[places] = bit_ratios(values[chosen], sinr[chosen], constellation)
        return soft

    @cached_property
    def bits(self) -> Array:
        """The data cells' hard bits, in the grid's order. π/4-DQPSK gives those of each step."""
        return (self.soft_bits > 0).astype(np.uint8)

    def as_dict(self) -> dict[str, Any]:
        """Return the figures, without the arrays, as plain numbers and strings."""
        names = "first_sample samples blocks modulation cfo cfo_hz evm_db doubtful reason continues"
        names += " ambiguity block_ambiguity first_row"
        return {name: getattr(self, name) for name in names.split()} | {
            "body_length": 1 / self.spacing,
            "block_length": self.samples / self.blocks,
            "carriers": len(self.carriers),
            "transmitters": self.grid.shape[1],
        }
