"""Checks of a `finite-alphabet` fit for what the constellation cannot show.

Rotated or delayed on some carriers or on all, a response puts the symbols on the constellation as
well as the true one does.
"""

import numpy as np
from scipy import fft, special

from ...arrays import Array, product
from ...dsp.decisions import soft_decisions
from ...waveform import Waveform
from ...waveform.framing import frequency_response, modulate, split_blocks
from .guard import rotation_evidence
from .refine import Fit

_MOST_BLOCKS = 256
_MOST_CUTS = 128
_LARGEST_GUARD_CHECK = 1 << 21  # guard samples times carriers
# A rival that differs by less than this share of the energy is the same answer.
_DIFFERENT = 0.1


def _transients(samples: Array, waveform: Waveform) -> Array:
    blocks = split_blocks(samples, waveform)[1:]
    tail = blocks[..., waveform.fft_size :]
    if waveform.guard == "zp":
        return tail
    return (blocks[..., : waveform.guard_length] - tail) / np.sqrt(2)


def transient_score(
    samples: Array, taps: Array, noise_variance: float, fit: Fit, waveform: Waveform
) -> float:
    """Return from 0 to 1 how well the taps and the decided symbols remake the guards."""
    symbols, pilots = fit.symbols[:_MOST_BLOCKS], waveform.pilot_positions
    if waveform.guard_length == 0 or len(symbols) < 2:
        return 1.0
    means, variances, _ = soft_decisions(symbols, fit.sinr, waveform.constellation)
    means[..., pilots] = (symbols * fit.sinr / (1 + fit.sinr))[..., pilots]
    sent = modulate(means, waveform)
    times = np.arange(sent.shape[1])
    length = fft.next_fast_len(len(times) + len(taps))
    spectrum = np.einsum("fjk,kf->jf", fft.fft(taps, length, axis=0), fft.fft(sent, length))
    remade = fft.ifft(spectrum)[:, : len(times)]
    middles = (np.arange(len(fit.phases)) + 0.5) * waveform.block_length
    steady = samples[:, : len(times)] * np.exp(-1j * np.interp(times, middles, fit.phases))
    errors = _transients(steady - remade, waveform)
    left = np.mean(np.abs(errors) ** 2, axis=(0, 1))
    tap_powers = np.sum(np.abs(taps) ** 2, axis=(1, 2)) / len(samples)
    tap_powers *= len(waveform.used_carriers) / waveform.fft_size
    reaching = (np.arange(len(taps)) > np.arange(len(left))[:, None]) @ tap_powers
    expected = noise_variance + variances.mean() * reaching
    count = errors.shape[0] * errors.shape[1]
    excess = np.maximum(left - expected * (1.1 + 3 / np.sqrt(count)), 0).sum()
    return float(max(1 - 8 * excess / (reaching.sum() + tap_powers.sum() + 1e-30), 0))


def rotation_score(
    samples: Array, spectra: Array, fit: Fit, waveform: Waveform, order: int
) -> float:
    """Return the probability that no run of carriers should be rotated against the others.

    Each run is weighed by the guard, and by how well `order` then holds the response.
    """
    if waveform.precoder != "ofdm" or waveform.transmitters > 1:
        return 1.0
    means, variances, _ = soft_decisions(fit.symbols, fit.sinr, waveform.constellation)
    known = np.sum(np.abs(means[:, 0]) ** 2, axis=0)
    weights = known / (known + variances[:, 0].sum(axis=0) + 1e-30) / fit.noise_variance
    weights[waveform.pilot_positions] = 0
    # The fit's own response has been smoothed across any wrong rotation, so it is measured again.
    matched = np.einsum("bjd,bd,d->dj", spectra * fit.rotation.conj(), means[:, 0].conj(), weights)
    information = known * weights
    basis = frequency_response(np.eye(order + 1), waveform)
    powers = np.sum(np.abs(fit.response[:, 0]) ** 2, axis=0) + 1e-30
    prior = (order + 1) * len(samples) / powers.mean() * np.eye(order + 1)
    lower = np.linalg.cholesky((basis.conj().T * information) @ basis + prior)
    parts = np.einsum("ld,dj->dlj", np.linalg.solve(lower, basis.conj().T), matched)
    evidence = np.zeros(len(powers), complex)
    if 0 < waveform.guard_length * spectra[0].size <= _LARGEST_GUARD_CHECK and len(spectra) > 1:
        evidence = rotation_evidence(samples, fit, waveform)

    # Of each stretch of a wide band only the weakest carrier is tried as a boundary.
    stretches = np.array_split(np.arange(len(powers)), min(_MOST_CUTS, len(powers)))
    cuts = [stretch[powers[stretch].argmin()] for stretch in stretches]
    first, stop = np.triu_indices(len(cuts), 1)

    def before_cuts(values: Array) -> Array:
        return (np.cumsum(values, axis=0) - values)[cuts]

    def runs(values: Array) -> Array:
        sums = before_cuts(values)
        return sums[stop] - sums[first]

    parts = parts.reshape(len(parts), -1)
    sums = before_cuts(parts)
    gram = (sums @ sums.conj().T).real
    own = gram[first, first] + gram[stop, stop] - 2 * gram[first, stop]
    symmetry = waveform.constellation.symmetry
    roots = np.exp(2j * np.pi * np.arange(symmetry) / symmetry)
    changes = roots[1:, None] - 1
    gains = (
        2 * (changes * runs(product(parts, parts.sum(axis=0).conj()))).real
        + np.abs(changes) ** 2 * own
    )
    # The guard does not show a rotation of all carriers together.
    rotated = evidence.sum() + changes * runs(evidence)
    gains += (rotated[..., None] * roots).real.max(axis=-1) - (evidence.sum() * roots).real.max()
    different = 1 - np.abs(1 + changes * runs(powers / powers.sum())) ** 2 > _DIFFERENT
    return float(special.softmax(np.append(gains[different], 0))[-1])
