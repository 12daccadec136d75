"""The one-page plot of an analysis."""

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from .result import Analysis, Traces
from .summary import summary_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LINE, _MARK = "#1f5fa8", "#d9730d"


def drawable(title: str) -> str:
    """Return a file's name as Matplotlib can draw it. Bytes that are not UTF-8 count as Latin-1."""
    latin = re.sub("[\udc80-\udcff]", lambda byte: chr(ord(byte[0]) & 0xFF), title)
    return "".join(one if one.isprintable() else "?" for one in latin).replace("$", r"\$")


def analysis_figure(analysis: Analysis, title: str = "") -> "Figure":
    """Return a figure of the findings and the curves that they rest on. No display is needed."""
    from matplotlib.figure import Figure

    traces = analysis.traces
    assert traces is not None
    layout: Any = [["summary", "spectrum"], ["envelope", "lags"]]
    if analysis.is_ofdm:
        layout.append(["guard", "carriers"])
    figure = Figure(figsize=(12, 3 * len(layout)), dpi=110, constrained_layout=True)
    figure.suptitle(drawable(title))
    panels: dict[Any, Any] = figure.subplot_mosaic(layout)
    _summary(panels["summary"], analysis)
    _spectrum(panels["spectrum"], analysis, traces)
    _envelope(panels["envelope"], analysis, traces)
    _lags(panels["lags"], analysis, traces)
    if traces.guard_profile is not None and traces.carrier_powers is not None:
        _guard(panels["guard"], analysis, traces.guard_profile)
        _carriers(panels["carriers"], analysis, traces.carrier_powers)
    return figure


def _draw(axes: Any, x: Array, y: Array, title: str, xlabel: str, ylabel: str) -> None:
    axes.plot(x, y, color=_LINE, linewidth=0.9)
    axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
    axes.margins(x=0.01)
    axes.grid(alpha=0.3)


def _decibels(powers: Array) -> Array:
    return 10 * np.log10(np.maximum(powers / (powers.max() + 1e-30), 1e-10))


def _summary(axes: Any, analysis: Analysis) -> None:
    lines = [
        textwrap.fill(f"{label:<13}{text}", 64, subsequent_indent=" " * 13)
        for label, text in summary_rows(analysis).items()
    ]
    axes.axis("off")
    text = axes.text(-0.05, 1.05, "\n".join(lines), family="monospace", size=10, va="top")
    text.set(linespacing=1.35, in_layout=False)


def _spectrum(axes: Any, analysis: Analysis, traces: Traces) -> None:
    rate = analysis.sample_rate
    unit, scale = ("MHz", 1e6) if rate and rate >= 2e6 else ("kHz", 1e3)
    frequencies = np.linspace(-0.5, 0.5, len(traces.spectrum), False) * (rate or scale) / scale
    label = f"frequency ({unit if rate else 'cycles a sample'})"
    _draw(axes, frequencies, _decibels(np.fft.fftshift(traces.spectrum)), "Spectrum", label, "dB")


def _envelope(axes: Any, analysis: Analysis, traces: Traces) -> None:
    places = analysis.first_sample + np.linspace(0, analysis.samples, len(traces.envelope))
    rate = analysis.sample_rate
    times, label = (1e3 * places / rate, "time (ms)") if rate else (places, "sample")
    _draw(axes, times, _decibels(traces.envelope), "Power", label, "dB")


def _lags(axes: Any, analysis: Analysis, traces: Traces) -> None:
    values = traces.lag_profile[1:] / (traces.lag_profile[0] + 1e-30)
    title = {
        "cp": "Correlation of the prefix with later samples",
        "zp": "Ripple of the kurtosis along frequency",
        None: "Autocorrelation",
    }[analysis.guard]
    _draw(axes, np.arange(1, len(values) + 1), values, title, "lag (samples)", "magnitude")
    axes.set_ylim(bottom=0)
    if analysis.body_length is None:
        axes.set_xscale("log")
    else:
        axes.axvline(analysis.body_length, color=_MARK, alpha=0.35, linewidth=5, label="FFT size")
        axes.legend(loc="upper center")


def _guard(axes: Any, analysis: Analysis, profile: Array) -> None:
    places = np.arange(len(profile)) - (analysis.fft_size or 0) // 2
    title = "Power" if analysis.guard == "zp" else "Difference from one body later"
    label = "samples from the start of the guard"
    _draw(axes, places, _decibels(profile), f"{title}, folded over the blocks", label, "dB")
    axes.axvspan(-0.5, (analysis.guard_length or 0) - 0.5, color=_MARK, alpha=0.2, label="guard")
    axes.legend(loc="lower right")


def _carriers(axes: Any, analysis: Analysis, powers: Array) -> None:
    half, used = len(powers) // 2, np.array(analysis.carriers)
    _draw(axes, np.arange(len(powers)) - half, powers, "Carriers", "carrier", "dB over the noise")
    size = 4 if len(used) < 300 else 1.5
    axes.plot(used, powers[used + half], "o", color=_MARK, markersize=size, label="occupied")
    axes.legend(loc="best")
