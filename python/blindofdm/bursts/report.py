"""One page on a recording's bursts, gathered in flat memory."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import fft

from ..analysis.plot import drawable
from ..arrays import Array, zero_non_finite
from ..estimation.inferred.cells import CELL_KINDS
from .result import Burst

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BINS, _COLUMNS = 128, 2048  # of the waterfall
_MOST_MARKS, _PLOTTED_CELLS = 2000, 20_000
_UNDERSTOOD, _DOUBTFUL = "#ffffff", "#ff3b30"
_COLOURS: tuple[str, ...] = (
    "#f2f2f2",
    "#56b4e9",
    "#0072b2",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#000000",
    "#999999",
)
_COLOURS += ("#d55e00",)


class Report:
    """Takes the samples and their bursts as they come. The burst with most data is shown in full.

    `first_sample` is the first one's index, and `centre` the bursts' zero in cycles a sample.
    """

    def __init__(self, sample_rate: float | None, first_sample: int = 0, centre: float = 0) -> None:
        self._rate, self._first, self._centre = sample_rate, first_sample, centre
        self._columns, self._rest = np.zeros((0, _BINS)), np.zeros(0, np.complex64)
        self._frames, self._width = 0, 1  # a column sums `_width` frames
        self._marks: list[tuple[int, int, float, float, bool]] = []
        self._shown: Burst | None = None
        self._count = self._doubtful = self._most = 0

    def add_samples(self, samples: Array) -> None:
        held = np.concatenate([self._rest, zero_non_finite(samples[0])])
        frames, self._rest = np.split(held, [len(held) // _BINS * _BINS])
        powers = np.abs(fft.fft(frames.reshape(-1, _BINS) * np.hanning(_BINS))) ** 2
        places = (self._frames + np.arange(len(powers))) // self._width
        self._frames += len(powers)
        missing = -(-self._frames // self._width) - len(self._columns)
        self._columns = np.pad(self._columns, ((0, missing), (0, 0)))
        if len(powers):
            firsts = np.flatnonzero(np.diff(places, prepend=-1))
            self._columns[places[firsts]] += np.add.reduceat(powers, firsts)
        while len(self._columns) > _COLUMNS:
            self._columns = np.add.reduceat(self._columns, np.arange(0, len(self._columns), 2))
            self._width *= 2

    def add_burst(self, burst: Burst) -> None:
        self._count, self._doubtful = self._count + 1, self._doubtful + burst.doubtful
        if len(self._marks) < _MOST_MARKS:
            low, high = (edge + self._centre for edge in burst.edges)
            self._marks.append((burst.first_sample, burst.samples, low, high, burst.doubtful))
        cells = 0 if burst.doubtful else np.count_nonzero(burst.is_data)
        if self._shown is None or cells > self._most:
            self._shown, self._most = burst, cells

    def figure(self, title: str = "") -> "Figure":
        """Return the page. No display is needed."""
        from matplotlib.figure import Figure

        layout: Any = [["waterfall"] * 3]
        if self._shown:
            layout += [["cloud", "cells", "cells"], ["channel", "by carrier", "by block"]]
        figure = Figure(figsize=(13, 3.4 * len(layout)), dpi=110, constrained_layout=True)
        counts = f"{self._count} burst{'s' * (self._count != 1)}, {self._doubtful} doubtful"
        figure.suptitle(f"{drawable(title)}: {counts}")
        panels: dict[Any, Any] = figure.subplot_mosaic(layout)
        self._waterfall(panels["waterfall"])
        if self._shown:
            _cloud(panels["cloud"], self._shown)
            _cells(panels["cells"], self._shown)
            _curves(panels, self._shown)
        return figure

    def _waterfall(self, axes: Any) -> None:
        from matplotlib.patches import Rectangle

        rate = self._rate or 1
        unit, name = (1e6, "MHz") if rate >= 1e6 else (1e3, "kHz") if self._rate else (1, "cycles")
        tick, span = (1e3 / rate if self._rate else 1), rate / unit
        if len(self._columns):
            levels = 10 * np.log10(fft.fftshift(self._columns, axes=1).T + 1e-30)
            stop = self._first + len(self._columns) * self._width * _BINS
            extent = self._first * tick, stop * tick, -span / 2, span / 2
            low, high = np.quantile(levels, [0.05, 0.999])
            style = {"aspect": "auto", "origin": "lower", "vmin": max(low, high - 60), "vmax": high}
            axes.imshow(levels, extent=extent, **style)
        for first, length, low, high, doubtful in self._marks:
            box = (first * tick, low * span), length * tick, (high - low) * span
            axes.add_patch(
                Rectangle(*box, fill=False, color=_DOUBTFUL if doubtful else _UNDERSTOOD)
            )
        axes.set(title="Bursts: understood in white, doubtful in red", ylabel=name)
        axes.set(xlabel="ms" if self._rate else "sample")


def _cloud(axes: Any, burst: Burst) -> None:
    step = burst.grid.size // _PLOTTED_CELLS + 1
    grid, cells = burst.grid.ravel()[::step], burst.cells.ravel()[::step]
    for kind in range(len(CELL_KINDS) - 1, 0, -1):
        chosen = grid[cells == kind]
        axes.plot(chosen.real, chosen.imag, ".", color=_COLOURS[kind], markersize=2, alpha=0.6)
    figures = "" if burst.evm_db is None else f": {burst.modulation}, EVM {burst.evm_db:.1f} dB"
    axes.set(title="Doubtful" if burst.doubtful else f"Constellation{figures}")
    axes.set(xlabel="I", ylabel="Q", xlim=(-1.7, 1.7), ylim=(-1.7, 1.7), aspect=1)
    axes.grid(alpha=0.3)


def _cells(axes: Any, burst: Burst) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    low, high = burst.carriers[[0, -1]]
    cells = np.zeros((high - low + 1, burst.blocks), np.uint8)
    cells[burst.carriers - low] = burst.cells[:, 0].T
    colours = {"cmap": ListedColormap(_COLOURS), "vmin": -0.5, "vmax": len(_COLOURS) - 0.5}
    extent = -0.5, burst.blocks - 0.5, low - 0.5, high + 0.5
    axes.imshow(
        cells, extent=extent, origin="lower", aspect="auto", interpolation="none", **colours
    )
    keys = [Patch(color=_COLOURS[kind], label=CELL_KINDS[kind]) for kind in np.unique(cells)]
    axes.legend(handles=keys, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    title = f"Cells of the burst at sample {burst.first_sample}"
    axes.set(title=title, xlabel="block", ylabel="carrier")


def _curves(panels: dict[Any, Any], burst: Burst) -> None:
    gains = np.abs(burst.response.T) ** 2 + 1e-30
    errors, data = np.where(burst.is_data, burst.errors, 0), burst.is_data
    with np.errstate(all="ignore"):
        by_carrier, by_block = (errors.sum(axis) / data.sum(axis) for axis in (0, 2))
        for name, title, x, label, powers in (
            ("channel", "Channel", burst.carriers, "carrier", gains / gains.max()),
            ("by carrier", "EVM by carrier", burst.carriers, "carrier", by_carrier.T),
            ("by block", "EVM by block", np.arange(burst.blocks), "block", by_block),
        ):
            panels[name].plot(x, 10 * np.log10(powers), ".-", markersize=3, linewidth=0.8)
            panels[name].set(title=title, xlabel=label, ylabel="dB")
            panels[name].grid(alpha=0.3)
