"""What makes samples fit for the air: a low-pass for the spectrum, and a limiter for the peaks."""

import math

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..waveform import Waveform
from .resampler import windowed_sinc

# The filter's own stop band is 35 dB down, and the blocks' sidelobes add 14 dB or more. A deeper
# one would only ring longer in the guard.
_BETA = 3.0
_CUTOFF = 0.57  # of the transition, past the outermost carrier: that carrier then loses 0.1 dB
_LONGEST_REACH = 64  # samples; a long guard would allow more, which costs time and gains little
_NARROWEST_TRANSITION = 2  # carriers; a steeper edge would distort the outer ones

PEAK = 0.98  # of full scale, which 8-bit samples still hold
# The gain dips over so many of the waveform's samples each way, and so spreads a carrier by about
# a 32nd of the band.
_DIP_REACH = 32
# These interpolate the three quarters between two samples.
_QUARTERS = windowed_sinc(np.arange(-7, 9) - np.array([[0.25], [0.5], [0.75]]), 8, 3.0)


def shaping_taps(waveform: Waveform) -> Array:
    """Return a filter that passes the used carriers, or one tap if the nulls leave it no room.

    It reaches one guard each way, and so falls over N/P carriers: from 26 to 30 for `default`.
    Where null carriers are few it falls sooner, a third short of their middle.
    """
    low, high = waveform.used_carriers[[0, -1]] / waveform.fft_size
    transition = min(1 / min(waveform.guard_length, _LONGEST_REACH), (1 - (high - low)) / 3)
    if transition * waveform.fft_size < _NARROWEST_TRANSITION:
        return np.ones(1, np.complex64)
    reach, width = math.ceil(1 / transition), high - low + 2 * _CUTOFF * transition
    delays = np.arange(-reach, reach + 1)
    taps = width * np.sinc(width * delays) * np.kaiser(len(delays), _BETA)
    return (taps * np.exp(1j * np.pi * (low + high) * delays)).astype(np.complex64)


@compiled
def _convolve(parts: Array, taps: Array, out: Array) -> None:
    """Filter interleaved I and Q with real taps, in pieces that stay in the cache."""
    for first in range(0, len(out), 2048):
        piece = out[first : first + 2048]
        for tap in range(len(taps)):
            weight, delayed = taps[len(taps) - 1 - tap], parts[first + 2 * tap :]
            for index in range(len(piece)):
                piece[index] += weight * delayed[index]


def _filtered(samples: Array, taps: Array) -> Array:
    """Return the outputs for which real `taps` lie wholly within (antennas, time) `samples`."""
    out = np.zeros((len(samples), max(samples.shape[1] - len(taps) + 1, 0)), np.complex64)
    for row, result in zip(samples, out):
        _convolve(row.view(np.float32), np.ascontiguousarray(taps), result.view(np.float32))
    return out


class Shaper:
    """Filters (antennas, time) samples. A burst grows by `reach` samples at each end."""

    def __init__(self, waveform: Waveform) -> None:
        self._taps = shaping_taps(waveform)
        self.reach = len(self._taps) // 2
        self._held = np.zeros((waveform.transmitters, 2 * self.reach), np.complex64)

    def process(self, samples: Array) -> Array:
        held = np.concatenate([self._held, samples], axis=1, dtype=np.complex64)
        self._held = held[:, samples.shape[1] :].copy()
        out = _filtered(held, self._taps.real)
        if self._taps.imag.any():  # the carriers are not centred
            out += np.complex64(1j) * _filtered(held, self._taps.imag)
        return out

    def flush(self) -> Array:
        """Return the burst's tail. Another may follow."""
        return self.process(np.zeros_like(self._held))


@compiled
def _limit(row: Array, first: int, stop: int, dip: Array, quarters: Array) -> None:
    reach, half = len(dip) // 2, quarters.shape[1] // 2
    for index in range(first, stop):
        power = float(row[index].real) ** 2 + float(row[index].imag) ** 2
        # A peak lies beside a sample that has a third of its power, or more.
        if max(power, row[index + 1].real ** 2 + row[index + 1].imag ** 2) < PEAK**2 / 3:
            continue
        for weights in quarters:
            between = 0j
            for tap in range(len(weights)):
                between += weights[tap] * row[index + 1 - half + tap]
            power = max(power, between.real**2 + between.imag**2)
        if power > PEAK**2:
            for step in range(len(dip)):
                row[index - reach + step] *= 1 - (1 - PEAK / np.sqrt(power)) * dip[step]


class Limiter:
    """Lowers the gain smoothly around each peak, so that no sample's magnitude exceeds PEAK.

    Clipping would spread over the whole band. The points between samples are watched too,
    as a radio's interpolator reaches them. `ratio` is the samples for each of the waveform's.
    """

    def __init__(self, antennas: int, ratio: float = 1.0) -> None:
        self._reach = max(round(_DIP_REACH * ratio), _QUARTERS.shape[1])
        self._dip = np.hanning(2 * self._reach + 1)
        self._silence = np.zeros((antennas, 2 * self._reach), np.complex64)
        self._begin()

    def _begin(self) -> None:
        self._held, self._padding = self._silence, 2 * self._reach

    def process(self, samples: Array) -> Array:
        """Return all but the newest samples, which a later peak may yet lower."""
        held = np.concatenate([self._held, samples], axis=1, dtype=np.complex64)
        count, skipped = samples.shape[1], min(self._padding, samples.shape[1])
        for row in held:
            _limit(row, self._reach, self._reach + count, self._dip, _QUARTERS)
        self._held, self._padding = held[:, count:].copy(), self._padding - skipped
        return held[:, skipped:count]

    def flush(self) -> Array:
        """Return the samples still held. More may come after."""
        rest = self.process(self._silence)
        self._begin()
        return rest
