"""From the values of many trials to points with confidence intervals, and a CSV file."""

import csv
import io
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace

import numpy as np
from scipy import special

from ..arrays import Array
from ..atomic import atomic_output

# What one trial gives: a value for each (panel title, curve name, x).
Values = Mapping[tuple[str, str, float], float]

_RESAMPLES = 400
_AVERAGES: dict[str, Callable[[Array], float]] = {
    "mean": np.mean,
    "median": np.median,
    "root-mean": lambda values: np.sqrt(np.mean(values)),
}
_LEAST = 1e-40  # stands for zero in decibels
_LEAST_TRIALS = 10  # for a goal; one bad channel can give any number of errors


class Measured(float):
    """A trial's value with more to say: a rate's `count` of chances, or a `note` and its `cause`.

    NaN is left out of an average.
    """

    count, note, cause = 0, "", ""

    def __new__(cls, value: float, count: int = 0, note: str = "", cause: str = "") -> "Measured":
        self = super().__new__(cls, value)
        self.count, self.note, self.cause = count, note, cause
        return self


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `average` is "mean", "median" or "root-mean", over the trials.

    `scale` is "log", "linear", or "db" to give the average in decibels. A panel with a `baseline`,
    a (panel title, curve name), has no values of its own: see `against`.
    """

    title: str
    x_label: str
    y_label: str
    scale: str = "log"
    average: str = "mean"
    log_x: bool = False
    baseline: tuple[str, str] | None = None

    def against(self, curve: str, title: str, y_label: str) -> "Panel":
        """Return a panel of this one's curves over `curve`, in decibels.

        Both are averaged over the same trials, so a difference shows with far fewer of them.
        """
        return replace(self, title=title, y_label=y_label, scale="db", baseline=(self.title, curve))


@dataclass(frozen=True)
class Point:
    """An average over trials, with its 95% confidence interval from `low` to `high`.

    A `note` tells in how many trials the curve's method gave no result of its own.
    """

    panel: str
    curve: str
    x: float
    value: float
    low: float
    high: float
    note: str = ""


def bootstrap(statistic: Callable[[Array], float], trials: Array) -> Array:
    """Return `statistic` of an array with one row for each trial, and its 95% interval."""
    rng = np.random.default_rng(0)
    count = len(trials)
    resampled = [statistic(trials[rng.integers(count, size=count)]) for _ in range(_RESAMPLES)]
    return np.array([statistic(trials), *np.percentile(resampled, (2.5, 97.5))])


def _events(values: Sequence[float]) -> tuple[int, int]:
    """Return the events and the chances in those of the values that are rates."""
    rates = [one for one in values if isinstance(one, Measured) and one.count]
    return round(sum(one * one.count for one in rates)), sum(one.count for one in rates)


def _average(values: Sequence[float], panel: Panel) -> Array:
    """A rate's interval is at least Clopper and Pearson's, which few or no events leave wide."""
    if not (values := [value for value in values if not math.isnan(value)]):
        return np.full(3, math.nan)
    mean, low, high = bootstrap(_AVERAGES[panel.average], np.array(values, float))
    events, chances = _events(values)
    if events:
        low = min(low, special.betaincinv(events, chances - events + 1, 0.025))
    if events < chances:
        high = max(high, special.betaincinv(events + 1, chances - events, 0.975))
    if len(values) == 1 and not chances:
        low = high = math.nan  # one value shows no spread
    return np.array([mean, low, high])


def _ratio(pairs: Array, panel: Panel) -> Array | None:
    """Return None where too few errors leave it open."""
    average, pairs = _AVERAGES[panel.average], pairs[~np.isnan(pairs).any(axis=1)]
    if not len(pairs):
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = bootstrap(lambda rows: average(rows[:, 0]) / average(rows[:, 1]), pairs)
    return ratio if np.all(np.isfinite(ratio) & (ratio > 0)) else None


def _note(values: Sequence[float]) -> str:
    by_note: dict[str, list[str]] = {}
    for value in values:
        if isinstance(value, Measured) and value.note:
            by_note.setdefault(value.note, []).append(value.cause)
    return "; ".join(
        f"{note} in {len(causes)} of {len(values)} trials: {' '.join(causes[0].split())}"
        for note, causes in by_note.items()
    )


def _by_key(results: Sequence[Values]) -> dict[tuple[str, str, float], list[float]]:
    gathered: dict[tuple[str, str, float], list[float]] = {}
    for trial in results:
        for key, value in trial.items():
            gathered.setdefault(key, []).append(value)
    return gathered


def _points(results: Sequence[Values], panels: Sequence[Panel]) -> Iterator[Point]:
    for key, values in _by_key(results).items():
        title, curve, x = key
        for panel in panels:
            numbers = None
            if not panel.baseline and panel.title == title:
                numbers = _average(values, panel)
            elif panel.baseline and panel.baseline[0] == title and panel.baseline[1] != curve:
                keys = key, (*panel.baseline, x)
                pairs = [[trial.get(one, math.nan) for one in keys] for trial in results]
                numbers = _ratio(np.array(pairs, float), panel)
            if numbers is not None:
                if panel.scale == "db":
                    numbers = 10 * np.log10(np.maximum(numbers, _LEAST))
                value, low, high = numbers.tolist()
                yield Point(panel.title, curve, x, value, low, high, _note(values))


def summarise(results: Sequence[Values], panels: Sequence[Panel]) -> list[Point]:
    """Average each value over the trials that have it. The intervals come from a bootstrap."""
    return list(_points(results, panels))


def is_enough(
    panels: Sequence[Panel], errors: int, precision_db: float | None, results: Sequence[Values]
) -> bool:
    """Tell whether each rate has so many `errors`, and each interval in decibels is so narrow."""
    counts = map(_events, _by_key(results).values())
    if len(results) < _LEAST_TRIALS or any(chances and seen < errors for seen, chances in counts):
        return False
    return precision_db is None or not any(
        max(point.high - point.value, point.value - point.low) > precision_db
        for point in _points(results, [panel for panel in panels if panel.scale == "db"])
    )


def remarks(points: Sequence[Point]) -> dict[str, str]:
    """Return a sentence for each curve that has notes: its first, and where there are others."""
    sentences = {}
    for curve in dict.fromkeys(point.curve for point in points if point.note):
        own = [point for point in points if point.curve == curve]
        noted = {point.x: point.note for point in own[::-1] if point.note}
        first, *others = sorted(noted)
        if len(set(noted.values())) == 1 and noted.keys() == {point.x for point in own}:
            sentences[curve] = f"{curve} {noted[first]}"
        else:
            also = f" (also at {', '.join(f'{x:g}' for x in others)})" * bool(others)
            sentences[curve] = f"{curve}, at {first:g}{also}, {noted[first]}"
    return sentences


def save_csv(path: str | os.PathLike[str], points: Sequence[Point]) -> None:
    """Write one row for each point, under a header of its fields. `note` is there if any is."""
    columns = slice(None if any(point.note for point in points) else -1)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(Point)[columns])
    for point in points:
        cells = astuple(point)[columns]
        writer.writerow(cell if isinstance(cell, str) else f"{cell:.6g}" for cell in cells)
    with atomic_output(path) as file:
        file.write(text.getvalue().encode())
