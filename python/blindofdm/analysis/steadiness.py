"""A quick test that spares the search: does anything begin, end or repeat in these samples?"""

import math

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array
from ..dsp.statistics import power_of, squared, surprise
from ..waveform import MAX_FFT_SIZE

# The bins and the frames of a spectrogram's cells. Each holds less than a burst of four blocks.
_CELLS = ((1, 128), (8, 32), (64, 32), (512, 32))
_RARE = 8.0  # nats; noise passes each test once in 3,000
_NEIGHBOURS = 128
_SHORTEST_LAG = 128  # a receiver's filter rings for less. Shorter blocks need no long search
_TONE = 12  # times its neighbours' mean power, above which a bin is left out
_SLOWEST = 16  # cycles of the power; what is left of a tone beats more slowly


def _has_burst(samples: Array, bins: int, frames: int) -> bool:
    count = samples.shape[1] // (bins * frames)
    if count < 4:
        return False
    rows = samples[:, : count * frames * bins].reshape(len(samples), count, frames, bins)
    cells = power_of(fft.fft(rows) if bins > 1 else rows).mean(axis=1)
    rise = float((cells / (np.median(cells, axis=0) + 1e-30)).max())
    # A receiver's filter leaves about half of neighbouring samples independent.
    return surprise(rise, frames * (0.5 if bins == 1 else 0.9)) > math.log(cells.size) + _RARE


def _over_neighbours(powers: Array) -> Array:
    """Return exponentially distributed powers over their local mean, which peaks do not move."""
    rows = powers[: len(powers) // _NEIGHBOURS * _NEIGHBOURS].reshape(-1, _NEIGHBOURS)
    levels = ndimage.maximum_filter1d(np.median(rows, axis=1), 3) / math.log(2) + 1e-30
    return powers / np.append(levels, levels[-1]).repeat(_NEIGHBOURS)[: len(powers)]


def is_steady(samples: Array) -> bool:
    """Tell whether (antennas, time) samples have no burst, and no sign of a guard."""
    if samples.shape[1] < 16 * _NEIGHBOURS or any(_has_burst(samples, *one) for one in _CELLS):
        return False
    size = fft.next_fast_len(samples.shape[1])
    bins = fft.fft(samples, size)
    bins[:, size // 2 :] *= samples.imag.any()  # those of real samples are only a mirror image
    bins *= _over_neighbours(power_of(bins)) < _TONE
    spectrum, envelope = power_of(bins), power_of(fft.ifft(bins))
    lags = squared(fft.rfft(spectrum / (spectrum.max() + 1e-30)))[_SHORTEST_LAG : MAX_FFT_SIZE + 2]
    lines = squared(fft.rfft(envelope / (envelope.mean() + 1e-30) - 1, size))[_SLOWEST:]
    return all(_over_neighbours(one).max() < math.log(len(one)) + _RARE for one in (lags, lines))
