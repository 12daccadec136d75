"""A check on the subspace methods, which see directions and not powers.

For them a channel times a filter can fit almost as well as the channel, and where noise has picked
such a filter their cost does not show it. The received power spectrum does.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..waveform import Waveform
from ..waveform.framing import frequency_response
from .convolution import carrier_basis
from .method import ChannelEstimate

# A fit this clear outweighs the spectrum, which unequal carrier powers would also bend.
_BEYOND_DOUBT = 0.999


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
    if estimate.confidence > _BEYOND_DOUBT:
        return estimate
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


def discounted_by_blocks(
    estimate: ChannelEstimate, covariance: Array, waveform: Waveform, blocks: float
) -> ChannelEstimate:
    """Do as `discounted`, from the covariance of the samples of a block that reach the FFT."""
    receivers = estimate.taps.shape[1]
    length = len(covariance) // receivers
    tones = carrier_basis(waveform, length)
    signal = covariance - estimate.noise_variance * np.eye(len(covariance))
    halfway = np.tensordot(signal.reshape(length, receivers, length, receivers), tones, (2, 0))
    on_carriers = np.einsum("tc,tjic->cji", tones.conj(), halfway)
    measured = lag_covariances(on_carriers, waveform, estimate.order + 2)
    return discounted(estimate, measured, waveform, blocks)
