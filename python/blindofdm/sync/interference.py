"""Find tones and narrow stations in a spectrum that may hold the signal too.

Echoes within the guard cannot make the signal's own spectrum narrower than N/P carriers, so a
sharper peak is a tone. A wider one may be the channel's: then removing it spoils the guard.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from ..arrays import Array
from ..dsp.notch import Notch
from ..waveform import Waveform
from ..waveform.framing import carrier_powers, unbroken_runs
from .skew import guard_evidence
from .timing import DETECTION_SCORE, find_timing

SURVEY_TRANSFORMS = 8  # in the samples of one survey; fifteen overlapping ones fit
FEWEST_TRANSFORMS = 3
# A band counts from the first of these times the level around it, and reaches down to the second.
# The mean of fifteen periodograms of noise passes the first once in 10^12 bins.
_PEAK, _SKIRT = 4.0, 2.5
_TONE = 10.0  # half a carrier's power. A lone carrier beside a null stands out by half of this
_SKIRT_MARGIN = 0.5  # spacings beyond that, where a station is still as strong as a carrier
_MOST_TONES, _MOST_STATIONS = 32, 4
_FEWEST_LOCAL_BINS = 16  # whose median a tone's main lobe, of four, does not move
# A station alone scatters the guard's score to a few times that of noise.
_OWN_SCORE = 5 * DETECTION_SCORE
_OWN_EVIDENCE = 300.0  # nats that a notch takes from the guards; FSK alone shows up to 200
_WORTH_REMOVING = 1.25  # times the SNR that the guard shows, which scatters by a tenth
_HARMLESS_DB = (
    -12.0
)  # against the rest; the tracker discounts the few carriers under such a station
_UNDISTURBED = 40.0  # an SNR above what a station's notch leaves
_SPOILED = 0.85  # of a carrier; with less passing, its own distortion is above -8 dB


class Interferer(NamedTuple):
    """A band `width` wide at `frequency`, both in spacings, and its power against all the rest."""

    frequency: float
    width: float
    level_db: float

    def overlaps(self, other: "Interferer", slack: float) -> bool:
        return self.covers(other, other.width + slack)

    def covers(self, other: "Interferer", slack: float) -> bool:
        return abs(self.frequency - other.frequency) <= (self.width - other.width) / 2 + slack


def survey_bins(waveform: Waveform) -> int:
    """Return the resolution: 32 bins a carrier, but for large FFTs no more than time allows."""
    return min(32 * waveform.fft_size, max(4 * waveform.fft_size, 2048))


def notch_for(interferers: Sequence[Interferer], waveform: Waveform) -> Notch:
    edges = [(one.frequency - one.width / 2, one.frequency + one.width / 2) for one in interferers]
    size = waveform.fft_size
    return Notch([(low / size, high / size) for low, high in edges], survey_bins(waveform))


def without_spoiled(waveform: Waveform, intact: Array | None) -> Waveform:
    """Return the waveform with its spoiled carriers as pilots, from which no estimate learns.

    `intact` is the share that is left of each used carrier. Spread symbols keep all carriers.
    """
    if intact is None or waveform.precoder != "ofdm":
        return waveform
    unknown = {*waveform.pilot_carriers, *waveform.used_carriers[intact < _SPOILED].tolist()}
    hopeless = 4 * len(unknown) > 3 * len(intact)
    return waveform if hopeless else waveform.replace(pilot_carriers=unknown)


@lru_cache(maxsize=4)
def _hann(count: int) -> Array:
    return np.hanning(count).astype(np.float32)


def tapered_mean(samples: Array) -> Array:
    """Return the (antennas, 1) constant in samples, with little leakage from any tone."""
    count = samples.shape[1]
    return (samples * _hann(count)).sum(axis=1, keepdims=True) * np.float32(2 / (count - 1))


def power_spectrum(samples: Array, bins: int) -> Array:
    """Return Welch's spectrum of (antennas, time) samples, in FFT order and at any scale."""
    window = _hann(bins) / np.float32(np.abs(samples).max() + 1e-30)
    frames = sliding_window_view(samples, bins, axis=1)[:, :: bins // 2] * window
    return carrier_powers(fft.fft(frames, overwrite_x=True))


def _local_level(power: Array, width: int) -> Array:
    """Return the larger median of the two overlapping stretches of bins that hold each bin."""
    hop = width // 2
    wrapped = np.concatenate([power[-hop:], power, power[: 2 * width]])
    medians = np.median(sliding_window_view(wrapped, 2 * hop)[::hop], axis=1)
    return np.maximum(medians[:-1], medians[1:]).repeat(hop)[: len(power)]


def _bands(skirts: Array, peaks: Array, power: Array, most: int) -> list[Array]:
    """Return the bins of the strongest runs of `skirts` that hold one of the `peaks`."""
    if not peaks.any() or skirts.all():
        return []
    start = int(skirts.argmin())  # so that no run wraps
    runs = unbroken_runs(np.flatnonzero(np.roll(skirts, -start))) + start
    bands = [np.arange(first, stop) for first, stop in runs.tolist()]
    bands = [band for band in bands if peaks.take(band, mode="wrap").any()]
    return sorted(bands, key=lambda band: -power.take(band, mode="wrap").sum())[:most]


def _without(samples: Array, waveform: Waveform, removed: Sequence[Interferer]) -> Array:
    reach = survey_bins(waveform) // 2
    return notch_for(removed, waveform).apply(samples) if removed else samples[:, reach:-reach]


def _strangers(
    samples: Array, waveform: Waveform, tones: list[Interferer], stations: list[Interferer]
) -> list[Interferer]:
    """Return those of the `stations` whose removal leaves less noise in the guard."""
    if not stations:
        return []
    plain, notched = (_without(samples, waveform, tones + more) for more in ([], stations))
    if find_timing(plain, waveform).snr > _UNDISTURBED:
        return []
    # Bursts share no timing, so their guards show only in this evidence.
    if guard_evidence(plain, waveform) > _OWN_EVIDENCE + guard_evidence(notched, waveform):
        return []
    snr = find_timing(notched, waveform).snr
    for station in stations[::-1]:
        others = [one for one in stations if one is not station]
        with_it = find_timing(_without(samples, waveform, tones + others), waveform)
        if with_it.score > _OWN_SCORE and with_it.snr > snr / _WORTH_REMOVING:
            stations, snr = others, with_it.snr
    return stations


def find_interferers(samples: Array, waveform: Waveform) -> list[Interferer]:
    """Return what should be removed from (antennas, time) samples, tones first."""
    bins, size = survey_bins(waveform), waveform.fft_size
    per_spacing, power = bins // size, power_spectrum(samples, bins)
    # Fewer transforms scatter more.
    caution = math.sqrt(max(SURVEY_TRANSFORMS * bins / samples.shape[1], 1))
    rank = bins - 1 - per_spacing * len(waveform.used_carriers) // 2
    usual = np.partition(power, rank)[rank]  # the median of the signal's band
    if power.max() <= _PEAK * usual:
        return []
    narrowest = min(bins // waveform.guard_length // 2, 2 * per_spacing)
    level = np.maximum(_local_level(power, max(narrowest, _FEWEST_LOCAL_BINS)), usual)
    tones = _bands(power > _SKIRT * level, power > _TONE * caution * level, power, _MOST_TONES)
    rest = power.copy()
    for band in tones:
        rest[band % bins] = level[band % bins]
    smooth = ndimage.uniform_filter1d(rest, per_spacing // 2, mode="wrap")
    peaks = smooth > _PEAK * caution * usual
    stations = _bands(smooth > _SKIRT * usual, peaks, rest, _MOST_STATIONS)

    # A tone does not make a station beside it less harmful.
    floor_db = _HARMLESS_DB + 10 * math.log10((rest.sum() + 1e-300) / (power.sum() + 1e-300))

    def described(band: Array, margin: float) -> Interferer:
        own = power[band % bins].sum()
        centre = math.remainder(band.mean() / per_spacing, size)
        level_db = 10 * math.log10(own / max(power.sum() - own, 1e-12 * own))
        return Interferer(centre, (len(band) - 1) / per_spacing + 2 * margin, level_db)

    sure = [described(band, 0) for band in tones]
    doubtful = [described(band, _SKIRT_MARGIN) for band in stations]
    doubtful = [one for one in doubtful if one.level_db > floor_db]
    doubtful = _strangers(samples, waveform, sure, doubtful)
    return [one for one in sure if not any(wide.covers(one, 0) for wide in doubtful)] + doubtful
