"""What the tracker's loop needs of a waveform, computed once."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..dsp.delay_prior import DelayPrior, Smoother, beyond_guard, delay_grid
from ..dsp.fourier import FourierPlan
from ..dsp.lanes import LANES
from ..waveform import Waveform
from ..waveform.framing import precode, unbroken_runs
from .state import SCALARS, Carriers

_CENTRING = 0.1  # the cost of a whole guard off centre, against 1 for each sample outside it
_ALARM_SIGMAS = 4.26  # a sound block raises an alarm once in 100,000
# A path stands 20 dB under the strongest at most, above the profile's sidelobes, and so far above
# the profile's median that noise does not (once in 2**12).
_WEAKEST_PATH, _ABOVE_MEDIAN = 0.01, 12
_ECHO_SHARE = 0.2  # of the power, that the smoother expects over the span of paths beyond the guard


@lru_cache(maxsize=8)
def band_of(waveform: Waveform) -> Array:
    """Return every carrier from the lowest used one on, to a whole number of vectors."""
    used = waveform.used_carriers
    return used[0] + np.arange(math.ceil((used[-1] - used[0] + 1) / LANES) * LANES)


@lru_cache(maxsize=8)
def _overhangs(waveform: Waveform) -> Array:
    """Return by how many quarters of the guard each delay's path lies before (-) or after it."""
    delays, used = delay_grid(waveform), waveform.used_carriers
    blur = 2 * waveform.fft_size / (used[-1] - used[0] + 1)  # a path's half width in a profile
    outside = beyond_guard(delays, waveform)
    quarters = np.minimum(np.ceil(4 * outside / max(waveform.guard_length, 1)), 4)
    return (np.sign(delays) * quarters * (outside > blur)).astype(int)


@compiled
def _reach(profile: Array, overhangs: Array) -> tuple[int, int]:
    early = late = 0
    least = _WEAKEST_PATH * profile.max()
    for index, quarters in enumerate(overhangs):
        if profile[index] > least and not -early <= quarters <= late:
            above_median = 2 * (_ABOVE_MEDIAN * profile < profile[index]).sum() > len(profile)
            if above_median:
                early, late = max(early, -quarters), max(late, quarters)
    return early, late


def overhang(profile: Array, waveform: Waveform) -> tuple[int, int]:
    """Return the quarters of the guard by which a delay profile's paths reach out on each side."""
    return _reach(profile, _overhangs(waveform))


@lru_cache(maxsize=32)
def widened(prior: DelayPrior, waveform: Waveform, overhang: tuple[int, int]) -> DelayPrior:
    """Return a prior that also expects paths so many quarters of the guard before and after it."""
    if not any(overhang):
        return prior
    quarters = 4 * delay_grid(waveform) / max(waveform.guard_length, 1)
    span = (quarters >= -overhang[0]) & (quarters <= 4 + overhang[1])
    wide = np.fft.fft(span / span.sum())
    return DelayPrior((1 - _ECHO_SHARE) * prior.correlation + _ECHO_SHARE * wide)


@lru_cache(maxsize=32)
def smoother(waveform: Waveform, variance: float, overhang: tuple[int, int]) -> Smoother:
    """Return the smoother over the guard and an `overhang`, for errors of this variance."""
    prior = widened(DelayPrior.within_guard(waveform), waveform, overhang)
    band = band_of(waveform)
    span = band[band <= waveform.used_carriers[-1]]
    return prior.smoother(span, variance, span)


@lru_cache(maxsize=8)
def window_costs(waveform: Waveform) -> tuple[Array, Array]:
    """Return moves of the FFT window, and what a unit of power at each delay costs after each."""
    guard = waveform.guard_length
    moves = np.unique(np.round(np.linspace(-guard / 2, guard / 2, 17))).astype(int)
    delays = delay_grid(waveform) - moves[:, None]
    # Interference grows with the distance outside the guard. Inside, the middle is the safest.
    centring = _CENTRING * np.minimum(np.abs(delays / guard - 0.5), 1) ** 2
    return moves, np.minimum(beyond_guard(delays, waveform), guard / 2 + 1) + centring


@lru_cache(maxsize=8)
def carriers(waveform: Waveform, informative: Waveform) -> Carriers:
    """Return the band's tables. Only the data carriers of the `informative` waveform teach."""
    band = band_of(waveform)
    places = waveform.used_carriers - band[0]
    mask, symbol_mask = np.zeros((2, len(band)), np.float32)
    if waveform.precoder == "ofdm":
        mask[places[informative.data_positions]] = symbol_mask[
            places[informative.data_positions]
        ] = 1
        spreader = np.zeros((0, len(band)), np.complex64)
        cells = places
    else:
        mask[places] = symbol_mask[informative.data_positions] = 1
        spreader = np.zeros((len(places), len(band)), np.complex64)
        spreader[:, places] = precode(np.eye(len(places)), waveform)
        cells = np.arange(len(places))
    slope = -2 * np.pi * (band - waveform.used_carriers.mean()) / waveform.fft_size
    by_cell = symbol_mask, unbroken_runs(cells), cells[waveform.pilot_positions]
    fourier = FourierPlan.of(waveform.fft_size)
    return Carriers(mask, places, slope.astype(np.float32), spreader, *by_cell, fourier)


@lru_cache(maxsize=8)
def constants(waveform: Waveform, antennas: int) -> Array:
    """Return the loop's scalars, as an array without axes, with what the waveform fixes."""
    now, points = np.zeros((), SCALARS), waveform.constellation
    now["size"], now["period"] = waveform.fft_size, waveform.block_length
    now["padded"], now["lowest"] = waveform.guard == "zp", waveform.used_carriers[0]
    now["middle"] = waveform.fft_size / 2 + (0 if now["padded"] else waveform.guard_length)
    now["axes"], now["levels"], now["step"] = points.axes, points.levels, points.step
    now["cells"] = cells = waveform.transmitters * len(waveform.data_carriers)
    # Wilson and Hilferty's quantile of a mean of exponentials. The noise is measured over all
    # antennas, and all of it may lie along the signal.
    quantile = (1 - 1 / (9 * cells) + _ALARM_SIGMAS / (3 * math.sqrt(cells))) ** 3
    now["steady_limit"] = quantile * max(antennas / waveform.transmitters, 1)
    return now
