"""Steady tones, such as a DC spur. They correlate at every lag, so they go first."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array
from ..dsp.statistics import power_of
from ..waveform.framing import rotation

_MOST_TONES = 12
_STRETCH, _SWAMPED = 64, 8  # samples, and the power of their mean over that of all else
_NEIGHBOURS = 24
# A noise bin is this many times the median of its neighbours about once in 10^7.
_PROMINENCE = 30
_NEGLIGIBLE_SHARE = 2e-4


@dataclass(frozen=True)
class Tone:
    """`frequency` is in cycles a sample, and `amplitudes` has one value for each antenna."""

    frequency: float
    amplitudes: Array

    def samples(self, length: int) -> Array:
        return self.amplitudes[:, None] * rotation(self.frequency, 0, length, np.complex64)


def remove_tones(samples: Array) -> tuple[Array, list[Tone]]:
    """Return the samples without their strongest tones, and the tones."""
    length = samples.shape[1]
    window = np.hanning(length + 2)[1:-1].astype(np.float32)
    tones = [Tone(0.0, samples.mean(axis=1))]
    rest = _without_transients(samples - tones[0].amplitudes[:, None])
    # A weak tone may only stand out once a strong one has gone.
    for _ in range(2):
        frequencies = _lines(rest * window)[: _MOST_TONES - len(tones)]
        for frequency in frequencies:
            probe = window * rotation(-frequency, 0, length, np.complex64)
            amplitudes = rest @ probe / window.sum()
            tones.append(Tone(frequency, amplitudes))
            rest -= tones[-1].samples(length)
        if not frequencies:
            break
    return rest, tones


def _without_transients(samples: Array) -> Array:
    """Take out a constant that comes and goes, as while a radio's DC correction settles."""
    count = samples.shape[1] // _STRETCH
    if count < 8:
        return samples
    means = samples[:, : count * _STRETCH].reshape(len(samples), count, _STRETCH).mean(axis=2)
    usual = np.median(means.real, axis=1) + 1j * np.median(means.imag, axis=1)
    level = power_of(means - usual[:, None])
    power = power_of(samples - usual[:, None])[: count * _STRETCH].reshape(count, -1).mean(axis=1)
    swamped = level > _SWAMPED * np.maximum(power - level, np.median(level))
    if not swamped.any():
        return samples
    reached = ndimage.binary_propagation(swamped, mask=level > 0.1 * power)
    means = np.where(reached, means, usual[:, None])
    times, middles = np.arange(samples.shape[1]), (np.arange(count) + 0.5) * _STRETCH
    rest = samples - np.array([np.interp(times, middles, row) for row in means], samples.dtype)
    # A transient's onset is too steep to follow.
    steep = ndimage.binary_dilation(swamped & (level > 4 * np.roll(level, 2)), iterations=2)
    rest[:, : count * _STRETCH] *= ~steep.repeat(_STRETCH)
    return rest


def _lines(windowed: Array) -> list[float]:
    """Return the frequencies of the spectral lines, strongest first."""
    size = fft.next_fast_len(2 * windowed.shape[1])
    power = power_of(fft.fft(windowed, size))
    peaks = np.flatnonzero((power > np.roll(power, 1)) & (power >= np.roll(power, -1)))
    peaks = peaks[np.argsort(power[peaks])[::-1][: 4 * _MOST_TONES]]
    around = power[(peaks[:, None] + 2 * np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)) % size]
    lines = peaks[power[peaks] > _PROMINENCE * np.median(around, axis=1)]
    least = _NEGLIGIBLE_SHARE * power.sum() / 3
    if len(lines) > 3 * _MOST_TONES:
        # A looped signal consists of lines. Only those that tower over the rest are spurs.
        least = max(least, 10 * power[lines[-1]])
    lines = lines[power[lines] > least]
    below, top, above = (np.log(power[(lines + side) % size] + 1e-30) for side in (-1, 0, 1))
    positions = lines + 0.5 * (above - below) / np.maximum(2 * top - above - below, 1e-9)
    return ((positions / size + 0.5) % 1 - 0.5).tolist()
