"""The picture of an experiment's points."""

import io
import math
import os
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..atomic import atomic_output
from ..errors import InputError
from .results import Panel, Point, remarks

FORMATS = ("png", "pdf", "svg")

# A curve's name is "receiver" or "receiver, variant". These receivers have one colour everywhere.
COLOURS = {
    "known channel": "#000000",
    "bound": "#000000",
    "answering zero": "#7f7f7f",
    "pure noise": "#7f7f7f",
    "pilot-based": "#7f7f7f",
    "pilot-ls": "#7f7f7f",
    "blind": "#1f77b4",
    "auto": "#1f77b4",
    "finite-alphabet": "#1f77b4",
    "covariance-ml": "#4b0082",
    "cp-repetition": "#ff7f0e",
    "cp-block-matrix": "#2ca02c",
    "semi-blind": "#d62728",
    "grouping": "#9467bd",
    "zp-scm": "#17becf",
    "zp-subspace": "#e377c2",
    "Shin": "#8c564b",
    "Yu": "#bcbd22",
    "prefix subspace": "#ff7f0e",
    "prefix": "#b8860b",
    "null-carriers": "#006d5b",
    "esprit": "#c2185b",
    "esprit-ls": "#f4a582",
    "esprit-sls": "#66a61e",
    "covariance": "#4b0082",
}
_MARKERS = "osD^Px*<>h"
_DASHES = ("-", "--", ":", "-.")
_BOUND_DASHES = {"bound, semi-blind": "-.", "bound, known symbols": ":"}
_STRANGERS = ("#e000e0", "#00b080", "#8b4513")  # unlike all of those
_NOTE_WIDTH = 13  # characters in an inch
_EMPTY_RANGE = (1e-6, 1)  # of a log axis that has nothing to show


def _looks(curves: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Give each curve its style. Many unknown names, as of settings, get a gradient."""
    from matplotlib import colormaps

    families: dict[str, list[str]] = {}
    for curve in dict.fromkeys(curves):
        families.setdefault(curve.partition(", ")[0], []).append(curve)
    others = [name for name in families if name not in COLOURS]
    gradient = colormaps["viridis"](np.linspace(0, 0.9, len(others)))
    shades = _STRANGERS if len(others) <= len(_STRANGERS) else gradient
    colours = COLOURS | dict(zip(others, shades))
    looks = {
        curve: {
            "color": colours[name],
            "marker": _MARKERS[(place + variant) % len(_MARKERS)],
            "linestyle": _DASHES[variant % len(_DASHES)],
            "markersize": 4,
        }
        for place, (name, members) in enumerate(families.items())
        for variant, curve in enumerate(members)
    }
    for curve in families.get("bound", ()):
        dashes = _BOUND_DASHES.get(", ".join(curve.split(", ")[:2]), "--")
        looks[curve] |= {"marker": "", "linestyle": dashes, "linewidth": 1.1}
    return looks


def _draw_curve(axes: Any, points: Sequence[Point], look: dict[str, Any], log: bool) -> None:
    x, value, low, high = np.array(
        sorted((one.x, one.value, one.low, one.high) for one in points)
    ).T
    if log:
        # A gap, where a log axis has no place for a count of zero errors.
        value = np.where(value > 0, value, np.nan)
        low, high = np.where(low > 0, low, value / 10), np.where(value > 0, high, np.nan)
    axes.plot(x, value, **look)
    noted = np.isin(x, [one.x for one in points if one.note])
    axes.plot(x[noted], value[noted], "x", color=look["color"], markersize=10)
    if np.isfinite(value).sum() == 1:
        axes.plot(x, value, "_", color=look["color"], markersize=14 * (not look["marker"]))
        axes.plot([x, x], [low, high], color=look["color"], alpha=0.3, linewidth=4)
    else:
        axes.fill_between(x, low, high, color=look["color"], alpha=0.12, linewidth=0)


def _draw_panel(
    axes: Any, panel: Panel, points: Sequence[Point], looks: dict[str, dict[str, Any]]
) -> None:
    log = panel.scale == "log"
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(alpha=0.3)
    if panel.log_x:
        axes.set_xscale("log")
    if log:
        axes.set_yscale("log")
    if not any(one.value > 0 or one.high > 0 if log else np.isfinite(one.value) for one in points):
        text = "no errors" if any(one.value == 0 for one in points) else "no results"
        axes.text(0.5, 0.5, text, ha="center", transform=axes.transAxes)
        axes.set_ylim(*_EMPTY_RANGE)
    row, size = 0, 3
    for curve, look in looks.items():
        if own := [one for one in points if one.curve == curve]:
            _draw_curve(axes, own, look, log)
        limits = [(one.x, one.high) for one in own if log and one.value == 0 < one.high]
        if limits:
            size += 2  # so that those at one place all show
            axes.plot(*zip(*limits), "v", fillstyle="none", color=look["color"], markersize=size)
        if clean := [one.x for one in own if log and one.value == 0 and not one.high > 0]:
            row += 1
            mark = {"color": look["color"], "transform": axes.get_xaxis_transform()}
            axes.plot(clean, [0.025 * row] * len(clean), "v", fillstyle="none", **mark)
    places = sorted({one.x for one in points})
    if panel.log_x or len(places) == 1:
        axes.set_xticks(places, [f"{place:g}" for place in places])
        axes.set_xticks([], minor=True)
    if panel.baseline:
        axes.axhline(0, color="0.4", linewidth=0.8)


def picture_format(path: str | os.PathLike[str]) -> str:
    """Return the format that a name asks for, or refuse it. No extension means PNG."""
    extension = os.path.splitext(path)[1][1:].lower() or "png"
    if extension not in FORMATS:
        raise InputError(f"the figure {path} must end in .{', .'.join(FORMATS)}")
    return extension


def save_plot(
    path: str | os.PathLike[str], title: str, panels: Sequence[Panel], points: Sequence[Point]
) -> None:
    """Draw a PNG, PDF or SVG, as the name says. A band shows a curve's interval.

    A hollow triangle is a point with no errors, at the top of its interval. A cross is one with a
    note, which stands below the legend.
    """
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

    kind, notes = picture_format(path), remarks(points)
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(4.4 * columns, 6.4), 3.6 * rows + 0.9), layout="constrained")
    figure.suptitle(title)
    looks = _looks(point.curve for point in points)
    handles = {
        curve + " *" * (curve in notes): Line2D([], [], **look) for curve, look in looks.items()
    }
    for place, panel in enumerate(panels, 1):
        own = [point for point in points if point.panel == panel.title]
        _draw_panel(figure.add_subplot(rows, columns, place), panel, own, looks)
        if panel.scale == "log" and any(point.value == 0 for point in own):
            handles["no errors seen"] = Line2D(
                [], [], color="0.3", marker="v", fillstyle="none", ls=""
            )
    if handles:
        where = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "frameon": False}
        across = max(columns + 1, 3)
        figure.legend(handles.values(), handles, ncol=across, handlelength=3, **where)
        width, height = figure.get_size_inches()
        lines = [textwrap.fill(f"* {note}", int(_NOTE_WIDTH * width)) for note in notes.values()]
        below = -(0.25 + 0.22 * math.ceil(len(handles) / across)) / height
        if lines:  # a dollar sign would begin a formula
            figure.text(0.02, below, "\n".join(lines).replace("$", r"\$"), va="top", size=9)
    # Drawn in memory, so that a full disk is one plain error whatever the format.
    drawn = io.BytesIO()
    figure.savefig(drawn, format=kind, dpi=80, bbox_inches="tight")
    with atomic_output(path) as file:
        file.write(drawn.getbuffer())
