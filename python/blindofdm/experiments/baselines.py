"""What the receivers that are told more share, so that they lack nothing of the blind one's."""

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.delay_prior import TILE, DelayPrior
from ..simulation import best_cut
from ..waveform import Waveform
from ..waveform.framing import block_spectra, noise_folding

# How fast a prior's power falls on either side of the median delay, in guard lengths. These span
# the priors that blind acquisition tries.
_DECAYS = (0.03, 0.07, 0.2, 0.6)
_SHORTEST_DECAY = 0.4  # samples
_LEAST_NOISE = 1e-9  # of the signal


def informed_spectra(
    samples: Array, taps: Array, noise_variance: float, waveform: Waveform, prefix: bool = True
) -> tuple[Array, float]:
    """Return the (blocks, J, D) spectra `H x + noise` for the true `taps`, and a carrier's noise.

    Sample 0 starts a block at the transmitter. With a `prefix`, a sample that arrives twice is the
    mean of its copies, each weighted by the inverse of its noise and of the other blocks' power in
    it. Otherwise the blocks are cut where the guard covers most of the channel.
    """
    size, period, used = waveform.fft_size, waveform.block_length, waveform.used_carriers
    blocks, power = samples.shape[1] // period, np.sum(np.abs(taps) ** 2, axis=2).mean(axis=1)
    power *= len(used) / size
    noise_variance = max(noise_variance, _LEAST_NOISE * power.sum())
    samples = np.pad(samples, ((0, 0), (0, len(taps) + size)))
    if waveform.guard == "zp" or not prefix:
        cut = best_cut(taps, waveform)
        spectra = block_spectra(samples[:, cut:], waveform)[:blocks]
        advance = np.exp(2j * np.pi * used * cut / size)
        return spectra / advance, noise_variance * noise_folding(waveform)
    times = np.arange(period + len(taps) - 1)
    outside = np.maximum(power.sum() - np.convolve(power, np.ones(period)), 0)
    # A path from another block brings that block's symbols, and lacks this one's.
    weights = 1 / (noise_variance + 2 * outside)
    places = (times - waveform.guard_length) % size
    totals = np.bincount(places, weights)
    bodies = np.zeros((len(samples), blocks, size), complex)
    for first in range(0, len(times), size):
        part = slice(first, first + size)
        copies = samples[:, period * np.arange(blocks)[:, None] + times[part]]
        bodies[..., places[part]] += copies * (weights / totals[places])[part]
    spectra = fft.fft(bodies, norm="ortho")[..., used].transpose(1, 0, 2)
    return spectra, float(np.mean(1 / totals))


def smoothed_responses(raw: Array, variance: float, taps: Array, waveform: Waveform) -> Array:
    """Smooth (..., D) measured responses under the delay prior that makes them likeliest.

    The priors are of the kinds that the blind receiver uses. The true `taps` only place them.
    """
    used, guard, cut = waveform.used_carriers, waveform.guard_length, best_cut(taps, waveform)
    power = np.cumsum(np.sum(np.abs(taps) ** 2, axis=(1, 2)))
    median = float(np.searchsorted(power, power[-1] / 2) - cut)
    decays = [max(decay * guard, _SHORTEST_DECAY) for decay in _DECAYS]
    priors = [DelayPrior.within_guard(waveform)] + [
        DelayPrior.around(waveform, median, before, after)
        for before in decays
        for after in decays
        if before <= after
    ]
    advance = np.exp(2j * np.pi * used * cut / waveform.fft_size)
    scale = np.sqrt(np.mean(np.abs(raw) ** 2))
    unit, error = raw * advance / scale, variance / scale**2
    middle = np.s_[max(len(used) // 2 - TILE, 0) : len(used) // 2 + TILE]
    rows = unit.reshape(-1, len(used))[:, middle]

    def cost(prior: DelayPrior) -> float:
        covariance = prior.covariance(used[middle], used[middle]) + error * np.eye(rows.shape[1])
        misfit = np.sum(rows.T.conj() * np.linalg.solve(covariance, rows.T)).real
        return float(misfit + len(rows) * np.linalg.slogdet(covariance)[1])

    smooth = min(priors, key=cost).smooth(unit, used, np.full(len(used), error), used)
    return smooth * scale / advance
