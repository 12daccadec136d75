"""`Burst`: what was demodulated."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..estimation.inferred.cells import CELL_KINDS, CONSTELLATIONS
from ..waveform import Waveform


@dataclass(frozen=True, eq=False)
class Burst:
    """One burst, or one piece of a long signal. docs/bursts.md describes the fields.

    `grid` and `cells` are (blocks, transmitters, carriers), and each of `cells` indexes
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
        return (self.cells > 0) & (self.cells <= len(CONSTELLATIONS))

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
        size = f"{self.blocks} blocks of {len(self.carriers)} carriers"
        return f"sample {self.first_sample}: {size} at {offset}, {found}"

    @cached_property
    def bits(self) -> Array:
        """The data cells' hard bits, in the grid's order. π/4-DQPSK gives those of each step."""
        grid, cells = self.grid, self.cells
        if self.differential:
            grid, cells = grid[1:] * grid[:-1].conj(), np.where(self.is_data[:-1], cells[1:], 0)
        labels, widths = np.zeros(cells.shape, np.uint8), np.zeros(cells.shape, np.uint8)
        for name, constellation in CONSTELLATIONS.items():
            chosen = cells == CELL_KINDS.index(name)
            values = grid[chosen]
            if name == "bpsk":  # it may lie on either axis
                values = values.real + values.imag
            widths[chosen] = constellation.bits_per_symbol
            labels[chosen] = constellation.labels(values) << (8 - constellation.bits_per_symbol)
        return np.unpackbits(labels.reshape(-1, 1), axis=1)[np.arange(8) < widths.reshape(-1, 1)]

    def as_dict(self) -> dict[str, Any]:
        """Return the figures, without the arrays, as plain numbers and strings."""
        names = "first_sample samples blocks modulation cfo cfo_hz evm_db doubtful reason continues"
        return {name: getattr(self, name) for name in names.split()} | {
            "body_length": 1 / self.spacing,
            "block_length": self.samples / self.blocks,
            "carriers": len(self.carriers),
            "transmitters": self.grid.shape[1],
        }
