"""What the tracker does once in a group of blocks: the equaliser before, the updates after."""

import numpy as np

from ..arrays import Array
from ..compiled import inlined
from ..dsp.delay_prior import Smoother, smooth_row
from ..dsp.lanes import LANES, filled, store
from ..dsp.mmse import fill_weights
from .block import phasor, power
from .state import LONGEST_GROUP, Carriers, LoopState, Record, Scratch

_GROUP_GAIN = 0.6  # a group has as many blocks as keep an update's gain below this
LEAST_GAIN, MOST_GAIN = 0.004, 0.75  # of the channel, for each block
_ADAPTATION = 0.06
_DELAY_GAIN = 0.5  # for each group of blocks
_TREND_MEMORY = np.float32(0.99)
_NOISE_GAIN, _DISTURBANCE_GAIN = 0.02, 0.08  # for each block
_SPUR_LEVEL = 2.0  # times the noise variance; a clean carrier's error seldom passes it
LEAST_NOISE = 1e-6
# A fast channel's prediction errs in fits, and the blocks that show this must not be set aside. At
# the gains of fast fading, this raises the limit to about 4.
_FADING_MISFIT = 3.0


@inlined
def group_length(gain: float, block: int) -> int:
    group = LONGEST_GROUP
    while group > 1 and (group * gain > _GROUP_GAIN or block % group):
        group //= 2
    return group


@inlined
def _discount_spurs(sinr: Array, state: LoopState) -> None:
    """Lower the SINR of carriers whose error is far above the noise, or that a notch distorts."""
    usual, one = np.float32(_SPUR_LEVEL * state.now.noise), np.float32(1)
    for k in range(len(sinr)):
        for d in range(sinr.shape[1]):
            share = usual / max(state.disturbance[d], usual)
            # Decisions hide part of a large error, hence the square.
            sinr[k, d] *= min(share * share, one / (one + sinr[k, d] * state.distortion[d]))


@inlined
def _fill_trust(now: Record, mask: Array, sinr: Array, trust: Array) -> None:
    for d in range(len(trust)):
        trust[d] = sinr[0, d]
    for k in range(1, len(sinr)):
        for d in range(len(trust)):
            trust[d] = min(trust[d], sinr[k, d])
    level = count = np.float32(0)
    for d in range(len(trust)):
        level += trust[d] * mask[d]
        count += mask[d]
    # Half trust is where the nearest threshold lies 1.4 standard deviations away.
    half = min(np.float32(4 / now.step**2), level / count * np.float32(0.5)) ** 2
    for d in range(len(trust)):
        trust[d] = mask[d] * trust[d] ** 2 / (trust[d] ** 2 + half + np.float32(1e-30))


@inlined
def open_group(carriers: Carriers, state: LoopState, work: Scratch, guided: bool) -> None:
    """Compute the equaliser for the present channel, and clear the group's sums."""
    now, sinr, spread = state.now, work.sinr, len(carriers.spreader) > 0
    fill_weights(
        state.response, now.noise, now.zero_forcing, spread, work.inverse, work.weights, sinr
    )
    if not spread:
        _discount_spurs(sinr, state)
    _fill_trust(now, carriers.mask, sinr, work.trust)
    for d in range(len(work.trust) if guided else 0):
        work.trust[d] = carriers.mask[d]
    for k in range(len(sinr)):
        for d in range(sinr.shape[1]):
            work.data_sinr[k, d] = sinr[k, d] * carriers.symbol_mask[d] * np.complex64(1 + 1j)
    for index in range(0, work.gradient.size, LANES):
        store(work.gradient, index, filled(0j))
    for index in range(0, len(work.squared_error), LANES):
        store(work.squared_error, index, filled(0j))
    now.limit = now.steady_limit * (1 + _FADING_MISFIT * now.gain)


@inlined
def _update_noise(mask: Array, state: LoopState, work: Scratch, group: int) -> None:
    now, disturbance, trust = state.now, state.disturbance, work.trust
    per_sample = np.float32(1 / (group * len(state.response)))
    gain = np.float32(1 - (1 - _DISTURBANCE_GAIN) ** group)
    errors, believed = np.float32(0), np.float32(1e-30)
    for d in range(len(trust)):
        error = (work.squared_error[d].real + work.squared_error[d].imag) * per_sample * mask[d]
        disturbance[d] += gain * (error - disturbance[d])
        errors += error * trust[d]
        believed += trust[d]
    now.noise = max(now.noise + _NOISE_GAIN * group * (errors / believed - now.noise), LEAST_NOISE)


@inlined
def _update_response(
    carriers: Carriers, smoother: Smoother, state: LoopState, work: Scratch, group: int
) -> None:
    """Move the response, and its trend, toward the smoothed measurement."""
    now, response, trend, innovation = state.now, state.response, state.trend, state.innovation
    mask, slope, measured, smoothed = carriers.mask, carriers.slope, work.spare[0], work.spare[1]
    gain, blocks = np.float32(1 - (1 - now.gain) ** group), np.float32(group)
    # Benedict and Bordner's pairing of an alpha-beta filter's two gains.
    trend_gain = gain * gain / (np.float32(2) - gain) / blocks
    agreement = energy = tilt = lever = np.float32(0)
    for j in range(response.shape[0]):
        for k in range(response.shape[1]):
            for d in range(len(mask)):
                measured[d] = response[j, k, d] + work.gradient[j, k, d] * (work.trust[d] / blocks)
            smooth_row(smoother, measured, smoothed)
            for d in range(len(mask)):
                old, change = response[j, k, d], smoothed[d] - response[j, k, d]
                agreement += (change * innovation[j, k, d].conjugate()).real
                energy += power(change)
                innovation[j, k, d] = change
                trend[j, k, d] = trend[j, k, d] * _TREND_MEMORY + change * trend_gain
                move = change * gain + trend[j, k, d] * blocks
                response[j, k, d] = old + move
                tilt += mask[d] * slope[d] * (move * old.conjugate()).imag
                lever += mask[d] * slope[d] * slope[d] * power(old)
    now.delay_change += tilt / (lever + 1e-30)
    if now.adaptive:
        # At the best gain successive innovations are uncorrelated. If they agree, it lags.
        lag = min(max(float(agreement / (energy + 1e-30)), -1.0), 1.0)
        now.gain = min(max(now.gain * (1 + _ADAPTATION * lag), LEAST_GAIN), MOST_GAIN)


@inlined
def _update_delay(slope: Array, state: LoopState, work: Scratch, group: int, gain: float) -> None:
    """Follow the sample clock. All carriers show its one delay, so the `gain` can be high."""
    response, tilt, lever = state.response, np.float32(0), np.float32(1e-30)
    for j, k in np.ndindex(response.shape[:2]):
        for d in range(len(slope)):
            old, weight = response[j, k, d], work.trust[d] * slope[d]
            tilt += weight * (work.gradient[j, k, d] * old.conjugate()).imag
            lever += weight * slope[d] * power(old)
    delay = gain * tilt / (lever * group)
    state.now.delay_change += delay
    for j, k in np.ndindex(response.shape[:2]):
        factor, advance = phasor(delay * slope[0]), phasor(delay * (slope[1] - slope[0]))
        for d in range(len(slope)):
            response[j, k, d] *= np.complex64(factor)
            factor *= advance


@inlined
def close_group(
    carriers: Carriers, smoother: Smoother, state: LoopState, work: Scratch, group: int
) -> None:
    _update_noise(carriers.mask, state, work, group)
    delay_gain = _DELAY_GAIN
    if not state.now.hold_channel:
        delay_gain -= 1 - (1 - state.now.gain) ** group  # the response takes its share
        _update_response(carriers, smoother, state, work, group)
    if delay_gain > 0:
        _update_delay(carriers.slope, state, work, group, delay_gain)
