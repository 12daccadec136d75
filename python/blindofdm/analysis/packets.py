"""The blocks' own period in a train of short packets.

Packets that come at even intervals have spectral lines only at multiples of their own rate. The
line nearest the block rate then passes for it, which spreads each gap over the packet's blocks.
"""

import math

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..dsp.statistics import correlate, lag_product, power_of, squared
from ..sync.runs import find_chains
from .periodicity import MIN_BLOCKS
from .pulses import PulseTrain, locate_runs, refine_period
from .views import View

_SHARPNESS = 6  # at which a sample and its copy at 15 dB keep about half of their likeness
_FAINT = 0.05  # of the mean power, below which two samples are not compared
_NEIGHBOURS = 3  # blocks ahead that most often lie in the same packet
_SIGNIFICANT = 8.0  # deviations by which neighbouring pulses must correlate
_BETTER = 3.0  # deviations; the best of the periods tried gains up to 2.5 on a steady signal
_STEP = 0.002  # of the pulse's width, between the periods that are tried
_SAME = 0.005  # of the pulse's width: a drift that only long runs show, and `track` cuts those
_LONGEST, _MOST = 256, 2048  # blocks that are cut at once, and in all


def in_packets(view: View, products: Array, train: PulseTrain, width: int) -> PulseTrain:
    """Return a timing of shorter runs with another period, if that fits the prefixes better.

    `products` are those of the view's samples with their copies, in which `train` was found.
    """
    spans, lag = _spans(train, len(products)), view.levelled.shape[1] - len(products)
    series = _likeness(view.levelled, lag, train)
    period = _neighbours_period(series, spans, train.period, width)
    if abs(period - train.period) < _SAME * width:
        return train
    # Short runs can be fitted to noise at any period, so the period must win without them.
    if _advantage(series, spans, period, train.period) < _BETTER:
        return train
    width = max(width + round(period - train.period), 1)
    samples = view.levelled[:, : spans[-1][1] + lag]
    chains = find_chains(samples, lag, period, width, view.bandwidth)
    parts = [
        (max(round(chain[0] - period / 2), 0), min(round(chain[-1] + period), len(products)))
        for chain in chains
        if len(chain) >= MIN_BLOCKS
    ]
    if not parts:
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
