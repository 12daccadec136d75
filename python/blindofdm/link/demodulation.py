"""`demodulate`: a whole recording to symbols, with nothing known but the waveform."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..arrays import Array, as_antennas
from ..equalisation.tracking import Tracker
from ..errors import InputError, NoSignalError
from ..estimation.alphabet.decisions import constellation_gain
from ..packets.layout import check_blind_reception
from ..sync.timing import Timing, detection_score, find_timing
from ..waveform import Waveform
from .acquisition import Acquisition, acquire, acquisition_sizes
from .hold import SampleHold
from .polish import polish

MIN_BLOCKS = 4
_LONGEST_STEADY = 512  # blocks that are tried as one unchanging channel
_SEARCH_BLOCKS = 64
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
    symbols: Array
    gain: float
    cfo: float
    snr_db: float
    response: Array
    start: int


def _find_burst(hold: SampleHold, waveform: Waveform) -> tuple[int, int]:
    """Return the first and past-the-last sample of the clearest unbroken stretch of signal."""
    period, guard = waveform.block_length, waveform.guard_length
    for blocks in (_SEARCH_BLOCKS, 16, 1024):
        width = min(blocks * period, hold.end)
        firsts = [*range(0, hold.end - width, width // 2), hold.end - width]
        first = max(firsts, key=lambda at: detection_score(hold.read(at, at + width), waveform))
        timing = find_timing(hold.read(first, first + width), waveform)
        if timing.found:
            break
    else:
        raise NoSignalError(
            f"found no signal with {waveform.fft_size} bins and a {waveform.guard} guard of {guard}"
        )
    origin = (first + timing.first_block + guard // 4) % period - guard // 4
    count = (hold.end - origin + guard // 2) // period
    grid = hold.read(origin, origin + count * period).reshape(-1, count, period)
    # The middle of a block is free of its neighbours, even if the timing is a little off.
    skipped = guard if waveform.guard == "cp" else 0
    body = grid[..., skipped : waveform.fft_size + skipped // 2]
    power = body.var(axis=-1).mean(axis=0)
    inside = slice(first // period, (first + width) // period)
    noise, level = timing.noise_variance, np.quantile(power[inside], 0.9)
    active = power > min(1.5 * noise + 0.03 * level, (noise + level) / 2)
    if level < 4 * noise:  # a single block is then too short to tell
        active = ndimage.median_filter(active, 5, mode="mirror")
    bridged = ndimage.binary_closing(np.pad(active, 3), np.ones(3))[3:-3]
    labels, _ = ndimage.label(bridged)
    votes = np.bincount(labels[inside], weights=power[inside] * bridged[inside])
    members = np.flatnonzero(labels == votes.argmax())
    # The margins are under half a block, so the burst's own timing keeps exactly these blocks.
    margin = guard // 2
    begin, stop = (
        origin + members[0] * period - margin,
        origin + (members[-1] + 1) * period + margin,
    )
    return max(int(begin), 0), min(int(stop), hold.end)


def _best_acquisition(samples: Array, waveform: Waveform, timing: Timing) -> Acquisition:
    candidates = acquire(samples, waveform, timing)
    best = next(candidates)
    for other in candidates:
        if other.fit.gain > best.fit.gain + 5 * _MARGIN:
            best = other
    return best


def _steady(samples: Array, waveform: Waveform, timing: Timing) -> _Reading:
    found = _best_acquisition(samples, waveform, timing)
    fit = polish(found, waveform)
    slope = np.polyfit(np.arange(len(fit.phases)), fit.phases, 1)[0]
    cfo = found.cfo + slope * waveform.fft_size / (2 * np.pi * waveform.block_length)
    energy = np.sum(np.abs(fit.response) ** 2) / len(samples) / waveform.fft_size
    snr_db = 10 * np.log10(energy / found.fit.noise_variance + 1e-30)
    response = fit.response.transpose(2, 0, 1) / found.scale
    return _Reading(fit.symbols, fit.gain, cfo, snr_db, response, found.start)


def _tracked(hold: SampleHold, begin: int, stop: int, waveform: Waveform) -> _Reading:
    period = waveform.block_length
    attempts = []
    for blocks in acquisition_sizes(waveform)[:3]:
        first = max((begin + stop - blocks * period) // 2, begin)
        window = hold.read(first, min(first + blocks * period, stop))
        attempts.append((_best_acquisition(window, waveform, find_timing(window, waveform)), first))
    # A short window can fit noise, and so gains about one nat for each carrier's free parameter.
    found, first = max(attempts, key=lambda pair: pair[0].fit.gain - 2 / len(pair[0].fit.phases))
    start = found.tracker_start(waveform, first)
    sides, offsets, levels = [], [], []
    for backward in (True, False):
        tracker, pieces = Tracker(waveform, start, backward=backward), []
        while (
            room := (tracker.position - begin + period if backward else stop - tracker.position)
        ) >= period - waveform.guard_length // 2:
            count = (room + waveform.guard_length // 2) // period
            offsets.append(tracker.cfo)
            levels.append(tracker.snr_db)
            position, response = tracker.position, tracker.response
            symbols, sinr = tracker.advance(hold.read(*tracker.needed))
            pieces.append((symbols[:count], sinr[:count]))
            if backward:
                earliest = position - (len(pieces[-1][0]) - 1) * period, response
            if count <= len(symbols):
                break
        sides.append([(z[::-1], w[::-1]) for z, w in pieces[::-1]] if backward else pieces)
    symbols, sinr = (np.concatenate(parts) for parts in zip(*sides[0], *sides[1]))
    sample = np.s_[:: len(symbols) // _LONGEST_STEADY + 1, :, waveform.data_positions]
    gain = constellation_gain(symbols[sample], sinr[sample], waveform.constellation)
    cfo, snr_db = float(np.median(offsets)), float(np.median(levels))
    return _Reading(symbols, gain, cfo, snr_db, earliest[1], earliest[0] - begin)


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
    hold = SampleHold(len(antennas))
    hold.append(antennas)
    begin, stop = _find_burst(hold, waveform)
    blocks = (stop - begin) // period
    if blocks < MIN_BLOCKS - 1:
        raise NoSignalError(f"found no stretch of signal as long as {MIN_BLOCKS} blocks")
    opening = hold.read(begin, min(stop, begin + (_LONGEST_STEADY + 1) * period))
    timing = find_timing(opening, waveform)
    reading = _steady(opening, waveform, timing) if blocks <= _LONGEST_STEADY else None
    if reading is None or blocks >= 48:
        tracked = _tracked(hold, begin, stop, waveform)
        if reading is None or tracked.gain > reading.gain + _MARGIN:
            reading = tracked

    symbols = reading.symbols[..., waveform.data_positions].astype(np.complex64)
    error = np.mean(np.abs(symbols - waveform.constellation.nearest(symbols)) ** 2)
    lead = (timing.first_block - reading.start + period // 2) % period - period // 2
    delay = np.exp(2j * np.pi * waveform.used_carriers * lead / waveform.fft_size)
    return Demodulation(
        symbols=symbols[:, 0] if waveform.transmitters == 1 else symbols,
        first_block=max(begin + reading.start + lead, 0),
        cfo=float(reading.cfo),
        snr_db=float(reading.snr_db),
        evm_db=float(10 * np.log10(error + 1e-30)),
        response=reading.response * delay[:, None, None],
    )
