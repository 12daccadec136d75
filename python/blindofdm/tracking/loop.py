"""The tracker's sequential loop: equalise each block, judge it, and learn from it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import compiled, inlined, step
from ..dsp.lanes import LANES, Lanes, filled, load, store, times, times_conjugate
from .block import PILOT_WEIGHT, Fit, decide, equalise, fill_edge, phasor, pilot_cost, power, tune
from .channel import close_group, group_length, open_group
from .recovery import SAVED_SEARCHES, SEARCH_INTERVAL, discount, recover
from .state import LONGEST_GROUP, Carriers, LoopState, Record, Scratch, Smoother, Window

# The phase follows most of each block's error, since a block's many carriers measure it well. An
# error above so many standard deviations is followed more fully. The level follows only those.
_PHASE_GAIN, _PHASE_SIGMAS, _LEVEL_SIGMAS = 0.7, 3, 4
# The frequency's gain rises from the first to the second while the phase errors keep their sign.
_FREQUENCY_GAIN, _SETTLING_GAIN, _BIAS_GAIN = 0.01, 0.6, 0.25
_LEAKAGE = 1 / 16  # of the noise: what an offset that is not tuned out may leak between carriers
_WRONG_PILOTS = 0.7  # of the most that they can cost
# Pilots lose their credit if they are wrong in over one block of nine. Those of a wrong place in
# the frame are so in one of four, and must not be made to look right.
PILOT_CREDIT, _CREDIT_GAIN = 2.0, 1 / 8


class Track(NamedTuple):
    """Tracked blocks, with the block as each array's first axis.

    `symbols` and `sinr` are (blocks, K, used carriers). In a full trace, `steadied` are the
    (blocks, J, N+P) samples without the carrier's offset and phase, and `responses` the
    (blocks, J, K, used carriers) channel that they then show.
    """

    symbols: Array
    sinr: Array
    steadied: Array
    responses: Array

    @classmethod
    def joined(cls, tracks: list["Track"]) -> "Track":
        return tracks[0] if len(tracks) == 1 else cls(*map(np.concatenate, zip(*tracks)))

    def reversed(self) -> "Track":
        return Track(*(part[::-1] for part in self))


@compiled
def _aligned(count: int) -> Array:
    """Return zeros that begin a cache line. Vectors across two lines are a fifth slower."""
    values = np.zeros(count + 8, np.complex64)
    return values[-np.int64(values.ctypes.data) % 64 // 8 :][:count]


@compiled
def _scratch(carriers: Carriers, state: LoopState) -> Scratch:
    (antennas, streams, band), period = state.response.shape, state.now.period
    length = max(len(carriers.fourier.spectrum), band)
    return Scratch(
        rotation=_aligned(2 * period).reshape(2, period),
        edge=_aligned(period),
        rows=_aligned(2 * length).reshape(2, length),
        totals=_aligned(antennas),
        received=_aligned(antennas * band).reshape(antennas, band),
        equalised=_aligned(streams * band).reshape(streams, band),
        decided=_aligned(streams * band).reshape(streams, band),
        spare=_aligned(2 * band).reshape(2, band),
        weights=_aligned(streams * antennas * band).reshape(streams, antennas, band),
        inverse=_aligned(streams * streams * band).reshape(streams, streams, band),
        sinr=np.zeros((streams, band), np.float32),
        data_sinr=_aligned(streams * band).reshape(streams, band),
        own_sinr=np.zeros((streams, band), np.float32),
        trust=np.zeros(band, np.float32),
        gradient=_aligned(antennas * streams * band).reshape(antennas, streams, band),
        squared_error=_aligned(band),
    )


@inlined
def _window(samples: Array, block: int, now: Record) -> Window:
    """Going forward, nothing is read from beyond a place where a call might have ended."""
    length = samples.shape[1]
    if now.direction < 0:
        return Window(samples, length - (block + 1) * now.period, 0, length)
    low = block // LONGEST_GROUP * LONGEST_GROUP * now.period
    return Window(samples, block * now.period, low, min(low + LONGEST_GROUP * now.period, length))


@inlined
def _judged(
    window: Window, pilots: Array, carriers: Carriers, state: LoopState, work: Scratch
) -> Fit:
    """Equalise and decide a block. If its cells or its pilots do not fit, look for the reason."""
    now = state.now
    equalise(window, now.slip, carriers, state, work)
    fit, sent = decide(now, work, 1 + 0j), pilots[now.block]
    believed = sent[: len(sent) if now.pilot_credit > 0 else 0]
    alarm = fit.misfit > now.limit
    if not alarm:
        cost = pilot_cost(sent, carriers.pilot_places, work, 1 + 0j)
        wrong = cost > _WRONG_PILOTS * PILOT_WEIGHT * sent.size
        credit = now.pilot_credit + (-1 if wrong else _CREDIT_GAIN)
        now.pilot_credit = min(max(credit, -PILOT_CREDIT), PILOT_CREDIT)
        alarm = wrong and len(believed) > 0
    if alarm:
        fit = recover(fit, window, believed, carriers, state, work)
    now.alarms = now.alarms + 1 if alarm else 0
    now.searches = min(now.searches + 1 / SEARCH_INTERVAL, SAVED_SEARCHES)
    return fit


@step
def _guided(fit: Fit, guide: Array, runs: Array, work: Scratch) -> Fit:
    """Put a block's (K, used carriers) `guide` in place of the decisions, and take its phase."""
    match = 1e-30 + 0j
    for k in range(len(guide)):
        done = 0
        for run in range(len(runs)):
            for d in range(runs[run, 0], runs[run, 1]):
                work.decided[k, d], weight = guide[k, done], work.data_sinr[k, d].real
                match += work.equalised[k, d] * guide[k, done].conjugate() * weight
                done += 1
    return Fit(match * (abs(fit.gain) / abs(match)), fit.variance, fit.misfit)


@inlined
def _follow_gain(fit: Fit, belief: float, now: Record) -> complex:
    """Correct the phase, frequency and level, and return the factor that corrects this block."""
    size = math.sqrt(power(fit.gain)) + 1e-30
    error, growth = belief * fit.gain.imag / size, belief * (size - 1)
    angle = error * max(1 - _PHASE_SIGMAS**2 * fit.variance / (error**2 + 1e-30), _PHASE_GAIN)
    growth *= max(1 - _LEVEL_SIGMAS**2 * fit.variance / (growth**2 + 1e-30), 0.0)
    now.phase += angle
    now.level *= 1 + growth
    # Trigg and Leach's tracking signal, with a floor that noise alone stays under.
    now.phase_bias += _BIAS_GAIN * (error - now.phase_bias)
    now.phase_power += _BIAS_GAIN * (error**2 - now.phase_power)
    lag = now.phase_bias**2 / (now.phase_power + _PHASE_SIGMAS**2 * fit.variance + 1e-30)
    gain = _FREQUENCY_GAIN + _SETTLING_GAIN * lag**2
    now.frequency += gain * error / (now.period * now.direction)
    return complex(math.sqrt(max(1 - angle**2, 0.0)) / (1 + growth), -angle / (1 + growth))


@inlined
def _gather(band: Array, runs: Array, used: Array) -> None:
    """Copy the `runs` of a band side by side. A run's last vector overlaps the one before."""
    width, done = LANES if band.itemsize == 8 else 2 * LANES, 0
    for run in range(len(runs)):
        first, count = runs[run, 0], runs[run, 1] - runs[run, 0]
        if count < width:
            for d in range(count - 1, -1, -1):
                used[done + d] = band[first + d]
        else:
            for d in range(0, count - width, width):
                store(used, done + d, load(band, first + d))
            store(used, done + count - width, load(band, first + count - width))
        done += count


@inlined
def _multiply(values: Array, factor: Lanes) -> None:
    for index in range(0, values.size, LANES):
        store(values, index, times(load(values, index), factor))


@inlined
def _trace(
    window: Window, places: Array, state: LoopState, work: Scratch, track: Track, block: int
) -> None:
    now, start, spare = state.now, window.start + state.now.slip, work.spare[0]
    factor, scale = np.complex64(phasor(-now.phase)), filled(now.level / now.scale * (1 + 1j))
    for j in range(len(state.response)):
        source, steadied = window.samples[j, start:], track.steadied[block, j]
        if start < window.low or start + now.period > window.high:
            source = work.edge
            fill_edge(window, j, start, now, source)
        for n in range(len(steadied)):
            steadied[n] = source[n] * work.rotation[0, n] * factor
        for k in range(state.response.shape[1]):
            for d in range(0, len(spare), LANES):
                response = load(state.response[j, k], d) * scale
                store(spare, d, times_conjugate(response, load(state.ramp, d)))
            for index in range(len(places)):
                track.responses[block, j, k, index] = spare[places[index]]


@step
def _respread(spreader: Array, mask: Array, cells: Array, decided: Array, spare: Array) -> None:
    """Turn a single carrier's decisions into their spectrum. Its pilots stand as they came."""
    for place in range(len(spreader)):
        spare[place] = decided[place] if mask[place] > 0 else cells[place]
    for d in range(0, len(decided), LANES):
        spectrum = filled(0j)
        for place in range(len(spreader)):
            spectrum += times(load(spreader[place], d), filled(spare[place]))
        store(decided, d, spectrum)


@inlined
def _add_residuals(
    response: Array, work: Scratch, factor: Lanes, belief: float, error_share: float
) -> None:
    antennas, streams, band = response.shape
    weight, share = filled(belief * (1 + 1j)), filled(error_share * (1 + 1j))
    decided, errors = work.decided, work.squared_error
    for j in range(antennas):
        for d in range(0, band, LANES):
            residual = times(load(work.received[j], d), factor)
            for k in range(streams):
                residual -= times(load(response[j, k], d), load(decided[k], d))
            store(errors, d, load(errors, d) + share * residual * residual)
            for k in range(streams):
                term = times_conjugate(weight * residual, load(decided[k], d))
                store(work.gradient[j, k], d, load(work.gradient[j, k], d) + term)


@inlined
def _predict(state: LoopState, work: Scratch, belief: float, frame: int) -> None:
    """Move on to the next block."""
    now = state.now
    for j in range(len(state.sums)):
        state.sums[j] += belief * work.totals[j]
    now.believed += belief
    for d in range(0, len(state.ramp), LANES):
        store(state.ramp, d, times(load(state.ramp, d), load(state.ramp_step, d)))
    phase = now.phase + (now.offset + now.frequency) * now.period * now.direction
    now.phase = phase - 2 * math.pi * np.floor(phase / (2 * math.pi) + 0.5)
    row = now.block + now.direction
    now.block = frame - 1 if row < 0 else row if row < frame else 0
    if ((now.frequency - now.tuned) * now.size) ** 2 / 12 > _LEAKAGE * now.noise:
        now.tuned = now.frequency
        tune(now, now.tuned, work.rotation)


@inlined
def _hand_out(carriers: Carriers, work: Scratch, sinr: Array, track: Track, block: int) -> None:
    for k in range(len(sinr)):
        _gather(work.equalised[k], carriers.runs, track.symbols[block, k])
        _gather(sinr[k], carriers.runs, track.sinr[block, k])
        if len(carriers.spreader):
            cells, decided = work.equalised[k], work.decided[k]
            _respread(carriers.spreader, carriers.symbol_mask, cells, decided, work.spare[0])


@step
def _follow_blocks(
    samples: Array,
    carriers: Carriers,
    smoother: Smoother,
    state: LoopState,
    pilots: Array,
    guide: Array,
    track: Track,
    work: Scratch,
) -> None:
    now, blocks = state.now, len(track.symbols)
    tune(now, now.tuned, work.rotation)
    group = group_end = np.int64(0)
    for block in range(blocks):
        if block == group_end:
            group = min(group_length(now.gain, block), blocks - block)
            group_end = block + group
            open_group(carriers, state, work, len(guide) > 0)
        window = _window(samples, block, now)
        fit = _judged(window, pilots, carriers, state, work)
        sinr, belief, error_share = work.sinr, 1.0, 1.0
        if fit.misfit > now.limit:
            sinr, (belief, error_share) = work.own_sinr, discount(fit, now, work)
        if len(guide):
            fit = _guided(fit, guide[block], carriers.runs, work)
        correction = filled(_follow_gain(fit, belief, now))
        _multiply(work.equalised, correction)
        _hand_out(carriers, work, sinr, track, block)
        if len(track.responses):
            _trace(window, carriers.places, state, work, track, block)
        _add_residuals(state.response, work, correction, belief, error_share)
        _predict(state, work, belief, len(pilots))
        if block + 1 == group_end:
            close_group(carriers, smoother, state, work, group)


@compiled
def follow(
    samples: Array,
    carriers: Carriers,
    smoother: Smoother,
    state: LoopState,
    pilots: Array,
    guide: Array,
    track: Track,
) -> None:
    """Fill `track` from (J, time) `samples`. Its trace, and the `guide`, may be empty.

    A guide has the symbols that a decoder found, which then stand for the loop's own decisions.
    """
    work = _scratch(carriers, state)
    _follow_blocks(samples, carriers, smoother, state, pilots, guide, track, work)
