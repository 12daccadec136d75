"""Filters without delay: one that removes bands, and what it leaves of each carrier."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..arrays import Array

# This Kaiser window gives 63 dB in the stop band, from so many bins inside each ideal edge.
_BETA, _EDGE_BINS = 6.0, 2
_OVERLAP_SAVE = 4  # filter lengths in one transform, at most


@lru_cache(maxsize=4)
def _window(bins: int) -> Array:
    return np.kaiser(bins + 1, _BETA)[:-1]


class CentredFilter:
    """Of an even number of `taps`, number `reach` has no delay. Each side needs so many samples."""

    def __init__(self, taps: Array) -> None:
        self._taps, self.reach = taps, len(taps) // 2
        self._spectra: dict[int, Array] = {}

    def apply(self, samples: Array) -> Array:
        """Filter (antennas, time) samples, and return all but the first and last `reach`."""
        lost = 2 * self.reach
        size = min(-(-samples.shape[1] // self.reach) * self.reach, _OVERLAP_SAVE * lost)
        size = max(size, 3 * self.reach)
        if size not in self._spectra:
            self._spectra[size] = fft.fft(self._taps, size).astype(np.complex64)
        count, hop = samples.shape[1] - lost, size - lost
        padded = np.zeros((len(samples), max(-(-count // hop), 1) * hop + lost), np.complex64)
        padded[:, : samples.shape[1]] = samples
        spectra = fft.fft(sliding_window_view(padded, size, axis=1)[:, ::hop])
        spectra *= self._spectra[size]
        filtered = fft.ifft(spectra, overwrite_x=True)[..., lost:]
        return np.ascontiguousarray(filtered.reshape(len(samples), -1)[:, :count])


class Notch(CentredFilter):
    """Removes `bands`, each (lowest, highest) in cycles a sample, resolved to so many `bins`."""

    def __init__(self, bands: Sequence[tuple[float, float]], bins: int) -> None:
        passed = np.ones(bins)
        for low, high in bands:
            first, last = round(low * bins) - _EDGE_BINS, round(high * bins) + _EDGE_BINS
            passed[np.arange(first, last + 1) % bins] = 0
        super().__init__(fft.fftshift(fft.ifft(passed)) * _window(bins))

    def carrier_gains(self, fft_size: int, cfo: float) -> Array:
        """Return the share of each bin's carrier that passes, for a signal with this offset."""
        lags = np.arange(1 - fft_size, fft_size)
        seen = self._taps[self.reach + lags] * (1 - np.abs(lags) / fft_size)
        seen = seen * np.exp(-2j * np.pi * cfo * lags / fft_size)
        folded = seen[fft_size - 1 :] + np.append(0, seen[: fft_size - 1])
        return np.clip(fft.fft(folded).real, 0, 1)
