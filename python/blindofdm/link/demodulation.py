"""`demodulate`: a whole recording to symbols, with nothing known but the waveform."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_antennas
from ..blas import one_blas_thread
from ..equalisation.tracking import Tracker
from ..errors import InputError, NoSignalError
from ..estimation.alphabet.decisions import constellation_gain, soft_decisions
from ..packets.layout import check_blind_reception
from ..sync.burst import find_burst
from ..sync.timing import Timing, find_timing
from ..waveform import Waveform
from .acquisition import Acquisition, acquire, acquisition_sizes
from .hold import SampleHold
from .polish import polish

MIN_BLOCKS = 4
# A burst is fitted as one unchanging channel up to the first length, and tracked from the second.
_LONGEST_STEADY, _SHORTEST_TRACKED = 512, 48
# In nats a symbol: how much better a less likely explanation must fit to be preferred.
_MARGIN = 0.02


@dataclass(frozen=True)
class Demodulation:
    """What `demodulate` found.

    `symbols` is (blocks, data carriers), or (blocks, transmitters, data carriers) for several, on
    the scale of the unit-power constellation. Each transmitter's are right up to one rotation of
    the constellation onto itself. `first_block` is the sample at which the first block arrives,
    `cfo` is in carrier spacings, and `response` is (used carriers, receivers, transmitters) with
    delays counted from `first_block`. `evm_db` is measured against the nearest points.
    """

    symbols: Array
    first_block: int
    cfo: float
    snr_db: float
    evm_db: float
    response: Array


@dataclass(frozen=True)
class _Reading:
    """One account of a burst. `start` is where its first block is cut, and `response` fits that."""

    symbols: Array
    sinr: Array
    gain: float
    cfo: float
    snr_db: float
    response: Array
    start: int


def _best_acquisition(samples: Array, waveform: Waveform, timing: Timing) -> Acquisition:
    candidates = acquire(samples, waveform, timing)
    best = next(candidates)
    for other in candidates:
        if other.fit.gain > best.fit.gain + 5 * _MARGIN:
            best = other
    return best


def _steady(samples: Array, waveform: Waveform, timing: Timing) -> _Reading:
    found = _best_acquisition(samples, waveform, timing)
    fit, start = polish(found, waveform)
    slope = np.polyfit(np.arange(len(fit.phases)), fit.phases, 1)[0]
    cfo = found.cfo + slope * waveform.fft_size / (2 * np.pi * waveform.block_length)
    energy = np.sum(np.abs(fit.response) ** 2) / len(samples) / waveform.fft_size
    snr_db = 10 * np.log10(energy / found.fit.noise_variance + 1e-30)
    response = fit.response.transpose(2, 0, 1) / found.scale
    sinr = np.broadcast_to(fit.sinr, fit.symbols.shape)
    return _Reading(fit.symbols, sinr, fit.gain, cfo, snr_db, response, start)


def _acquire_in_middle(
    hold: SampleHold, waveform: Waveform, timing: Timing
) -> tuple[Acquisition, int]:
    """Return the best fit to a window in the middle, and the window's first sample."""
    attempts = []
    for blocks in acquisition_sizes(waveform, timing)[:3]:
        length = min(blocks * waveform.block_length, hold.end)
        first = (hold.end - length) // 2
        window = hold.read(first, first + length)
        attempts.append((_best_acquisition(window, waveform, find_timing(window, waveform)), first))
    # A short window gains by fitting its noise: about two nats on each carrier.
    return max(attempts, key=lambda pair: pair[0].fit.gain - 2 / len(pair[0].fit.phases))


def _tracked(hold: SampleHold, waveform: Waveform, timing: Timing) -> _Reading:
    period, slack = waveform.block_length, waveform.guard_length // 2
    found, first = _acquire_in_middle(hold, waveform, timing)
    start = found.tracker_start(waveform, first)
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
            symbols, sinr = (part[:count] for part in tracker.advance(hold.read(*tracker.needed)))
            if backward:
                pieces.insert(0, (symbols[::-1], sinr[::-1]))
            else:
                pieces.append((symbols, sinr))
    symbols, sinr = map(np.concatenate, zip(*pieces))
    sample = np.s_[:: len(symbols) // _LONGEST_STEADY + 1, :, waveform.data_positions]
    gain = constellation_gain(symbols[sample], sinr[sample], waveform.constellation)
    cfo, snr_db = float(np.median(offsets)), float(np.median(levels))
    return _Reading(symbols, sinr, gain, cfo, snr_db, response, earliest)


def _occupied(reading: _Reading, waveform: Waveform) -> slice:
    """Return the blocks without those at either end that are likelier noise than symbols."""

    def empty(block: int) -> bool:
        symbols, sinr = reading.symbols[block], reading.sinr[block] + 1e-12
        as_points = soft_decisions(symbols, sinr, waveform.constellation)[2]
        as_noise = np.log(sinr) - sinr * np.abs(symbols) ** 2
        return bool(np.sum((as_points - as_noise)[:, waveform.data_positions]) < 0)

    first, stop = 0, len(reading.symbols)
    while stop - first > MIN_BLOCKS and empty(first):
        first += 1
    while stop - first > MIN_BLOCKS and empty(stop - 1):
        stop -= 1
    return slice(first, stop)


def demodulate(samples: ArrayLike, waveform: Waveform) -> Demodulation:
    """Demodulate (time,) or (receivers, time) samples with unknown timing, offset and channel.

    Noise before and after the signal is left out, and of several bursts the clearest is taken.
    Raises `NoSignalError` if there is none.
    """
    antennas = as_antennas(samples)
    check_blind_reception(waveform, len(antennas))
    period = waveform.block_length
    if antennas.shape[1] < MIN_BLOCKS * period:
        raise InputError(
            f"demodulation needs {MIN_BLOCKS} blocks, {MIN_BLOCKS * period} samples, "
            f"and there are {antennas.shape[1]}"
        )
    antennas = np.where(np.isfinite(antennas), antennas, 0)
    begin, stop = find_burst(antennas, waveform)
    blocks = (stop - begin) // period
    if blocks < MIN_BLOCKS:
        raise NoSignalError(f"found no stretch of signal as long as {MIN_BLOCKS} blocks")
    hold = SampleHold(len(antennas))
    hold.append(antennas[:, begin:stop])
    opening = hold.read(0, min(hold.end, (_LONGEST_STEADY + 1) * period))
    timing = find_timing(opening, waveform)
    with one_blas_thread:
        reading = _steady(opening, waveform, timing) if blocks <= _LONGEST_STEADY else None
        if reading is None or blocks >= _SHORTEST_TRACKED:
            tracked = _tracked(hold, waveform, timing)
            if reading is None or tracked.gain > reading.gain + _MARGIN:
                reading = tracked

    kept = _occupied(reading, waveform)
    symbols = reading.symbols[kept][..., waveform.data_positions].astype(np.complex64)
    error = np.mean(np.abs(symbols - waveform.constellation.nearest(symbols)) ** 2)
    lead = (timing.first_block - reading.start + period // 2) % period - period // 2
    delay = np.exp(2j * np.pi * waveform.used_carriers * lead / waveform.fft_size)
    return Demodulation(
        symbols=symbols[:, 0] if waveform.transmitters == 1 else symbols,
        first_block=max(begin + reading.start + lead + kept.start * period, 0),
        cfo=float(reading.cfo),
        snr_db=float(reading.snr_db),
        evm_db=float(10 * np.log10(error + 1e-30)),
        response=reading.response * delay[:, None, None],
    )
