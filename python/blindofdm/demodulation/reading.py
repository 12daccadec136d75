"""Read one burst: as an unchanging channel, and by tracking. The better account wins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..acquisition.acquire import LEAST_CFO_ERROR, Acquirer
from ..acquisition.attempts import LONGEST_STEADY, Attempt, Conditions, Effort, attempts_for
from ..acquisition.budget import Budget
from ..acquisition.controller import Judgement, Verdict, at_once
from ..acquisition.polish import polish
from ..acquisition.result import Acquisition
from ..acquisition.signal import Held, Signal
from ..arrays import Array
from ..dsp.decisions import log_likelihood_ratio
from ..dsp.hold import SampleHold, Waiting
from ..errors import NoSignalError
from ..sync.cfo import CfoEstimate
from ..sync.timing import Timing, find_timing
from ..tracking.tracker import Tracker
from ..waveform import Waveform
from ..waveform.cells import CellModel
from .demodulator import Demodulator

_SHORTEST_TRACKED = 48  # blocks; fewer are only fitted as one unchanging channel
# In nats a symbol: how much better a less likely explanation must fit to be preferred.
_MARGIN = 0.02
_SURE_RATIO = 0.5  # nats a symbol, that QPSK gains from 8 dB on
_SURE_LOOKS = 3000  # blocks times SNR times squared step, from which fades are seldom too deep
_RIVAL_MARGIN = 0.1  # the same for an offset other than the likeliest
OVERFIT = 2.0  # nats that each carrier gains by fitting its noise, which favours short windows
_PROBE_BLOCKS, _MOST_PROBES = 8, 24
_MISFIT = 5  # times the probe's error, above which a block is of another kind


@dataclass(frozen=True)
class Reading:
    """One account of a burst. `start` is where its first block is cut, and `response` fits that."""

    symbols: Array
    sinr: Array
    log_likelihood_ratio: float
    cfo: float
    snr_db: float
    response: Array
    start: int


def best_fit(
    hold: SampleHold,
    waveform: Waveform,
    timing: Timing,
    attempts: Sequence[Attempt],
    span: tuple[int, int],
) -> Acquisition:
    """Return the likeliest fit to the middle of the samples in this `span`.

    This is the protocol "none": with no check to vouch for a fit, the constellation judges.
    Where it is unsure of a search, the covariance decides.
    """

    def judge(found: Acquisition, _: Signal, attempt: Attempt) -> Waiting[Judgement[Acquisition]]:
        yield from ()
        score = found.fit.log_likelihood_ratio - OVERFIT / found.blocks.count
        score -= _RIVAL_MARGIN * (likeliest.setdefault(attempt, found) is not found)
        return Judgement(Verdict.PLAUSIBLE, found, score)

    (first, stop), antennas = span, len(hold.read(0, 0))
    likeliest: dict[Attempt, Acquisition] = {}
    acquirer = Acquirer(CellModel(waveform), antennas, forgetting=None)
    demodulator = Demodulator(acquirer, Budget(waveform, antennas, unlimited=True))
    signal = Held(waveform, first, Conditions.of(waveform, timing), source=hold, stop=stop)
    if (found := at_once(demodulator.acquire(signal, judge, attempts))) is None:
        raise NoSignalError("no channel fits the signal")
    ratio, looks = found.fit.log_likelihood_ratio, found.blocks.count * found.blocks.timing.snr
    sure = ratio > _SURE_RATIO and looks * waveform.constellation.step**2 > _SURE_LOOKS
    if attempts[0].cheap or (sure and waveform.transmitters == 1):
        return found
    signal.offset = CfoEstimate(found.cfo, LEAST_CFO_ERROR, found.cfo_method)
    made = next(one for one, fit in likeliest.items() if fit.blocks.start == found.blocks.start)
    other = at_once(demodulator.acquire(signal, judge, [made._replace(effort=Effort.COVARIANCE)]))
    # Carriers that are rotated across a fade fit the constellation as well. The guard knows better.
    return other if other and other.fit.log_likelihood_ratio > ratio - _MARGIN else found


def _steady(found: Acquisition, waveform: Waveform) -> Reading:
    fit, start = polish(found, waveform)
    slope = np.polyfit(np.arange(len(fit.phases)), fit.phases, 1)[0]
    cfo = found.cfo + slope * waveform.fft_size / (2 * np.pi * waveform.block_length)
    energy = np.sum(np.abs(fit.response) ** 2) / len(fit.response) / waveform.fft_size
    snr_db = 10 * np.log10(energy / found.fit.noise_variance + 1e-30)
    response = fit.response.transpose(2, 0, 1) / found.blocks.scale
    sinr = np.broadcast_to(fit.sinr, fit.symbols.shape)
    return Reading(fit.symbols, sinr, fit.log_likelihood_ratio, cfo, snr_db, response, start)


def _tracked(hold: SampleHold, waveform: Waveform, found: Acquisition) -> Reading:
    """Track to both ends from the fit to a window."""
    period, slack = waveform.block_length, waveform.guard_length // 2
    start = found.state()
    pieces: list[tuple[Array, Array]] = []
    offsets, levels = [], []
    earliest, response = start.position, start.response.transpose(2, 0, 1)
    for backward in (True, False):
        tracker = Tracker(waveform, start, backward=backward)
        while True:
            position = tracker.position
            room = position + period if backward else hold.end - position
            count = min((room + slack) // period, tracker.batch)
            if count <= 0:
                break
            offsets.append(tracker.cfo)
            levels.append(tracker.snr_db)
            if backward:
                earliest, response = position - (count - 1) * period, tracker.response
            symbols, sinr = (
                part[:count] for part in tracker.advance(hold.read(*tracker.needed))[:2]
            )
            if backward:
                pieces.insert(0, (symbols[::-1], sinr[::-1]))
            else:
                pieces.append((symbols, sinr))
    symbols, sinr = map(np.concatenate, zip(*pieces))
    sample = np.s_[:: len(symbols) // LONGEST_STEADY + 1, :, waveform.data_positions]
    ratio = log_likelihood_ratio(symbols[sample], sinr[sample], waveform.constellation)
    cfo, snr_db = float(np.median(offsets)), float(np.median(levels))
    return Reading(symbols, sinr, ratio, cfo, snr_db, response, earliest)


def held(samples: Array) -> SampleHold:
    hold = SampleHold(len(samples))
    hold.append(samples)
    return hold


def read_burst(samples: Array, waveform: Waveform) -> tuple[Reading, Timing]:
    """Return the best account of samples that hold one burst, and the timing of its opening."""
    hold, period = held(samples), waveform.block_length
    opening = hold.read(0, min(hold.end, (LONGEST_STEADY + 1) * period))
    timing, blocks = find_timing(opening, waveform), hold.end // period
    whole, *windows = attempts_for(Conditions.of(waveform, timing, verified=False))
    reading, span = None, (0, hold.end)
    if blocks <= LONGEST_STEADY:
        reading = _steady(best_fit(hold, waveform, timing, [whole], span), waveform)
    if reading is None or blocks >= _SHORTEST_TRACKED:
        tracked = _tracked(hold, waveform, best_fit(hold, waveform, timing, windows, span))
        if reading is None or tracked.log_likelihood_ratio > reading.log_likelihood_ratio + _MARGIN:
            reading = tracked
    return reading, timing


def fitting_stretch(samples: Array, waveform: Waveform) -> slice:
    """Return the samples of the run of blocks that fit the constellation best.

    This is for a burst that holds other blocks too, such as a preamble or a second packet.
    """
    hold, period = held(samples), waveform.block_length
    length = min((_PROBE_BLOCKS + 1) * period, hold.end)
    probes = []
    for first in range(0, hold.end - length + 1, length // 3 + 1)[:_MOST_PROBES]:
        span = first, first + length
        timing = find_timing(hold.read(*span), waveform)
        whole = attempts_for(Conditions.of(waveform, timing, verified=False))[:1]
        probes.append((best_fit(hold, waveform, timing, whole, span), first))
    found, first = max(probes, key=lambda probe: probe[0].fit.log_likelihood_ratio)
    reading = _tracked(hold, waveform, found)

    def errors(symbols: Array) -> Array:
        misses = np.abs(symbols - waveform.constellation.nearest(symbols)) ** 2 * found.fit.sinr
        return misses[..., waveform.data_positions].mean(axis=(1, 2))

    misfits = np.flatnonzero(errors(reading.symbols) > _MISFIT * errors(found.fit.symbols).mean())
    middle = (first + length // 2 - reading.start) // period
    begin = misfits[misfits < middle].max(initial=-1) + 1
    stop = misfits[misfits > middle].min(initial=len(reading.symbols))
    slack = waveform.guard_length
    return slice(max(reading.start + begin * period, 0), reading.start + stop * period + slack)
