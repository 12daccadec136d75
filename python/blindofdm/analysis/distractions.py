"""What a modem sends beside its data, and which hides the prefix: chirps, and constant filler.

Each function returns the samples themselves where they have none.
"""

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array
from ..dsp.statistics import correlate, power_of
from ..waveform import MAX_FFT_SIZE
from .peaks import refine_peak
from .periodicity import MIN_BLOCKS

_REPEATED = 0.2  # of the power; with less, blocks still differ enough to pass for data
_ALIKE = 0.25  # the least ratio of two powers of one signal
_SHORTEST_REPEAT = 32  # samples
# A slow chirp has this share of a frame's power in so many adjacent bins, and crosses many more.
_FRAME, _NARROW, _LINE_BINS, _SWEPT_BINS = 256, 0.8, 9, 12


def without_sweeps(samples: Array) -> Array:
    """Silence the moments that hold little but a tone, if it sweeps and leaves time for more."""
    count = samples.shape[1] // _FRAME
    frames = samples[:, : count * _FRAME].reshape(len(samples), count, _FRAME)
    powers = power_of(fft.fft(frames * np.hanning(_FRAME).astype(np.float32)))
    lines = ndimage.uniform_filter1d(powers, _LINE_BINS, mode="wrap") * _LINE_BINS
    narrow = lines.max(axis=1, initial=0) > _NARROW * powers.sum(axis=1)
    if not narrow.any() or narrow.mean() > _NARROW:
        return samples
    if len(np.unique(lines[narrow].argmax(axis=1))) < _SWEPT_BINS:
        return samples
    swept = ndimage.binary_dilation(narrow).repeat(_FRAME)
    return samples * ~np.pad(swept, (0, samples.shape[1] - len(swept)))


def without_repeats(samples: Array) -> Array:
    """Cancel what is the same in every block, such as filler carriers, if that is much."""
    length = samples.shape[1]
    longest = min(2 * MAX_FFT_SIZE, length // (4 * MIN_BLOCKS))
    correlation = correlate(samples, samples, MIN_BLOCKS * (longest + 1) + 1)
    shares = ndimage.maximum_filter1d(
        np.abs(correlation / (correlation[0] + 1e-30)), MIN_BLOCKS + 1
    )
    lags = np.arange(_SHORTEST_REPEAT, longest)
    # An echo or a narrow band correlates at one short lag, but not at its multiples.
    repeats = np.abs(correlation[lags]) * (shares[MIN_BLOCKS * lags] > _REPEATED)
    if not repeats.any() or repeats.max() < _REPEATED * abs(correlation[0]):
        return samples
    # The copy comes from so far back that no test of neighbouring blocks sees it.
    near = MIN_BLOCKS * lags[repeats.argmax()] + np.arange(-2, 3)
    peak = refine_peak(correlation, near[np.abs(correlation[near]).argmax()], 0.0, 1.0)
    size = fft.next_fast_len(length + round(peak.lag) + 1)
    comb = 1 - np.exp(1j * np.angle(peak.value) - 2j * np.pi * peak.lag * fft.fftfreq(size))
    combed = fft.ifft(fft.fft(samples, size) * comb.astype(np.complex64))[:, :length]
    # Where the signal begins or ends, nothing cancels.
    now = ndimage.uniform_filter1d(power_of(samples).astype(float), near[2] // 16)
    then = np.pad(now, (near[2], 0))[:length]
    return combed * (np.minimum(now, then) > _ALIKE * np.maximum(now, then))
