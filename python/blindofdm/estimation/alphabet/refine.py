"""Fit channel, noise and each block's phase to all carriers at once, by expectation-maximisation.

The model is `Y[b] = rotation[b] * H X[b] + noise`. `rotation` holds a phase for each block and
the phase slope of a sample clock that drifts evenly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from ...arrays import Array, product
from ...dsp.decisions import log_likelihood_ratio, soft_decisions
from ...dsp.delay_prior import DelayPrior
from ...dsp.mmse import equalise_spectra
from ...waveform import Waveform
from ...waveform.framing import precode

# Single precision, and every radio, have a floor near here. The spectra have about unit power.
LEAST_NOISE = 1e-6
_PHASE_WIDTHS = np.array([0, 0.25, 0.5, 1, 2, 4, 8, 1e6])  # of the smoothing, in blocks

Known = tuple[Array, Array | float]  # the means of cells, and their variances: infinite if unknown


@dataclass
class Fit:
    """A channel and the symbols that it gives.

    `response` is (J, K, used carriers) and `rotation` (blocks, 1, those or 1). `symbols` are
    unbiased, (blocks, K, used carriers), and `sinr` is (K, used carriers). `phases` is each block's
    phase, `drift` the delay gained in a block, in samples.
    """

    response: Array
    noise_variance: float
    rotation: Array
    phases: Array
    drift: float
    symbols: Array
    sinr: Array
    prior: DelayPrior
    waveform: Waveform

    @cached_property
    def log_likelihood_ratio(self) -> float:
        """How much likelier the data symbols are as points than as noise, in nats a symbol."""
        data, points = self.waveform.data_positions, self.waveform.constellation
        return log_likelihood_ratio(self.symbols[..., data], self.sinr[..., data], points)


def informative_positions(waveform: Waveform) -> Array:
    """Return the used carriers that show the constellation. Pilots may come from another one."""
    everything = np.arange(len(waveform.used_carriers))
    return waveform.data_positions if waveform.precoder == "ofdm" else everything


def _smooth_phases(measured: Array, variance: float) -> Array:
    """Return a line plus the smoothed rest, at the width with the least of Stein's risk."""
    ages = np.arange(len(measured)) - (len(measured) - 1) / 2
    line = measured.mean() + ages * (ages @ measured) / (ages @ ages + 1e-30)
    rest = fft.dct(measured - line, norm="ortho")
    frequencies = np.pi * (np.arange(len(rest)) + 0.5) / len(rest)
    passed = 1 / (1 + np.outer(_PHASE_WIDTHS, frequencies) ** 2)
    risks = np.sum((rest * (1 - passed)) ** 2 + 2 * variance * passed, axis=1)
    return line + fft.idct(rest * passed[risks.argmin()], norm="ortho")


def _expect(
    observed: Array,
    response: Array,
    noise_variance: float,
    symbols: Array,
    sinr: Array,
    waveform: Waveform,
    known: Known | None,
) -> tuple[Array, Array]:
    """Return what the informative carriers held: (blocks, K, carriers) means, and covariances."""
    means, variances, _ = soft_decisions(symbols, sinr, waveform.constellation)
    if waveform.precoder == "sc":
        means[..., waveform.pilot_positions] = symbols[..., waveform.pilot_positions]
    if known:
        for decided, told in zip((means, variances), known):
            np.copyto(decided[: len(known[0])], told, where=np.isfinite(known[1]))
    if waveform.precoder == "sc":
        variances = np.broadcast_to(variances.mean(), variances.shape)
    seen, streams = informative_positions(waveform), np.eye(waveform.transmitters)
    sent, variance = precode(means, waveform)[..., seen], variances[..., seen].mean(axis=0).T + 1e-9
    if waveform.precoder == "ofdm" and waveform.transmitters == 1:
        return sent, variance[..., None]
    # Symbols that share a carrier are decided one by one, but their errors are tied: the carrier
    # shows their sum well. Without this step, that sum's error would pass for noise.
    channel = response.transpose(2, 0, 1)
    matched = channel.conj().transpose(0, 2, 1) / noise_variance
    covariance = np.linalg.inv(product(matched, channel) + streams / variance[..., None])
    residual = observed - np.einsum("jkd,bkd->bjd", response, sent)
    return sent + np.einsum("dkj,bjd->bkd", product(covariance, matched), residual), covariance


def _fit_rotation(
    match: Array, phases: Array, slope: Array, noise_variance: float
) -> tuple[Array, float]:
    """Return the changes of each block's phase and of the drift, from `Y conj(H X)` by carrier."""
    ages = np.arange(len(match)) - len(match) // 2
    strength = np.abs(match.mean(axis=0)) + 1e-30
    errors = np.angle(match.sum(axis=1))
    smooth = _smooth_phases(np.unwrap(phases + errors), noise_variance / strength.sum())
    mean_slope = np.average(slope, weights=strength)
    lever = np.outer(ages, slope - mean_slope)
    tilt = (match * np.exp(-1j * errors)[:, None]).imag
    drift = float(np.sum(lever * tilt) / (np.sum(lever**2 * strength) + 1e-30))
    return smooth - phases - drift * ages * mean_slope, drift


def _fit_response(
    observed: Array,
    sent: Array,
    covariance: Array,
    noise_variance: float,
    waveform: Waveform,
    prior: DelayPrior,
) -> tuple[Array, float]:
    """Return the response and the noise variance that explain `observed` best."""
    used, seen = waveform.used_carriers, informative_positions(waveform)
    blocks, antennas, _ = observed.shape
    adjoint = sent.conj().transpose(2, 1, 0)
    inverse = np.linalg.inv(product(adjoint, sent.transpose(2, 0, 1)) + blocks * covariance.conj())
    raw = product(inverse, product(adjoint, observed.transpose(2, 0, 1))).transpose(2, 1, 0)
    response = np.empty((antennas, waveform.transmitters, len(used)), complex)
    for stream in range(waveform.transmitters):
        power = np.mean(np.abs(raw[:, stream]) ** 2) + 1e-12
        errors = noise_variance * inverse[:, stream, stream].real / power
        response[:, stream] = prior.smooth(raw[:, stream], used[seen], errors + 1e-12, used)
    channel = response[..., seen]
    residual = observed - np.einsum("jkd,bkd->bjd", channel, sent)
    hidden = blocks * np.einsum("jkd,dkl,jld->", channel, covariance, channel.conj()).real
    return response, max((np.sum(np.abs(residual) ** 2) + hidden) / residual.size, LEAST_NOISE)


def refine(
    spectra: Array,
    response: Array,
    noise_variance: float,
    waveform: Waveform,
    prior: DelayPrior,
    steps: int,
    start: Fit | None = None,
    known: Known | None = None,
) -> Fit:
    """Improve a (J, K, carriers) `response` that is already near. `start` lends its phases.

    With no `steps`, the response is taken as it is. What is `known` of the first blocks' cells
    takes the place of the decisions on them.
    """
    phases, drift = (start.phases, start.drift) if start else (np.zeros(len(spectra)), 0.0)
    rotation = start.rotation if start else np.ones((len(spectra), 1, 1))
    steady = spectra * rotation.conj() if start else spectra
    symbols, sinr = equalise_spectra(steady, response, noise_variance, waveform)
    for _ in range(steps):
        seen, ages = informative_positions(waveform), np.arange(len(spectra)) - len(spectra) // 2
        slope = -2 * np.pi * waveform.used_carriers / waveform.fft_size
        observed, channel = steady[..., seen], response[..., seen]
        sent, covariance = _expect(
            observed, channel, noise_variance, symbols, sinr, waveform, known
        )
        match = np.sum(observed * np.einsum("jkd,bkd->bjd", channel, sent).conj(), axis=1)
        phase_change, drift_change = _fit_rotation(match, phases, slope[seen], noise_variance)
        phases, drift = phases + phase_change, drift + drift_change
        rotation = np.exp(1j * (phases[:, None] + drift * np.outer(ages, slope)))[:, None]
        steady = spectra * rotation.conj()
        response, noise_variance = _fit_response(
            steady[..., seen], sent, covariance, noise_variance, waveform, prior
        )
        symbols, sinr = equalise_spectra(steady, response, noise_variance, waveform)
    return Fit(response, noise_variance, rotation, phases, drift, symbols, sinr, prior, waveform)
