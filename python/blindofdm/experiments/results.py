"""From the values of many trials to points with confidence intervals, a CSV file and a plot."""

import csv
import io
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np

from ..arrays import Array
from ..atomic import atomic_output

# What one trial gives: a value for each (panel title, curve name, x).
Values = Mapping[tuple[str, str, float], float]

_RESAMPLES = 400
_AVERAGES: dict[str, Callable[..., Array]] = {
    "mean": np.mean,
    "median": np.median,
    "root-mean": lambda values: np.sqrt(np.mean(values)),
}
_MARKERS = "osv^Dx+*<>"


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `average` is "mean", "median" or "root-mean", over the trials.

    `scale` is "log", "linear", or "db" to give the average in decibels.
    """

    title: str
    x_label: str
    y_label: str
    scale: str = "log"
    average: str = "mean"
    log_x: bool = False


@dataclass(frozen=True)
class Point:
    """An average over trials, with its 95% confidence interval from `low` to `high`."""

    panel: str
    curve: str
    x: float
    value: float
    low: float
    high: float


def summarise(results: Sequence[Values], panels: Sequence[Panel]) -> list[Point]:
    """Average each value over the trials that have it. The intervals come from a bootstrap."""
    by_title = {panel.title: panel for panel in panels}
    points = []
    for key in dict.fromkeys(key for values in results for key in values):
        panel = by_title[key[0]]
        average = _AVERAGES[panel.average]
        values = np.array([trial[key] for trial in results if key in trial], float)
        rng = np.random.default_rng(0)
        resampled = [average(rng.choice(values, len(values))) for _ in range(_RESAMPLES)]
        numbers = np.array([average(values), *np.percentile(resampled, (2.5, 97.5))])
        if panel.scale == "db":
            numbers = 10 * np.log10(np.maximum(numbers, 1e-40))
        points.append(Point(*key, *numbers.tolist()))
    return points


def save_csv(path: str | os.PathLike[str], points: Sequence[Point]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(Point))
    for point in points:
        writer.writerow(cell if isinstance(cell, str) else f"{cell:.6g}" for cell in astuple(point))
    with atomic_output(path) as file:
        file.write(text.getvalue().encode())


def _look(style: int) -> dict[str, Any]:
    marker, dashes = _MARKERS[style % len(_MARKERS)], "-" if style < 10 else "--"
    return {"color": f"C{style % 10}", "marker": marker, "linestyle": dashes, "markersize": 4}


def save_plot(
    path: str | os.PathLike[str], title: str, panels: Sequence[Panel], points: Sequence[Point]
) -> None:
    """Draw a PNG. A curve keeps its colour in all panels, and a band shows its interval."""
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    columns = len(panels) if len(panels) <= 3 else 2
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(4.4 * columns, 6.4), 3.6 * rows + 0.9), layout="constrained")
    figure.suptitle(title)
    styles = {name: n for n, name in enumerate(dict.fromkeys(point.curve for point in points))}
    drawn = set()
    for place, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        for curve, style in styles.items():
            own = [
                astuple(one)[2:] for one in points if (one.panel, one.curve) == (panel.title, curve)
            ]
            # A log axis has no place for a count of zero errors.
            own = sorted(row for row in own if panel.scale != "log" or row[1] > 0)
            if not own:
                continue
            x, value, low, high = np.array(own).T
            colour = _look(style)["color"]
            drawn.add(curve)
            axes.plot(x, value, **_look(style))
            low = np.where(low > 0, low, value / 10) if panel.scale == "log" else low
            axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
        axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
        if axes.lines:
            axes.set_yscale("log" if panel.scale == "log" else "linear")
            axes.set_xscale("log" if panel.log_x else "linear")
        axes.grid(alpha=0.3)
    handles = {
        curve if curve in drawn else f"{curve} (no errors)": Line2D([], [], **_look(style))
        for curve, style in styles.items()
    }
    if handles:
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False}
        figure.legend(handles.values(), handles, ncol=min(len(handles), columns + 2), **where)
    with atomic_output(path) as file:
        figure.savefig(file, format="png", dpi=80, bbox_inches="tight")
