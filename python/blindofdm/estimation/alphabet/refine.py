"""Fit channel, noise and each block's phase to all carriers at once, by expectation-maximisation.

The model is `Y[b] = turn[b] * H X[b] + noise`. `turn` holds a phase for each block and the phase
slope of a sample clock that drifts evenly.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...equalisation.tracking_weights import equaliser_weights
from ...waveform import Waveform
from ...waveform.framing import precode, unprecode
from ..delay_prior import DelayPrior
from .decisions import constellation_gain, soft_decisions

# Single precision, and every radio, have a floor near here. The spectra have about unit power.
LEAST_NOISE = 1e-6


@dataclass(frozen=True)
class Fit:
    """A channel and the symbols that it gives.

    `response` is (J, K, used carriers) and `turn` (blocks, 1, used carriers). `symbols` are
    unbiased, (blocks, K, used carriers), and `sinr` is (K, used carriers). `phases` is each block's
    phase, `drift` the delay gained in a block, in samples, and `gain` the `constellation_gain`.
    """

    response: Array
    noise_variance: float
    turn: Array
    phases: Array
    drift: float
    symbols: Array
    sinr: Array
    gain: float
    prior: DelayPrior


def equalise(
    spectra: Array, response: Array, noise_variance: float, waveform: Waveform
) -> tuple[Array, Array]:
    """Return unbiased MMSE symbols for (blocks, J, carriers) spectra, and their SINR."""
    weights, sinr = equaliser_weights(response, noise_variance, waveform.precoder == "sc")
    return unprecode(np.einsum("kjd,bjd->bkd", weights, spectra), waveform), sinr.astype(float)


def informative_positions(waveform: Waveform) -> Array:
    """Return the used carriers that show the constellation. Pilots may come from another one."""
    everything = np.arange(len(waveform.used_carriers))
    return waveform.data_positions if waveform.precoder == "ofdm" else everything


def _smooth_phases(measured: Array, variance: float) -> Array:
    """Return a line plus as much of the rest as lowers Stein's estimate of the error."""
    blocks = np.arange(len(measured))
    line = np.polyval(np.polyfit(blocks, measured, 1), blocks)
    rest = measured - line
    best, least_risk = line, np.mean(rest**2)
    for width in (0.3, 0.6, 1, 2, 4, 8):
        smooth = ndimage.gaussian_filter1d(rest, width)
        own_weight = 1 / np.sum(np.exp(-0.5 * (np.arange(-32, 33) / width) ** 2))
        risk = np.mean((rest - smooth) ** 2) + 2 * variance * own_weight
        if risk < least_risk:
            best, least_risk = line + smooth, risk
    return best


def refine(
    spectra: Array,
    response: Array,
    noise_variance: float,
    waveform: Waveform,
    prior: DelayPrior,
    steps: int,
    start: Fit | None = None,
) -> Fit:
    """Improve a (J, K, carriers) `response` that is already near. `start` lends its phases."""
    blocks, _, _ = spectra.shape
    constellation, used = waveform.constellation, waveform.used_carriers
    seen, data = informative_positions(waveform), waveform.data_positions
    slope = -2 * np.pi * used / waveform.fft_size
    ages = np.arange(blocks) - blocks // 2
    phases, drift = (start.phases, start.drift) if start else (np.zeros(blocks), 0.0)
    streams = np.eye(waveform.transmitters)
    for step in range(steps + 1):
        turn = np.exp(1j * (phases[:, None] + drift * np.outer(ages, slope)))[:, None]
        steady = spectra * turn.conj()
        symbols, sinr = equalise(steady, response, noise_variance, waveform)
        if step == steps:
            break
        means, variances, _ = soft_decisions(symbols, sinr, constellation)
        if waveform.precoder == "sc":
            means[..., waveform.pilot_positions] = symbols[..., waveform.pilot_positions]
            variances = np.broadcast_to(variances.mean(axis=-1, keepdims=True), variances.shape)
        sent, unsure = precode(means, waveform)[..., seen], variances[..., seen].sum(axis=0)
        observed = steady[..., seen]

        match = np.sum(observed * np.einsum("jkd,bkd->bjd", response[..., seen], sent).conj(), 1)
        strength = np.abs(match.mean(axis=0)) + 1e-30
        errors = np.angle(match.sum(axis=1))
        update = (
            _smooth_phases(np.unwrap(phases + errors), noise_variance / strength.sum()) - phases
        )
        lever = np.outer(ages, slope[seen] - np.average(slope[seen], weights=strength))
        match *= np.exp(-1j * errors)[:, None]
        drift_update = np.sum(lever * match.imag) / (np.sum(lever**2 * strength) + 1e-30)
        mean_slope = np.average(slope[seen], weights=strength)
        phases, drift = phases + update - drift_update * ages * mean_slope, drift + drift_update
        observed = observed * np.exp(-1j * (update[:, None] + drift_update * lever))[:, None]

        by_carrier = sent.transpose(2, 1, 0)
        gram = by_carrier.conj() @ by_carrier.transpose(0, 2, 1)
        inverse = np.linalg.inv(gram + (unsure.T[..., None] + 1e-6) * streams)
        raw = (inverse @ by_carrier.conj() @ observed.transpose(2, 0, 1)).transpose(2, 1, 0)
        response = np.empty_like(response, dtype=complex)
        for stream in range(len(streams)):
            power = np.mean(np.abs(raw[:, stream]) ** 2) + 1e-12
            doubt = noise_variance * inverse[:, stream, stream].real / power
            response[:, stream] = prior.smooth(raw[:, stream], used[seen], doubt, used)
        residual = observed - np.einsum("jkd,bkd->bjd", response[..., seen], sent)
        hidden = np.sum(np.abs(response[..., seen]) ** 2 * unsure)
        noise_variance = max((np.sum(np.abs(residual) ** 2) + hidden) / residual.size, LEAST_NOISE)
    gain = constellation_gain(symbols[..., data], sinr[..., data], constellation)
    return Fit(response, noise_variance, turn, phases, drift, symbols, sinr, gain, prior)
