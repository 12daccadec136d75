"""A check on the methods that see only directions across antennas.

For them a channel times any filter fits almost as well as the channel, and where noise has picked
such a filter their cost does not show it. The received power spectrum does.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..waveform import Waveform
from ..waveform.framing import frequency_response
from .method import ChannelEstimate


def lag_covariances(on_carriers: Array, waveform: Waveform, lags: int) -> Array:
    """Turn covariances on the used carriers, along the first axis, into those at the first lags."""
    tones = frequency_response(np.eye(lags), waveform).conj().T
    return np.tensordot(tones, on_carriers, axes=1) / waveform.fft_size


def discounted(
    estimate: ChannelEstimate, measured: Array, waveform: Waveform, blocks: float
) -> ChannelEstimate:
    """Lower the confidence by how badly white symbols through the estimate fit `measured`.

    `measured` is (lags, J, J), the signal's `E y[t+lag] y[t]ᴴ` without the noise.
    """
    response = frequency_response(estimate.taps, waveform)
    pairs = np.einsum("cjk,cim->cjikm", response, response.conj())
    model = lag_covariances(pairs, waveform, len(measured)).reshape(measured.size, -1)
    fitted = model @ np.linalg.lstsq(model, measured.ravel(), rcond=None)[0]
    misfit = np.sum(np.abs(measured.ravel() - fitted) ** 2)
    energy = np.sum(np.abs(measured) ** 2) + np.finfo(float).tiny
    receivers = measured.shape[1]
    # This bounds the misfit that so few random symbols leave with the true channel.
    spread = 2 * receivers * energy + (receivers * estimate.noise_variance) ** 2
    chance = len(measured) * spread / (blocks * waveform.fft_size)
    excess = max(misfit - 2 * chance, 0) / energy
    return replace(
        estimate, confidence=estimate.confidence * max(1 - 3 * float(np.sqrt(excess)), 0)
    )
