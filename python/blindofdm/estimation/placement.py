"""Where in the guard a channel lies.

A delay that all antennas share changes neither the directions across them nor the spectrum. It
does move the transient between two blocks, whose power falls at each tap.
"""

from dataclasses import replace

import numpy as np
from scipy import fft, special

from ..arrays import Array
from ..waveform import Waveform
from ..waveform.framing import noise_folding, tap_responses
from .method import ChannelEstimate
from .moments import Moments

# The shares of the power that are tried as noise, which here includes the estimate's own error.
_NOISE_SHARES = np.append(special.expit(np.r_[-12:-5:1.0, -5:3:0.25]), 1)
# Beyond so many blocks, the estimate's error limits the evidence more than chance does.
_MOST_BLOCKS = 200
# Neighbouring places of the guard hold the same symbols, so their evidence is not independent.
_DISCOUNT = 0.7
# The nats that a signal must gain over noise alone, having had a choice of delays and levels.
_SIGNAL_MARGIN = 2.0
# The nats granted to the delay that a method found by itself, and to no delay if it found none.
_FOUND_ODDS, _UNDELAYED_ODDS = 5.0, 0.5


def delays(waveform: Waveform) -> Array:
    """Return the delays that are weighed. A negative one means that the blocks start earlier."""
    return np.arange(-waveform.guard_length, waveform.guard_length + 1)


def _transient_shape(taps: Array, waveform: Waveform) -> Array:
    """Return the (3P, J) transient of a unit mean power, from P places before the guard."""
    guard, count = waveform.guard_length, len(taps)
    tones = tap_responses(waveform, count)
    pairs = np.einsum("ljk,mjk->lmj", taps, taps.conj()) * (tones.T @ tones.conj())[..., None]

    def running(pairs: Array) -> Array:
        return np.vstack((0 * pairs[0, 0], np.einsum("llj->lj", pairs.cumsum(0).cumsum(1)))).real

    first, last = running(pairs), running(pairs[::-1, ::-1])
    places = np.arange(-guard, 2 * guard)
    shape = last[np.clip(count - 1 - places, 0, count)]
    shape += first[np.clip(places - guard + 1, 0, count)]
    return np.maximum(shape, 0) / (first[-1].mean() + np.finfo(float).tiny)


def delay_evidence(taps: Array, moments: Moments, waveform: Waveform) -> Array:
    """Return for each of `delays` the log-odds of the taps, that much later, against no signal.

    The taps must be those of white symbols of equal power, at any scale.
    """
    guard, size = waveform.guard_length, waveform.fft_size
    if guard == 0:
        return np.zeros(1)
    power = np.einsum("cjj->", moments.carriers).real / size / taps.shape[1] + np.finfo(float).tiny
    folded = noise_folding(waveform)
    shares = _NOISE_SHARES[:, None, None]
    noise = shares * size / (folded * len(moments.carriers))
    model = (1 - shares) * _transient_shape(taps, waveform) + noise
    measured = fft.rfft(moments.transients / power, 3 * guard, axis=0).conj()
    spectrum = (fft.rfft(1 / model, axis=1) * measured).sum(axis=-1)
    spectrum += fft.rfft(np.log(model).sum(axis=-1)) * fft.rfft(np.ones(guard), 3 * guard).conj()
    costs = fft.irfft(spectrum, 3 * guard)[:, 2 * guard :: -1]
    blocks = _DISCOUNT / (1 / moments.blocks + 1 / _MOST_BLOCKS)
    return blocks * (costs[-1] - costs.min(axis=0)) - _SIGNAL_MARGIN


def support_at(taps: Array, evidence: Array, delay: int) -> float:
    """Return from 0 to 1 how like the taps at `delay` are to those that the evidence expects."""
    if len(evidence) == 1:
        return 1.0
    chosen = len(evidence) // 2 + delay
    odds = special.softmax(np.append(evidence, 0))[:-1]
    spectrum = np.sum(np.abs(fft.fft(taps, 2 * len(evidence) + len(taps), axis=0)) ** 2, (1, 2))
    likeness = np.abs(fft.ifft(spectrum)[np.arange(len(evidence)) - chosen])
    return float(odds @ (likeness / (likeness[chosen] + np.finfo(float).tiny)) ** 8)


def _undelayed(evidence: Array) -> Array:
    return np.arange(len(evidence)) == len(evidence) // 2


def support_in_place(taps: Array, evidence: Array) -> float:
    """Return from 0 to 1 how far the evidence allows a delay that a method found by itself."""
    return support_at(taps, evidence - _FOUND_ODDS * ~_undelayed(evidence), 0)


def likeliest_delay(taps: Array, evidence: Array) -> tuple[int, float]:
    """Return the delay of taps that came without one, and from 0 to 1 how sure it is."""
    evidence = evidence + _UNDELAYED_ODDS * _undelayed(evidence)
    delay = int(evidence.argmax()) - len(evidence) // 2
    return delay, support_at(taps, evidence, delay)


def delayed(
    estimate: ChannelEstimate, delay: int, order: int | None, waveform: Waveform
) -> ChannelEstimate:
    """Move the taps, and doubt them as far as they leave the `order`, or without one the guard."""
    count = min(max(estimate.order + delay, 0), waveform.guard_length) if order is None else order
    early = max(-delay, 0)
    taps = np.pad(estimate.taps, ((max(delay, 0), count + early), (0, 0), (0, 0)))
    taps = taps[early : early + count + 1]
    lost = 1 - np.sum(np.abs(taps) ** 2) / np.sum(np.abs(estimate.taps) ** 2)
    if lost > 0.1:
        # No channel of this order starts where the guard says. The response is still of use.
        return estimate.at_most(0.5 * (1 - lost))
    return replace(estimate, taps=taps).at_most(1 - 4 * lost)
