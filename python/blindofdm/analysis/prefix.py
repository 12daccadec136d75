"""The search for a cyclic prefix.

With a body of N samples and a period of T, x[n+N]·conj(x[n]) has a mean during the T−N samples of
each prefix and none elsewhere. An echo or a tone correlates all the time, and a single carrier at
many lags, so a lag is accepted only if its correlation comes in pulses and stands alone.
"""

import math
from collections.abc import Iterable

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..dsp.statistics import correlate, lag_product, noise_level, power_of, squared
from ..waveform import MAX_FFT_SIZE
from ..waveform.framing import rotation
from .lookalikes import (
    blocks_differ,
    every_block_has_a_prefix,
    has_other_period,
    longest_run,
    power_is_even,
)
from .numerology import is_cellular
from .packets import in_packets
from .peaks import refine_peak
from .periodicity import MIN_BLOCKS, Period, PeriodRange, find_period
from .pulses import PulseTrain, stretches, track
from .structure import MIN_CARRIERS, MIN_EVIDENCE, GuardRun, Structure, wrapped
from .views import View

# Powers of two, and what they become at the usual rates of a recorder.
_USUAL_SIZES = [factor << shift for shift in range(2, 14) for factor in (4, 5, 6)]
_CONTROL_LAGS = 200
# The peak's power over that of the control lags. Chance reaches this once in 10^9.
_ISOLATION = 21
# What each run adds to the peak by chance, since its timing and phase are chosen to fit.
_FREEDOM = 10
# So many refused lags get a second look, and pass it with this correlation.
_LENIENT, _PLAIN_PREFIX = 4, 0.5


def find_prefix(view: View, refused: list[Structure] | None = None) -> Structure | None:
    """If none is found, `refused` gets those that failed only as lookalikes."""
    periodic = _periodic(view, _candidate_lags(view))
    # Pilots can give many lags more evidence than the prefix, so the usual sizes get a lead.
    periodic.sort(key=lambda pair: -pair[1].evidence * (4 if pair[0] in _USUAL_SIZES else 1))
    most = int(np.clip((1 << 22) // view.samples.size, 10, 30))
    results = {pair: _verify(view, *pair) for pair in periodic[:most]}
    # Pilots that repeat within the body keep the blocks' period, which leads on to the prefix.
    leads = sorted(results, key=lambda pair: results[pair] is None)[:4]
    further = {lag for _, period in leads for lag in _lags_with_period(view, period.length)}
    for pair in _periodic(view, further - {lag for lag, _ in results}):
        results[pair] = _verify(view, *pair)
    verified = [found for found in results.values() if found]
    if not verified:
        if refused is not None:
            lenient = (_verify(view, *pair, strict=False) for pair in list(results)[:_LENIENT])
            refused += [found[1] for found in lenient if found and found[0] > _PLAIN_PREFIX]
        return None
    # Pilots on every k-th carrier repeat within the body, and echoes put lesser peaks around its
    # length. Neither correlates better than the prefix, and repeats within the body are shorter.
    best = max(correlation for correlation, _ in verified)
    rivals = [structure for correlation, structure in verified if correlation >= 0.8 * best]
    chosen = max(rivals, key=lambda structure: (round(structure.body), structure.evidence))
    # In noise a short prefix can lose to a long repeat. No echo lies this far beyond the body.
    longer = [
        structure
        for _, structure in verified
        if structure.body > 1.3 * chosen.body and abs(structure.period / chosen.period - 1) < 0.005
    ]
    return max(longer, key=lambda structure: structure.evidence, default=chosen)


def _candidate_lags(view: View) -> list[int]:
    """Return the usual FFT sizes, and the peaks of the autocorrelation in every octave."""
    samples = view.levelled
    shortest = math.ceil(MIN_CARRIERS / view.bandwidth)
    longest = min(MAX_FFT_SIZE, int(np.diff(view.bursts).sum()) // MIN_BLOCKS)
    if longest < shortest:
        return []
    power = power_of(samples)[None]
    variance = correlate(power, power, longest + 2).real
    score = squared(correlate(samples, samples, longest + 2)) / (variance + 1e-3 * variance[0])
    lobe = ndimage.maximum_filter1d(score, 2 * math.ceil(1 / view.bandwidth) + 1)
    peaks = np.flatnonzero(score == lobe)
    peaks = peaks[(peaks >= shortest) & (peaks <= longest)]
    peaks = peaks[np.argsort(score[peaks])[::-1]]
    each = int(np.clip((1 << 17) // samples.size, 3, 6))
    octaves = np.log2(peaks).astype(int)
    lags = {lag for octave in set(octaves) for lag in peaks[octaves == octave][:each].tolist()}
    usual = (size for size in _USUAL_SIZES if shortest <= size <= longest)
    return list(lags.union(peaks[:8].tolist(), usual))


def _lags_with_period(view: View, period: float) -> list[int]:
    """Return the lags, from half a period up, whose products keep this period best."""
    samples = view.levelled
    lags = np.arange(
        max(math.ceil(period / 2), math.ceil(MIN_CARRIERS / view.bandwidth)), int(period)
    )
    if len(lags) == 0 or period > MAX_FFT_SIZE:
        return []
    shifted = samples * rotation(1 / period, 0, samples.shape[1], np.complex64)
    # A pulse's line grows with its width, which is the period less the lag.
    strength = squared(correlate(samples, shifted, int(period))[lags])
    strength /= np.sin(np.pi * lags / period)
    strength[strength < ndimage.maximum_filter1d(strength, 5)] = 0
    return lags[np.argsort(strength)[-2:]].tolist()


def _periodic(view: View, lags: Iterable[int]) -> list[tuple[int, Period]]:
    periods = (
        (lag, find_period(lag_product(view.levelled, lag), _trials(lag))) for lag in sorted(lags)
    )
    return [(lag, period) for lag, period in periods if period and period.evidence > MIN_EVIDENCE]


def _trials(lag: int) -> list[PeriodRange]:
    """Return guards from the body's length down to 1/256 of it, an octave at a time."""
    guards = [guard for octave in range(8) if (guard := 1.03 * lag / 2**octave) > 1]
    return [PeriodRange(lag + max(g / 2, 0.8), lag + g, 0.7 * g / (lag + 0.7 * g)) for g in guards]


def _verify(
    view: View, lag: int, period: Period, strict: bool = True
) -> tuple[float, Structure] | None:
    """Return a lower bound on the correlation within the prefixes, and the structure."""
    samples, power = view.levelled, power_of(view.levelled)
    # Dividing by the power takes the signal's own fluctuation off the pulses' edges.
    products = lag_product(samples, lag) / (power[lag:] + power[:-lag] + 1)
    width = max(1, round(period.length - lag))
    train = track(products, stretches(view.bursts, period), period.length, width)
    if train is None or train.period <= lag or not train.stands_alone(width):
        return None
    # So few blocks hardly show a period, and an echo that comes and goes would pass for one.
    if train.blocks <= MIN_BLOCKS + 1 and period.evidence < 2 * MIN_EVIDENCE:
        return None
    if strict and not every_block_has_a_prefix(products, power, train, width):
        return None
    blocks = longest_run(view, train)
    if strict and not (
        power_is_even(blocks, view.bandwidth, width) and blocks_differ(blocks, view.bandwidth)
    ):
        return None
    common = np.angle(sum(len(run.starts) * run.value for run in train.runs))
    gate = np.zeros(samples.shape[1], np.complex64)
    for run in train.runs:
        gate[run.starts[:, None] + np.arange(width)] = np.exp(1j * (np.angle(run.value) - common))
    lags = round((MIN_BLOCKS - 0.5) * train.period + _CONTROL_LAGS / view.bandwidth)
    profile = _gated_correlation(samples, power, gate, min(lags, samples.shape[1] * 3 // 4))

    reach = math.ceil(1 / view.bandwidth)
    first = max(lag - reach, 1)
    top = first + int(np.argmax(np.abs(profile[first : lag + reach + 1])))
    height = float(abs(profile[top]))
    chance = 1 / (np.count_nonzero(gate) * view.bandwidth * len(samples))
    if strict and not _is_prefix_peak(profile, top, train, chance):
        return None
    if strict and has_other_period(view, lag, train, width):
        return None
    peak = refine_peak(profile, top, chance * max(1 - height**2, 0.1), view.bandwidth)
    if not 0.5 < train.period - peak.lag < 1.05 * peak.lag:
        return None
    # Short runs can fit any lag, so they come after the checks. A cellular pattern's longer
    # prefixes would pass for the gaps between them.
    if not is_cellular(peak.lag, train.period, peak.error):
        train = in_packets(view, products, train, width)
    offset = float(np.angle(peak.value)) / (2 * np.pi)
    runs = [
        GuardRun(run.starts, offset + wrapped(float(np.angle(run.value) - common) / (2 * np.pi)))
        for run in train.runs
    ]
    return height - 2 * math.sqrt(chance), Structure(
        guard="cp",
        body=peak.lag,
        body_error=peak.error,
        period=train.period,
        period_error=train.error,
        offset=offset,
        runs=runs,
        evidence=period.evidence,
        lag_profile=np.abs(profile[: round(1.3 * train.period)]),
    )


def _gated_correlation(samples: Array, power: Array, gate: Array, lags: int) -> Array:
    """Return the correlation coefficient of the samples in the gate with those at each lag."""
    energies = correlate(power[None], np.abs(gate)[None], lags).real
    scale = np.sqrt(np.maximum(energies, 0.5 * energies[0]) * energies[0]) + 1e-30
    return correlate(samples, samples * gate, lags) / scale


def _is_prefix_peak(profile: Array, top: int, train: PulseTrain, chance: float) -> bool:
    """`chance` is the variance that independent samples would give a value of `profile`."""
    peak = float(squared(profile[top]))
    later = squared(profile[max(round(train.period), top + 1) :])
    if len(later) == 0 or peak < chance * (MIN_EVIDENCE + _FREEDOM * (len(train.runs) - 1)):
        return False
    # A prefix has nothing in common with later blocks. A looped signal, a spreading code or a
    # frame's training sequence does, and its chance correlations never average away.
    repeats = later[: round((MIN_BLOCKS - 1.5) * train.period)].max()
    earlier = noise_level(squared(profile[top // 4 : round(train.period)]))
    # The top tenth shows the heavier tail that real-valued symbols give.
    control = float(np.quantile(later, 0.9)) / math.log(10)
    alone = peak > _ISOLATION * max(control, 0.6 * earlier)
    return alone and repeats < 0.4 * peak + 8 * chance
