"""Gray-coded BPSK and square QAM of unit mean power."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Constellation:
    """Evenly spaced levels on the real axis (`axes` = 1) or on both axes (`axes` = 2).

    A label's high bits choose the real level and its low bits the imaginary one. On each axis the
    bits are the Gray code of the level's rank from the most negative, as in IEEE 802.11.
    """

    axes: int
    bits_per_axis: int

    @property
    def bits_per_symbol(self) -> int:
        """The bits that one point carries."""
        return self.axes * self.bits_per_axis

    @property
    def levels(self) -> int:
        """The number of levels on an axis."""
        return 1 << self.bits_per_axis

    @property
    def symmetry(self) -> int:
        """The number of rotations that map the constellation onto itself (m)."""
        return 2 * self.axes

    @cached_property
    def step(self) -> float:
        """The distance between neighbouring levels."""
        return float(np.sqrt(12 / (self.axes * (self.levels**2 - 1))))

    @cached_property
    def points(self) -> Array:
        """The points, indexed by label."""
        rank = np.arange(self.levels)
        axis = np.empty(self.levels)
        axis[rank ^ (rank >> 1)] = (rank - (self.levels - 1) / 2) * self.step
        points = axis + 0j if self.axes == 1 else (axis[:, None] + 1j * axis).ravel()
        points.flags.writeable = False
        return points

    def nearest(self, symbols: Array) -> Array:
        """Return the closest point to each symbol."""
        top = (self.levels - 1) / 2

        def on_axis(values: Array) -> Array:
            return np.clip(np.floor(values / self.step) + 0.5, -top, top) * self.step

        imaginary = on_axis(symbols.imag) if self.axes == 2 else 0
        return on_axis(symbols.real) + 1j * imaginary

    def labels(self, symbols: Array) -> Array:
        """Return the label of the closest point to each symbol."""

        def on_axis(values: Array) -> Array:
            rank = np.clip(np.floor(values / self.step) + self.levels // 2, 0, self.levels - 1)
            return rank.astype(np.uint8) ^ (rank.astype(np.uint8) >> 1)

        if self.axes == 1:
            return on_axis(symbols.real)
        return (on_axis(symbols.real) << self.bits_per_axis) | on_axis(symbols.imag)


class EightPsk:
    """Gray-coded around the circle, from the point at 1."""

    bits_per_symbol, step = 3, 2 * np.sin(np.pi / 8)
    points = np.exp(0.25j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]))

    def nearest(self, symbols: Array) -> Array:
        return np.exp(0.25j * np.pi * np.rint(np.angle(symbols) * 4 / np.pi))


MODULATIONS = {
    "bpsk": Constellation(axes=1, bits_per_axis=1),
    "qpsk": Constellation(axes=2, bits_per_axis=1),
    "16qam": Constellation(axes=2, bits_per_axis=2),
    "64qam": Constellation(axes=2, bits_per_axis=3),
}
