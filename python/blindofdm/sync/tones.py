"""Subtract tones that may hop, sweep, come and go.

In each of a series of overlapping frames, a tone is a linear chirp between two instants. The
strongest is fitted by maximum likelihood and subtracted, and then the next. That takes only a few
degrees of freedom from the signal, so no carrier is lost as under a notch.
"""

import cmath
import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..arrays import Array
from ..compiled import compiled
from ..dsp.hold import SampleHold
from ..waveform import Waveform
from .impulses import HISTORY, Blanker, chunk_powers

# A fit takes 1.5 / 2048 of the signal's power: a twentieth of one carrier of 64.
_FRAME = 2048
_MARGIN = 256  # samples at each end that only help the fit; a tone at 0 dB shows in so many
_HOP = _FRAME - 2 * _MARGIN
_GROUP = 16  # bins that share a level, and samples that are summed once a tone is near DC
# Times the level beside it. With that level's own scatter, a bin of signal passes once in 10^7.
_PEAK = 25.0
_MOST_TONES = 6  # in a frame, where one that hops counts twice
_STEPS = 7  # of the fit. Its span about doubles in each, and the last few polish
_CONVERGED = 0.2  # radians of a step over the span; the error left is of the third order
_LEAST_SCATTER = 0.1  # of a tone's amplitude, by which it may fade in a frame
_CHIRP = 8.0  # times its variance, which the square of a chance curvature passes once in 200
_KEPT_FRAMES = 64  # since a search reads the same samples many times


@compiled
def _strongest_line(spectrum: Array) -> tuple[int, float]:
    """Return the strongest bin that stands out, or -1, and the power of a bin beside it."""
    powers, count = spectrum.real**2 + spectrum.imag**2, len(spectrum) // _GROUP
    sums = np.zeros(count, np.float32)
    for group in range(count):
        for index in range(_GROUP):
            sums[group] += powers[np.uint64(group * _GROUP + index)]
    line, noise, usual = -1, 0.0, np.median(sums)
    for group in np.flatnonzero(sums > _PEAK / _GROUP * usual):
        # Of two groups on each side, one may hold another tone.
        below = min(sums[(group - 2) % count], sums[(group - 4) % count])
        above = min(sums[(group + 2) % count], sums[(group + 4) % count])
        level = max(below, above, usual) / _GROUP
        peak = group * _GROUP + powers[group * _GROUP : (group + 1) * _GROUP].argmax()
        if powers[peak] > _PEAK * level and (line < 0 or powers[peak] > powers[line]):
            line, noise = peak, float(level)
    return line, noise


@compiled
def _chirp(phase: float, slope: float, curve: float, count: int) -> Array:
    """Return exp(j (phase + slope n + curve n^2))."""
    chirp = np.empty(count, np.complex64)
    value, step = cmath.exp(1j * phase), cmath.exp(1j * (slope + curve))
    bend = cmath.exp(2j * curve)
    for index in range(count):
        chirp[index] = value
        value, step = value * step, step * bend
    return chirp


@compiled
def _span(steady: Array, amplitude: complex, share: float) -> tuple[int, int]:
    """Return the stretch that holds the most beyond this `share` of a constant `amplitude`."""
    weight = np.complex64(1 / (amplitude + 1e-30))
    total, least, most, start, first, stop = 0.0, 0.0, 0.0, 0, 0, 0
    for index in range(len(steady)):
        total += (steady[index] * weight).real - share * (steady[index] != 0)
        if total < least:
            least, start = total, index + 1
        elif total - least > most:
            most, first, stop = total - least, start, index + 1
    return first, stop


@compiled
def _fit_chirp(means: Array, powers: Array, noise: float) -> tuple[complex, float, float, float]:
    """Fit a slow chirp to part of the groups' `means`, by Gauss-Newton.

    Return its amplitude, slope and curve, and the share of that amplitude which marks its span.
    """
    width, totals = _MARGIN // _GROUP, np.cumsum(means)
    first = np.abs(totals[width:] - totals[:-width]).argmax()
    stop, slope, curve, steady = first + width + 2, 0.0, 0.0, means
    for _ in range(_STEPS):
        # The tone may fill only part of the first and the last mean.
        first, stop = first + 1, stop - 1
        count, middle, amplitude = stop - first, (first + stop - 1) / 2, steady[first:stop].sum()
        if count < 3 or amplitude == 0:
            return 0j, 0.0, 0.0, 0.0
        amplitude, spread, tilt, bow = amplitude / count, (count**2 - 1) / 12, 0.0, 0.0
        weight = 1 / amplitude
        for index in range(first, stop):
            error, time = (steady[index] * weight).imag, index - middle
            tilt, bow = tilt + error * time, bow + error * (time**2 - spread)
        lever = count * spread * (count**2 - 4) / 15
        bow /= lever
        if (curve + bow) ** 2 * 2 * lever * abs(amplitude) ** 2 < _CHIRP * noise:
            bow = -curve
        moved = abs(tilt) / spread + abs(bow) * count**2
        slope, curve = slope + tilt / (count * spread) - 2 * middle * bow, curve + bow
        steady = means * _chirp(0.0, -slope, -curve, len(means))
        amplitude = steady[first:stop].sum() / count
        # A half is best against noise. But after a small hop the tone stays nearly in phase for a
        # while, so a strong one is held to its own scatter.
        scatter = abs(powers[first:stop].mean() / (abs(amplitude) ** 2 + 1e-300) - 1) ** 0.5
        share = 1 - min(max(scatter, _LEAST_SCATTER), 0.5)
        fitted, (first, stop) = (first - 1, stop + 1), _span(steady, amplitude, share)
        if (first, stop) == fitted and moved < _CONVERGED:
            break
    return amplitude, slope, curve, share


@compiled
def _subtract_strongest(frame: Array, spectrum: Array) -> bool:
    """Tell whether there was a tone."""
    line, noise = _strongest_line(spectrum)
    if line < 0:
        return False
    coarse = 2 * math.pi * line / _FRAME
    means = _chirp(0.0, -coarse * _GROUP, 0.0, _FRAME // _GROUP)
    within, powers = _chirp(0.0, -coarse, 0.0, _GROUP), np.empty(len(means), np.float32)
    chunk_powers(frame.view(np.float32), powers, 2 * len(within))
    for group in range(len(means)):
        total = np.complex64(0)
        for index in range(_GROUP):
            total += frame[np.uint64(group * _GROUP + index)] * within[index]
        means[group] *= total / np.float32(_GROUP)
    amplitude, slope, curve, share = _fit_chirp(means, powers, noise / _FRAME / _GROUP)
    at = (1 - _GROUP) / 2 / _GROUP  # the first sample's time among the means
    phase, slope = (slope + curve * at) * at, (slope + 2 * curve * at) / _GROUP
    tone = _chirp(phase, coarse + slope, curve / _GROUP**2, _FRAME)
    steady = frame * tone.conjugate()
    first, stop = _span(steady, amplitude, share)
    if amplitude == 0 or stop - first < _GROUP:
        return False
    total, count = np.complex64(0), 0
    for index in range(np.uint64(first), np.uint64(stop)):
        total, count = total + steady[index], count + (frame[index] != 0)
    for index in range(np.uint64(first), np.uint64(stop)):  # blanked samples stay so
        frame[index] -= tone[index] * (total * np.float32((frame[index] != 0) / count))
    return True


class ToneCanceller:
    """Gives the samples of `source(first, stop)` without their tones."""

    def __init__(self, source: Callable[[int, int], Array], waveform: Waveform) -> None:
        self._source, self._blanker = source, Blanker(waveform)
        self._kept: dict[int, Array] = {}
        self.frames = self.subtracted = 0

    @staticmethod
    def readable(end: int) -> int:
        """Return how far the output is final, if the source is so up to `end`."""
        return (end - _MARGIN) // _HOP * _HOP

    def read(self, first: int, stop: int, settled: tuple[int, int]) -> Array:
        """Frames are kept for later while they lie in the `settled` stretch of the source."""
        sound = range(-(-(settled[0] + _MARGIN) // _HOP), self.readable(settled[1]) // _HOP)
        kept = {number: frame for number, frame in self._kept.items() if number in sound}
        numbers = range(first // _HOP, max(stop - 1, first) // _HOP + 1)
        if missing := [number for number in numbers if number not in kept]:
            kept.update(enumerate(self._cancel(missing[0], missing[-1] + 1), missing[0]))
        samples = np.concatenate([kept[number] for number in numbers], axis=1)
        self._kept = {at: kept[at] for at in [*kept][-_KEPT_FRAMES:] if at in sound}
        return np.ascontiguousarray(samples[:, first % _HOP :][:, : stop - first])

    def _cancel(self, first: int, stop: int) -> Array:
        """Return the middles of these frames, as (frames, antennas, time)."""
        samples = self._source(first * _HOP - _MARGIN, stop * _HOP + _MARGIN)
        padded = np.zeros((stop - first, len(samples), HISTORY + _FRAME), np.complex64)
        padded[..., HISTORY:] = sliding_window_view(samples, _FRAME, 1)[:, ::_HOP].swapaxes(0, 1)
        frames = padded.reshape(-1, padded.shape[2])[:, HISTORY:]
        active, self.frames = list(range(len(frames))), self.frames + len(frames)
        for _ in range(_MOST_TONES):
            spectra = zip(active, fft.fft(frames[active], overwrite_x=True))
            active = [at for at, spectrum in spectra if _subtract_strongest(frames[at], spectrum)]
            self.subtracted += len(active)
            if not active:
                break
        # A hop leaves a click, and a tone hides impulses that are weaker than itself.
        self._blanker.blank(padded.ravel(), ended=True)  # the zeros keep the frames apart
        return padded[..., HISTORY + _MARGIN : -_MARGIN]


def without_tones(samples: Array, waveform: Waveform) -> tuple[Array, float]:
    """Return (antennas, time) samples as the canceller leaves them, and its tones in a frame."""
    hold = SampleHold(len(samples))
    hold.append(samples)
    canceller = ToneCanceller(hold.read, waveform)
    return canceller.read(0, hold.end, (0, 0)), canceller.subtracted / canceller.frames
