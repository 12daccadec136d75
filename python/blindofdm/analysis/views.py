"""Ways to prepare a recording for the search, the likeliest first.

Nothing says beforehand whether the strongest band or the loudest moments are the signal or an
interferer, so each reading gets its turn.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..dsp.statistics import power_of, spans_of
from .distractions import without_repeats, without_sweeps
from .spectrum import Spectrum, filtered

# Averaging this many independent samples leaves the power a deviation of 14%.
_SMOOTHING = 48
_PEAK_LIMIT = 12


@dataclass(frozen=True)
class View:
    """Filtered samples, their bursts as (start, stop), and the share of the band that they fill.

    In `levelled`, every burst has unit power and the gaps are zero.
    """

    samples: Array
    levelled: Array
    bursts: Array
    bandwidth: float


def views_of(samples: Array) -> Iterator[View]:
    if (plain := without_repeats(without_sweeps(samples))) is not samples:
        yield next(_shaped(plain))
    yield from _shaped(samples)


def _shaped(samples: Array) -> Iterator[View]:
    spectrum = Spectrum.of(samples)
    everything = np.array([[0, samples.shape[1]]])
    for gains in (spectrum.band_gains(), spectrum.flat_gains()):
        if gains is None:
            continue
        shaped, bandwidth = filtered(samples, gains), spectrum.bandwidth(gains)
        power = power_of(shaped)
        bursts = _bursts(power, min(round(_SMOOTHING / bandwidth), len(power) // 4))
        if 0 < np.diff(bursts).sum() < len(power):
            yield View(shaped, _levelled(shaped, power, bursts), bursts, bandwidth)
        yield View(shaped, _levelled(shaped, power, everything), everything, bandwidth)


def _bursts(power: Array, window: int) -> Array:
    smooth = ndimage.uniform_filter1d(power.astype(np.float64), window)
    # The lowest hundredth of the averages of noise lies at 0.7 of its power.
    floor = np.quantile(smooth, 0.01) / 0.7
    threshold = max(2 * floor, smooth.max() / 1000)
    spans = spans_of(smooth > 0.7 * threshold)
    loud = np.concatenate(([0], np.cumsum(smooth > threshold)))
    return spans[loud[spans[:, 1]] - loud[spans[:, 0]] > window // 2]


def _levelled(samples: Array, power: Array, bursts: Array) -> Array:
    gains = np.zeros(len(power), np.float32)
    for start, stop in bursts:
        part = power[start:stop]
        # The limit keeps impulses from deciding anything.
        level = np.minimum(part, _PEAK_LIMIT * part.mean()).mean() + 1e-20
        gains[start:stop] = 1 / np.maximum(level, part / _PEAK_LIMIT)
    return samples * np.sqrt(gains)
