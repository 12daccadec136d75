"""Checks of an estimate against moments that its method did not use.

For a subspace method, a channel times a filter can fit almost as well as the channel, and too short
a channel has no rival among those as short. The power spectrum and the guard show both.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Array, product
from ..waveform import Waveform
from ..waveform.framing import frequency_response, noise_folding, tap_responses
from .ambiguity import align
from .method import ChannelEstimate, Held, Options
from .moments import Moments
from .placement import delay_evidence, delayed, likeliest_delay, support_in_place

# A fit this clear outweighs the moments, which unequal carrier powers would also bend.
_BEYOND_DOUBT = 0.999
_SAME_TAPS = 0.016  # −18 dB, a quarter of the error that a reliable estimate may have


def lag_covariances(on_carriers: Array, waveform: Waveform, lags: int) -> Array:
    """Turn covariances on the used carriers, along the first axis, into those at the first lags."""
    tones = tap_responses(waveform, lags).conj().T
    lagged = product(tones, on_carriers.reshape(len(on_carriers), -1))
    return lagged.reshape(lags, *on_carriers.shape[1:]) / waveform.fft_size


def _beyond_doubt(estimate: ChannelEstimate) -> bool:
    # One square tap is all ambiguity, so it had no rival to beat.
    taps, receivers, transmitters = estimate.taps.shape
    return estimate.confidence > _BEYOND_DOUBT and taps * receivers > transmitters


def _fit_symbols(taps: Array, measured: Array, waveform: Waveform) -> tuple[Array, Array]:
    """Return the K×K covariance of white symbols that best gives the lags, and their misfits."""
    response = frequency_response(taps, waveform)
    pairs = np.einsum("cjk,cim->cjikm", response, response.conj())
    model = lag_covariances(pairs, waveform, len(measured)).reshape(measured.size, -1)
    symbols = np.linalg.lstsq(model, measured.ravel(), rcond=None)[0]
    residual = measured - (model @ symbols).reshape(measured.shape)
    return symbols.reshape(taps.shape[2], -1), np.sum(np.abs(residual) ** 2, axis=(1, 2))


def _spectrum_score(
    misfits: Array, measured: Array, noise_variance: float, symbols: float
) -> float:
    energy = np.sum(np.abs(measured) ** 2) + np.finfo(float).tiny
    receivers = measured.shape[1]
    # This bounds the misfit of one lag that so few random symbols leave with the true channel.
    chance = (2 * receivers * energy + (receivers * noise_variance) ** 2) / symbols
    excess = max(misfits.sum() - 2 * len(misfits) * chance, misfits.max() - 6 * chance, 0)
    return max(1 - 3 * float(np.sqrt(excess / energy)), 0)


def discounted(
    estimate: ChannelEstimate, measured: Array, waveform: Waveform, blocks: float
) -> ChannelEstimate:
    """Lower the confidence by how badly white symbols through the estimate fit `measured`.

    `measured` is (lags, J, J), the signal's `E y[t+lag] y[t]ᴴ` without the noise.
    """
    if _beyond_doubt(estimate):
        return estimate
    misfits = _fit_symbols(estimate.taps, measured, waveform)[1]
    score = _spectrum_score(misfits, measured, estimate.noise_variance, blocks * waveform.fft_size)
    return replace(estimate, confidence=estimate.confidence * score)


def _weigh(estimate: ChannelEstimate, moments: Moments, waveform: Waveform) -> tuple[float, Array]:
    folded = noise_folding(waveform)
    noise = folded * estimate.noise_variance
    signal = moments.carriers - noise * np.eye(estimate.taps.shape[1])
    measured = lag_covariances(signal, waveform, waveform.guard_length + 2)
    symbols, misfits = _fit_symbols(estimate.taps, measured, waveform)
    score = min(
        _spectrum_score(part, measured, noise, moments.blocks * waveform.fft_size)
        for part in (misfits, misfits[: estimate.order + 2])
    )
    powers, directions = np.linalg.eigh(symbols + symbols.conj().T)
    white = estimate.taps @ (directions * np.sqrt(np.abs(powers)))
    return 1.0 if _beyond_doubt(estimate) else score, delay_evidence(white, moments, waveform)


def _explained(taps: Array, other: Array) -> float:
    """Return the share of the taps' power that the `other` ones give, times the best matrix."""
    if taps.shape[2] > 1:
        return float(np.linalg.norm(align(other, taps)) / np.linalg.norm(taps)) ** 2
    powers = np.sum(np.abs(taps) ** 2) * np.sum(np.abs(other) ** 2)
    return float(abs(np.sum(taps.conj() * other)) ** 2 / powers)


def standing(options: Options, key: Hashable, taps: Array, judge: Callable[[], Held]) -> Held:
    """Return the last verdict for as long as the taps stay near those that it judged."""
    last: list[tuple[Array, Held]] = options.held((key, standing), list)
    for judged, verdict in last:
        if judged.shape == taps.shape and _explained(judged, taps) > 1 - _SAME_TAPS:
            return verdict
    last[:] = [(taps, judge())]
    return last[0][1]


def weigh(
    estimate: ChannelEstimate, moments: Moments, waveform: Waveform, options: Options
) -> tuple[float, Array]:
    """Return the spectrum's score over all lags of the guard, and the `delay_evidence`."""
    judge = partial(_weigh, estimate, moments, waveform)
    return standing(options, (estimate.method, weigh), estimate.taps, judge)


def checked(
    estimate: ChannelEstimate, moments: Callable[[], Moments], waveform: Waveform, options: Options
) -> ChannelEstimate:
    """Doubt an estimate, delay included, as far as the moments speak against it."""
    if _beyond_doubt(estimate):
        return estimate

    def judge() -> tuple[float, float]:
        score, evidence = _weigh(estimate, moments(), waveform)
        return score, support_in_place(estimate.taps, evidence)

    score, support = standing(options, estimate.method, estimate.taps, judge)
    return estimate.at_most(min(estimate.confidence * score, support))


def placed(
    estimate: ChannelEstimate, moments: Moments, waveform: Waveform, options: Options
) -> ChannelEstimate:
    """Check an estimate that is blind to a common delay, and give it the one the guard shows."""
    score, evidence = weigh(estimate, moments, waveform, options)
    delay, support = likeliest_delay(estimate.taps, evidence)
    estimate = estimate.at_most(min(score, support))
    return delayed(estimate, delay, options.order, waveform)
