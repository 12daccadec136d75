"""From a rough period to the exact one, and to the place of every pulse."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array, product
from ..dsp.statistics import circular_mean, noise_level, rows_at, squared
from .periodicity import MIN_BLOCKS, Period

_GROUPS = 32
# More stretches than this cost time and change nothing.
_MOST_SPANS = 80
_RUN_BLOCKS = 256
_RUN_EVIDENCE = 80
# A run counts if its pulses have this many times the power that noise would give them.
_RUN_THRESHOLD = 9
# The gain in log likelihood at which a run is cut in two.
_JUMP_THRESHOLD = 10


@dataclass(frozen=True)
class PulseRun:
    """Evenly spaced pulses. `starts` are sample indices.

    `profile` is the series folded over one period, from a pulse's start, and `value` its mean
    within the pulse.
    """

    starts: Array
    value: complex
    profile: Array


@dataclass(frozen=True)
class PulseTrain:
    """`error` is the standard deviation of `period`."""

    period: float
    error: float
    runs: list[PulseRun]

    @property
    def blocks(self) -> int:
        return sum(len(run.starts) for run in self.runs)

    @property
    def profile(self) -> Array:
        """The mean profile of all runs, each rotated so that its pulse is positive."""
        weights = [len(run.starts) * np.exp(-1j * np.angle(run.value)) for run in self.runs]
        return (
            product(np.asarray(weights), np.array([run.profile for run in self.runs])) / self.blocks
        )

    def stands_alone(self, width: int) -> bool:
        """Tell whether the profile is one pulse on a flat base, not a wave or a row of pulses."""
        means = circular_mean(self.profile, width)
        # Multipath smears a pulse by up to half its width to either side.
        margin = min(round(1.5 * width), len(means) // 2)
        base = means[margin : len(means) - margin + 1]
        level = 0 if np.iscomplexobj(self.runs[0].profile) else base.mean()
        return bool(np.sqrt(squared(base - level).mean()) < 0.35 * abs(means[0] - level))


def stretches(bursts: Array, period: Period) -> list[tuple[int, int]]:
    """Return the stretches, as (start, stop), that are each likely to keep one timing."""
    # Gaps within a transmission are its guards, or symbols left empty as in an idle LTE cell.
    for gap in (0.6, 8, math.inf):
        apart = bursts[1:, 0] - bursts[:-1, 1] > gap * period.length
        starts, stops = bursts[np.append(True, apart), 0], bursts[np.append(apart, True), 1]
        lengths = stops - starts
        if lengths[lengths >= MIN_BLOCKS * period.length].sum() > lengths.sum() / 2:
            break
    # Short runs confine the harm of dropped samples; a weak signal needs long ones.
    needed = lengths.sum() * _RUN_EVIDENCE / max(period.evidence, 1)
    longest = min(max(_RUN_BLOCKS * period.length, needed), period.coherence)
    result: list[tuple[int, int]] = []
    for start, stop in zip(starts, stops):
        edges = np.linspace(start, stop, max(1, round((stop - start) / longest)) + 1).astype(int)
        result.extend(zip(edges[:-1].tolist(), edges[1:].tolist()))
    return result


def track(
    series: Array, spans: list[tuple[int, int]], period: float, width: int
) -> PulseTrain | None:
    """Follow pulses `width` long: positive in a real series, of any phase in a complex one."""
    spans = [(start, min(stop, len(series))) for start, stop in spans]
    spans = [(start, stop) for start, stop in spans if stop - start >= 2 * period + 1]
    if not spans:
        return None
    spans = sorted(sorted(spans, key=lambda span: span[0] - span[1])[:_MOST_SPANS])
    # A wrong period looks like jumps and jumps bias the period, so each corrects the other.
    whole = spans
    for attempt in range(3):
        parts = [part for span in whole for part in _split_at_jumps(series, span, period, width)]
        if attempt and parts == spans:
            break
        spans = parts
        period, error = refine_period(series, spans, period, width)
    return locate_runs(series, spans, period, error, width)


def locate_runs(
    series: Array, spans: list[tuple[int, int]], period: float, error: float, width: int
) -> PulseTrain | None:
    """Return the timing of the spans in which pulses of this period stand out."""
    runs = [run for span in spans if (run := _locate(series, span, period, width))]
    return PulseTrain(period, error, runs) if runs else None


def _grid(start: float, stop: int, period: float, width: int) -> Array:
    """Return the times, a period apart, from which `width` samples fit before `stop`."""
    return start + period * np.arange(math.floor((stop - width - start) / period) + 1)


def _split_at_jumps(
    series: Array, span: tuple[int, int], period: float, width: int
) -> list[tuple[int, int]]:
    """Cut where the pulses change place, as after dropped samples or between abutting packets."""
    size = round(period)
    starts = np.rint(_grid(*span, period, size + width)).astype(int)
    if len(starts) < 2 * MIN_BLOCKS:
        return [span]
    running = np.concatenate(([0], np.cumsum(series[span[0] : span[1]], dtype=np.complex128)))
    places = starts[:, None] - span[0] + np.arange(0, size, max(1, width // 8))
    pulses = running[places + width] - running[places]
    noise = squared(pulses).mean() + 1e-30
    cuts = _change_points(pulses / math.sqrt(noise))
    edges = [span[0], *starts[cuts].tolist(), span[1]]
    return list(zip(edges[:-1], edges[1:]))


def _change_points(pulses: Array) -> list[int]:
    """Halve (blocks, places) again and again, while two places fit much better than one."""
    count, least = len(pulses), MIN_BLOCKS - 1
    if count < 2 * MIN_BLOCKS:
        return []
    heads = np.cumsum(pulses, axis=0)
    sizes = np.arange(least, count - least + 1, 1 + count // 256)
    before = squared(heads[sizes - 1]) / sizes[:, None]
    after = squared(heads[-1] - heads[sizes - 1]) / (count - sizes[:, None])
    gains = before.max(axis=1) + after.max(axis=1) - (before + after).max(axis=1)
    if gains.max() < _JUMP_THRESHOLD:
        return []
    cut = int(sizes[np.argmax(gains)])
    return [*_change_points(pulses[:cut]), cut, *(cut + at for at in _change_points(pulses[cut:]))]


def refine_period(
    series: Array, spans: list[tuple[int, int]], period: float, width: int
) -> tuple[float, float]:
    """Find the drift of the pulses against the rough period, and its Cramér-Rao deviation."""
    size = round(period)
    top = int(min((size - 1) // 2, 4 * period / width, 256))
    harmonics = np.concatenate((np.arange(1, top + 1), np.arange(-top, 0)))
    weights = np.sinc(harmonics * width / period) ** 2 + 0.02
    most = max(len(_grid(*span, period, size)) for span in spans)
    group = math.ceil(most / _GROUPS)
    sums = np.zeros((len(spans), math.ceil(most / group), len(harmonics)), np.complex64)
    for total, span in zip(sums, spans):
        times = _grid(*span, period, size)
        starts = np.rint(times).astype(int)
        lines = fft.fft(rows_at(series, starts, size))[:, harmonics]
        lines *= np.exp(2j * np.pi / period * np.outer(times - starts, harmonics))
        grouped = np.add.reduceat(lines, np.arange(0, len(lines), group))
        total[: len(grouped)] = grouped
    cycles = np.outer(np.arange(sums.shape[1]) * group, harmonics) / period

    def fit(drift: float) -> float:
        steering = np.exp(2j * np.pi * drift * cycles).astype(np.complex64)
        return float(squared((sums * steering).sum(axis=1)).sum(axis=0) @ weights)

    drift, reach = 0.0, 1.5 * max(width, period / 20) / most
    for _ in range(3):
        drifts = drift + np.linspace(-reach, reach, 13)
        drift, reach = float(max(drifts, key=fit)), reach / 6
    # Half the mean square step between groups is the noise, since the pulses cancel in it.
    filled = sums[:, 1:, 0] != 0
    steps = squared(np.diff(sums, axis=1))[filled] @ weights / weights.sum()
    noise = (steps.mean() / 2 if len(steps) else math.inf) * min(sums.shape[1], 1 + filled.sum())
    nudge = 0.1 * width / most
    curvature = (2 * fit(drift) - fit(drift - nudge) - fit(drift + nudge)) / nudge**2
    return period + drift, math.sqrt(noise / curvature) if curvature > 0 else math.inf


def _locate(series: Array, span: tuple[int, int], period: float, width: int) -> PulseRun | None:
    size = round(period)
    starts = np.rint(_grid(*span, period, size)).astype(int)
    rows = rows_at(series, starts, size)
    profile = rows.mean(axis=0)
    pulses = circular_mean(profile, width)
    place = int(np.argmax(np.abs(pulses) if np.iscomplexobj(series) else pulses))
    heights = rows[:, (place + np.arange(width)) % size].mean(axis=1)
    heights = heights[heights != 0]
    if len(heights) < 2:
        return None
    noise = noise_level(squared(np.diff(heights))) / 2
    if abs(heights.mean()) ** 2 * len(heights) < _RUN_THRESHOLD * noise:
        return None
    starts = np.rint(_grid(span[0] + place, span[1], period, width)).astype(int)
    return PulseRun(starts, complex(pulses[place]), np.roll(profile, -place))
