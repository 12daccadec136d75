"""The power spectrum, and filters that favour the signal over noise and interference."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array
from ..dsp.statistics import band_level, power_of, rows_at

_SEGMENTS = 200
# Peaks up to this many times the signal's level are taken for multipath, and left alone.
_RIPPLE = 3


@dataclass(frozen=True)
class Spectrum:
    """`density` is in FFT order, with the power as its mean. `error` is its relative deviation."""

    density: Array
    error: float

    @classmethod
    def of(cls, samples: Array, size: int | None = None) -> "Spectrum":
        """Average periodograms that overlap by half (Welch's method)."""
        length = samples.shape[1]
        if size is None:
            size = 1 << int(np.clip(np.log2(length / _SEGMENTS * 2), 4, 10))
        window = np.hanning(size + 1)[:-1].astype(np.float32)
        rows = rows_at(samples, np.arange(0, length - size + 1, size // 2), size)
        periodograms = power_of(fft.fft(rows * window)).astype(np.float64)
        energies = periodograms.sum(axis=1) + 1e-30
        density = periodograms.mean(axis=0) / np.sum(window**2) + 1e-30
        return cls(density, float(np.linalg.norm(energies) / energies.sum()))

    def band_gains(self) -> Array | None:
        """Return power gains that keep what stands above the noise floor, if anything does."""
        floor = np.quantile(self.density, 0.1) * (1 + 1.3 * self.error)
        smooth = ndimage.uniform_filter1d(self.density, 3, mode="wrap")
        level = band_level((smooth - floor * (1 + 3 * self.error)).clip(0))
        if level == 0:
            return None
        wanted = np.clip((smooth - floor) / min(level, max(3 * floor, level / 30)), 1e-4, 1)
        return wanted * np.minimum(1, _RIPPLE * (floor + level) / self.density) ** 2

    def flat_gains(self) -> Array:
        """Return power gains that only hold down what stands far above the median."""
        return np.minimum(1, 2 * np.median(self.density) / self.density) ** 2

    def bandwidth(self, gains: Array) -> float:
        """Return the share of the band that a flat spectrum of the same correlation would fill."""
        shaped = self.density * gains
        return float(shaped.mean() ** 2 / np.mean(shaped**2))


def filtered(samples: Array, gains: Array) -> Array:
    """Apply power gains with no delay, and scale the result to unit power."""
    length, bins = samples.shape[1], len(gains)
    size = fft.next_fast_len(length + bins)
    amplitudes = np.sqrt(np.append(gains, gains[0]))
    response = np.interp(np.arange(size) * (bins / size), np.arange(bins + 1), amplitudes)
    result = fft.ifft(fft.fft(samples, size) * response.astype(np.float32))[:, :length]
    return result / np.float32(np.sqrt(power_of(result).mean()) + 1e-30)


def one_sided(samples: Array) -> Array:
    """Drop the negative frequencies of a real signal, which only mirror the positive ones."""
    return fft.ifft(fft.fft(samples) * (fft.fftfreq(samples.shape[1]) >= 0))
