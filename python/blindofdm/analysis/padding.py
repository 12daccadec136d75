"""The search for zero padding.

The power dips once a block. Any pulsed signal does that, so OFDM is told by its carriers: at a
carrier's frequency a block's spectrum is one constellation point, and between carriers it is a mix
of several and nearer to Gaussian. The kurtosis therefore ripples along frequency with a period of
one spacing, and the ripple's phase is the carrier offset.
"""

import math

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.statistics import circular_mean, noise_level, power_of, rows_at, squared
from ..waveform import MAX_FFT_SIZE
from .lookalikes import blocks_differ, longest_run
from .peaks import refine_peak, roundness
from .periodicity import MIN_BLOCKS, Period, PeriodRange, find_period
from .pulses import PulseTrain, stretches, track
from .structure import MIN_CARRIERS, MIN_EVIDENCE, GuardRun, Structure
from .views import View

_DUTIES = (0.3, 0.12, 0.04)
_MOST_VERIFIED = 3
# The ripple's power over that of other periods, once the dips have been found.
_RIPPLE_THRESHOLD = 14


def find_padding(view: View) -> Structure | None:
    power = power_of(view.levelled)
    shortest = (MIN_CARRIERS + 1) / view.bandwidth
    periods = []
    while shortest < 2 * MAX_FFT_SIZE:
        period = find_period(power, [PeriodRange(shortest, 2 * shortest, duty) for duty in _DUTIES])
        if period and period.evidence > MIN_EVIDENCE / 2:
            periods.append(period)
        shortest *= 2
    periods.sort(key=lambda period: -period.evidence)
    verified = (_verify(view, period) for period in periods[:_MOST_VERIFIED])
    return next((structure for structure in verified if structure), None)


def _follow_dips(view: View, period: Period) -> tuple[PulseTrain, int] | None:
    """Return the dips' timing and width."""
    power = power_of(view.samples)
    spans = stretches(view.bursts, period)
    dips = np.zeros_like(power)
    for start, stop in spans:
        dips[start:stop] = 1 - power[start:stop] / (power[start:stop].mean() + 1e-30)
    # The first pass measures the dip, and the second follows it with the right width.
    rough = track(dips, spans, period.length, max(1, round(period.duty * period.length)))
    train = rough and track(dips, spans, rough.period, _dip_width(rough.profile.real))
    return (train, _dip_width(train.profile.real)) if train else None


def _verify(view: View, period: Period) -> Structure | None:
    followed = _follow_dips(view, period)
    if followed is None:
        return None
    train, width = followed
    length = train.period
    if not train.stands_alone(width) or not _bodies_are_random(view, train, width):
        return None
    ripple = _kurtosis_ripple(view.samples, train, width)
    if ripple is None:
        return None

    expected, doubt = length - width, math.hypot(0.15 * width, 0.7 / view.bandwidth)
    noise = noise_level(squared(ripple[round(0.7 * expected) : round(1.2 * expected)]))
    lags = np.arange(
        max(round(expected - 4 * doubt), round(0.48 * length)), math.ceil(length - 0.5)
    )
    lags = lags[lags >= MIN_CARRIERS / view.bandwidth]
    if len(lags) == 0:
        return None
    prior = (
        np.array([roundness(lag) for lag in lags.tolist()]) - ((lags - expected) / doubt) ** 2 / 2
    )
    top = int(lags[np.argmax(squared(ripple[lags]) / noise + prior)])
    contrast = float(squared(ripple[top]) / noise)
    if contrast < _RIPPLE_THRESHOLD or contrast + period.evidence < 2 * MIN_EVIDENCE:
        return None
    # The shortfall is Σ sinc⁴(fN − k) = 2/3 + cos(2πfN)/3 times the constellation's, so the peak is
    # a quarter of the mean. BPSK, few blocks and uneven power lower the mean.
    if not -1 < ripple[0].real / abs(ripple[top]) < 10:
        return None
    peak = refine_peak(ripple, top, noise, view.bandwidth)
    if length - peak.lag < max(0.8, 0.5 / view.bandwidth):
        return None
    offset = float(np.angle(peak.value)) / (2 * np.pi)
    return Structure(
        guard="zp",
        body=peak.lag,
        body_error=peak.error,
        period=length,
        period_error=train.error,
        offset=offset,
        runs=[GuardRun(run.starts, offset) for run in train.runs],
        evidence=period.evidence,
        lag_profile=np.abs(ripple[: math.ceil(length) + 32]),
    )


def _dip_width(profile: Array) -> int:
    """Return the width of the rectangle that fits the folded dip best, in least squares."""
    size, centred = len(profile), profile - profile.mean()
    widths = np.unique(np.geomspace(1, 0.55 * size, 120).astype(int)).tolist()
    return max(widths, key=lambda w: circular_mean(centred, w).max() ** 2 * w / (size - w))


def _bodies_are_random(view: View, train: PulseTrain, width: int) -> bool:
    """A sum of many carriers is nearly Gaussian, and unlike the block before it."""
    bodies = longest_run(view, train, skip=width)
    if bodies.shape[1] < 2 * MIN_BLOCKS:
        return False
    power = squared(bodies)
    kurtosis = np.mean((power / (power.mean(axis=2, keepdims=True) + 1e-30)) ** 2)
    return 1.68 < kurtosis < 2.5 and blocks_differ(bodies, view.bandwidth)


def _kurtosis_ripple(samples: Array, train: PulseTrain, width: int) -> Array | None:
    """Return the transform along frequency of the kurtosis's shortfall from a Gaussian's."""
    window = round(train.period)
    size = fft.next_fast_len(4 * window + 64)
    shortfall, level, blocks = np.zeros(size), np.zeros(size), 0
    for run in train.runs:
        # Echoes fill the start of a guard, so blocks are cut near its end.
        starts = run.starts + round(0.75 * width)
        starts = starts[starts + window <= samples.shape[1]]
        if len(starts) < MIN_BLOCKS:
            continue
        power = squared(fft.fft(rows_at(samples, starts, window), size))
        energies = power.sum(axis=(0, 2))
        power = power[:, energies > 0.5 * np.median(energies)]
        count = power.shape[1]
        if count < MIN_BLOCKS:
            continue
        mean = power.mean(axis=1) + 1e-15
        kurtosis = np.mean((power / mean[:, None]) ** 2, axis=1)
        shortfall += count * (2 * count / (count + 1) - kurtosis).mean(axis=0)
        level += count * mean.mean(axis=0) / mean.mean()
        blocks += count
    if blocks == 0:
        return None
    weights = np.minimum(level / blocks, 1)
    return fft.ifft(weights * shortfall / blocks) / weights.mean()
