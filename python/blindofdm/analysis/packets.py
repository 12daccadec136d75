"""The blocks' own period in a train of short packets.

Packets that come at even intervals have spectral lines only at multiples of their own rate. The
line nearest the block rate then passes for it, which spreads each gap over the packet's blocks.
"""

import math

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..dsp.statistics import correlate, lag_product, power_of, squared
from .periodicity import MIN_BLOCKS
from .pulses import PulseTrain, block_pulses, locate_runs, refine_period

_SHARPNESS = 6  # at which a sample and its copy at 15 dB keep about half of their likeness
_FAINT = 0.05  # of the mean power, below which two samples are not compared
_NEIGHBOURS = 3  # blocks ahead that most often lie in the same packet
_SIGNIFICANT = 8.0  # deviations by which neighbouring pulses must correlate
_BETTER = 3.0  # deviations; the best of the periods tried gains up to 2.5 on a steady signal
_STEP = 0.002  # of the pulse's width, between the periods that are tried
_SAME = 0.005  # of the pulse's width: a drift that only long runs show, and `track` cuts those
_RUN_PRICE = 8.0  # nats: the choice of a run's first block and of its pulses' place
_LONGEST, _MOST = 256, 2048  # blocks that are cut at once, and in all


def in_packets(samples: Array, products: Array, train: PulseTrain, width: int) -> PulseTrain:
    """Return a timing of shorter runs with another period, if that fits the prefixes better.

    `products` are those of the unit-power `samples` with their copies, in which `timing` was found.
    """
    spans = _spans(train, len(products))
    series = _likeness(samples, samples.shape[1] - len(products), train)
    period = _neighbours_period(series, spans, train.period, width)
    if abs(period - train.period) < _SAME * width:
        return train
    # Short runs can be fitted to noise at any period, so the period must win without them.
    if _advantage(series, spans, period, train.period) < _BETTER:
        return train
    width = max(width + round(period - train.period), 1)
    clean = (width + 1) // 2  # echoes leave about so much of a prefix
    parts: list[tuple[int, int]] = []
    gain = 0.0
    for span in spans:
        starts, pulses = block_pulses(series, span, period, clean)
        unbroken = block_pulses(series, span, train.period, clean)[1].real
        if min(len(pulses), len(unbroken)) < MIN_BLOCKS:
            continue
        # A pulse of known height in Gaussian noise has a log-likelihood that is linear in the sum.
        sums = pulses.real
        base, top = np.median(sums), np.median(sums.max(axis=1))
        nats = (top - base) / (np.var(sums.clip(None, (top + base) / 2)) + 1e-9)
        firsts, score = _best_runs(nats * sums)
        gain += score - nats * len(sums) * unbroken.mean(axis=0).max()
        edges = [*starts[firsts].tolist(), span[1]]
        parts += zip(edges[:-1], edges[1:])
    parts = [(start, stop) for start, stop in parts if stop - start > 2 * period + 1]
    if gain < _RUN_PRICE or not parts:
        return train
    error = refine_period(series, parts, period, width)[1]
    return locate_runs(products, parts, period, error, width) or train


def _likeness(samples: Array, lag: int, train: PulseTrain) -> Array:
    """Return about 1 where a sample equals its copy, and mostly 0 elsewhere.

    On a clear signal, this marks a prefix's edges far better than the product does.
    """
    power, total = power_of(samples), sum(len(run.starts) * run.value for run in train.runs)
    match = (lag_product(samples, lag) * np.complex64(np.exp(-1j * np.angle(total)))).real
    return (2 * match.clip(0) / (power[lag:] + power[:-lag] + _FAINT)) ** _SHARPNESS


def _spans(train: PulseTrain, length: int) -> list[tuple[int, int]]:
    """Return the (start, stop) of the first runs, with the long ones in parts."""
    half, spans, blocks = round(train.period / 2), [], 0
    for run in train.runs:
        for starts in np.array_split(run.starts, math.ceil(len(run.starts) / _LONGEST)):
            if blocks < _MOST:
                spans.append((max(starts[0] - half, 0), min(starts[-1] + 2 * half, length)))
                blocks += len(starts)
    return spans


def _neighbours_period(
    series: Array, spans: list[tuple[int, int]], period: float, width: int
) -> float:
    """Return the distance from a pulse to the next few, or `period` if noise hides that."""
    reach = period / (2 * MIN_BLOCKS)
    lags = math.ceil(_NEIGHBOURS * (period + reach)) + 1
    curve, variance = np.zeros(lags), 0.0
    for start, stop in spans:
        part = series[None, start:stop] - series[start:stop].mean()
        curve += correlate(part, part, lags).real
        variance += squared(part).sum() ** 2 / part.size
    steps = math.ceil(reach / (_STEP * width))
    periods = period + reach * np.arange(-steps, steps + 1) / steps
    multiples = np.outer(periods, np.arange(1, _NEIGHBOURS + 1))
    scores = ndimage.map_coordinates(curve, [multiples], mode="nearest").sum(axis=1)
    if scores.max() < _SIGNIFICANT * math.sqrt(_NEIGHBOURS * variance / 2):
        return period
    return float(periods[scores.argmax()])


def _advantage(series: Array, spans: list[tuple[int, int]], period: float, rival: float) -> float:
    """Return how much better the pulses repeat at `period`, in deviations from block to block."""
    size, gains = round(period), []
    lags = np.outer([period, rival], np.arange(1, _NEIGHBOURS + 1))
    for start, stop in spans:
        part, times = series[start:stop], np.arange(stop - start)
        part = part - ndimage.uniform_filter1d(part, size)
        own, other = ndimage.map_coordinates(part, [lags[..., None] + times]).sum(axis=1)
        gains += np.add.reduceat(part * (own - other), times[::size]).tolist()
    return float(np.mean(gains) * math.sqrt(len(gains)) / (np.std(gains) + 1e-30))


def _best_runs(scores: Array) -> tuple[list[int], float]:
    """Cut (blocks, places) into runs with one place each. Returns their first blocks and score."""
    totals, firsts = np.zeros(scores.shape[1]), np.zeros(scores.shape[1], int)
    before = [0]  # for each block, where the best run that ends ahead of it began
    for block, row in enumerate(scores):
        fresh = totals.max() - _RUN_PRICE
        firsts[totals < fresh] = block
        totals = np.maximum(totals, fresh) + row
        before.append(int(firsts[totals.argmax()]))
    cuts = [before[-1]]
    while cuts[-1]:
        cuts.append(before[cuts[-1]])
    return cuts[::-1], float(totals.max())
