"""The tracker's sequential loop: equalise each block, judge it, and learn from it."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import compiled, inlined, step
from ..dsp.delay_prior import Smoother
from ..dsp.lanes import LANES, filled, load, store, times, times_conjugate
from .block import PILOT_WEIGHT, Fit, decide, equalise, fill_edge, phasor, pilot_cost, power, tune
from .channel import close_group, group_length, open_group
from .recovery import SAVED_SEARCHES, SEARCH_INTERVAL, discount, recover
from .state import LONGEST_GROUP, Carriers, LoopState, Record, Scratch, Window

# The phase follows most of each block's error, since a block's many carriers measure it well. An
# error above so many standard deviations is followed more fully. The level follows only those.
_PHASE_GAIN, _PHASE_SIGMAS, _LEVEL_SIGMAS = 0.7, 3, 4
# The frequency's gain rises from the first to the second while the phase errors keep their sign.
_FREQUENCY_GAIN, _SETTLING_GAIN, _BIAS_GAIN = 0.01, 0.6, 0.25
_LEAKAGE = 1 / 16  # of the noise: what an offset that is not tuned out may leak between carriers
# Of a training cell against a decision. With one cell in twelve, as in DVB-T, the two then weigh
# about alike. Twice as much makes the loop ring at the gains of fast fading.
_TRAINING_WEIGHT = 4.0
_VAIN_INTERVAL = 8  # blocks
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
    # While nothing explains the blocks, as after the signal's end, only some are looked into.
    if alarm and fit.misfit < math.inf and (now.searches >= 1 or now.alarms % _VAIN_INTERVAL < 2):
        fit = recover(fit, window, believed, carriers, state, work)
    now.alarms = now.alarms + 1 if alarm else 0
    now.searches = min(now.searches + 1 / SEARCH_INTERVAL, SAVED_SEARCHES)
    return fit


@step
def _set_aside(training: Array, carriers: Carriers, work: Scratch) -> None:
    """Keep a block's training cells out of the decisions, since they are off the constellation."""
    for k in range(len(training)):
        for index, d in enumerate(carriers.places):
            weight = work.sinr[k, d] * carriers.symbol_mask[d] * (training[k, index] == 0)
            work.data_sinr[k, d] = complex(weight, weight)


@step
def _trained(
    fit: Fit, training: Array, places: Array, state: LoopState, work: Scratch
) -> tuple[Fit, bool]:
    """Do as `_guided` for one transmitter's few training cells, and tell whether they are there.

    They then count for more than decisions, which would hold a carrier that has slipped.
    """
    match, energy = 1e-30 + 0j, 0.0
    for index, d in enumerate(places):
        if training[index] != 0:
            work.decided[0, d] = sent = training[index]
            match += work.equalised[0, d] * sent.conjugate() * work.sinr[0, d]
            energy += power(sent) * work.sinr[0, d]
    phase, present = match * (1 / abs(match)), abs(match) > energy / 2
    for index, d in enumerate(places):
        if present and training[index] != 0:
            for j in range(len(work.received)):
                seen, sent = work.received[j, d] * phase.conjugate(), training[index]
                residual = seen - state.response[j, 0, d] * sent
                work.gradient[j, 0, d] += residual * sent.conjugate() * (_TRAINING_WEIGHT - 1)
    return Fit(phase * abs(fit.gain), fit.variance, fit.misfit), present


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


@step
def _copy_run(cells: Array, factor: complex, sinr: Array, symbols: Array, quality: Array) -> None:
    for d in range(len(symbols)):
        symbols[d], quality[d] = cells[d] * factor, sinr[d]


@inlined
def _hand_out(
    cells: Array, factor: complex, sinr: Array, runs: Array, symbols: Array, quality: Array
) -> None:
    """Write a stream's used cells side by side. A run's last vector overlaps the one before."""
    done = 0
    for run in range(len(runs)):
        first, count = runs[run, 0], runs[run, 1] - runs[run, 0]
        if count < 2 * LANES:
            out = symbols[done : done + count]
            _copy_run(cells[first:], factor, sinr[first:], out, quality[done:])
        else:
            for whole in range(0, count, 2 * LANES):
                d = min(whole, count - 2 * LANES)
                store(quality, done + d, load(sinr, first + d))
                for half in d, d + LANES:
                    store(symbols, done + half, times(load(cells, first + half), filled(factor)))
        done += count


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
            steadied[n] = (source[n] - state.spur[j]) * work.rotation[0, n] * factor
        for k in range(state.response.shape[1]):
            for d in range(0, len(spare), LANES):
                response = load(state.response[j, k], d) * scale
                store(spare, d, times_conjugate(response, load(state.ramp, d)))
            for index in range(len(places)):
                track.responses[block, j, k, index] = spare[places[index]]


@inlined
def _respread(carriers: Carriers, work: Scratch, k: int, factor: complex) -> None:
    """Turn a single carrier's decisions into their spectrum. Its pilots stand as they came."""
    spreader, decided, spare = carriers.spreader, work.decided[k], work.spare[0]
    for place in range(len(spreader)):
        is_data = carriers.symbol_mask[place] > 0
        spare[place] = decided[place] if is_data else work.equalised[k, place] * factor
    for d in range(0, len(decided), LANES):
        spectrum = filled(0j)
        for place in range(len(spreader)):
            spectrum += times(load(spreader[place], d), filled(spare[place]))
        store(decided, d, spectrum)


@step
def _subtract_others(received: Array, factor: complex, response: Array, decided: Array) -> None:
    """Multiply by `factor`, and take out all transmitters but the first."""
    for d in range(0, len(received), LANES):
        rest = times(load(received, d), filled(factor))
        for k in range(1, len(decided)):
            rest -= times(load(response[k], d), load(decided[k], d))
        store(received, d, rest)


@inlined
def _add_residuals(
    response: Array, work: Scratch, factor: complex, belief: float, error_share: float
) -> None:
    """Add to the group's `gradient` and `squared_error`, in one loop for one transmitter."""
    (antennas, streams, band), decided, errors = response.shape, work.decided, work.squared_error
    weight, share = filled(belief * (1 + 1j)), filled(error_share * (1 + 1j))
    for j in range(antennas):
        received, gradient, left = work.received[j], work.gradient[j], filled(factor)
        if streams > 1:
            _subtract_others(received, factor, response[j], decided)
            left = filled(1 + 0j)
        for d in range(0, band, LANES):
            rest = times(load(received, d), left) - times(load(response[j], d), load(decided, d))
            store(errors, d, load(errors, d) + share * rest * rest)
            store(received, d, weight * rest)
            store(gradient, d, load(gradient, d) + times_conjugate(weight * rest, load(decided, d)))
        for k in range(1, streams):
            for d in range(0, band, LANES):
                term = times_conjugate(load(received, d), load(decided[k], d))
                store(gradient[k], d, load(gradient[k], d) + term)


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
    group = group_end = 0
    for block in range(blocks):
        if block == group_end:
            group = min(group_length(now.gain, block), blocks - block)
            group_end = block + group
            open_group(carriers, state, work, len(guide) > 0)
        window = _window(samples, block, now)
        if now.trained:
            _set_aside(guide[block], carriers, work)
        fit = _judged(window, pilots, carriers, state, work)
        sinr, belief, error_share = work.sinr, 1.0, 1.0
        if fit.misfit > now.limit:
            sinr, (belief, error_share) = work.own_sinr, discount(fit, now, work)
        if now.trained:
            fit, present = _trained(fit, guide[block, 0], carriers.places, state, work)
            belief = 1.0 if present else belief
        elif len(guide):
            fit = _guided(fit, guide[block], carriers.runs, work)
        correction = _follow_gain(fit, belief, now)
        for k in range(len(sinr)):
            symbols, quality = track.symbols[block, k], track.sinr[block, k]
            _hand_out(work.equalised[k], correction, sinr[k], carriers.runs, symbols, quality)
            if len(carriers.spreader):
                _respread(carriers, work, k, correction)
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
