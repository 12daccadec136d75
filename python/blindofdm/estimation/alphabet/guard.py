"""What the guard says about each carrier's rotation.

Rotating a carrier's symbols one way and its response the other leaves its spectrum as it was, but
not the transient between two blocks. There each tap `h[t]` enters by itself, alike on all
carriers. Measured against the decided symbols it comes out as `h[t] * rotation[carrier]`, which
shows wrong rotations however deep the fade beside them.
"""

import numpy as np
from scipy import fft

from ...arrays import Array, product
from ...dsp.decisions import soft_decisions
from ...waveform import Waveform
from ...waveform.framing import frequency_response, split_blocks
from .refine import Fit

# Neighbouring taps are differences of the same samples, so their evidence is not independent.
_DISCOUNT = 0.5


def _transients(samples: Array, fit: Fit, waveform: Waveform) -> tuple[Array, Array]:
    """Return the (blocks, J, P) transients, and the (blocks, carriers) steps that cause them."""
    size, guard = waveform.fft_size, waveform.guard_length
    blocks = split_blocks(samples, waveform) * np.exp(-1j * fit.phases)[:, None, None]
    symbols, sinr = fit.symbols[:, 0], fit.sinr[0]
    sent, pilots = (
        soft_decisions(symbols, sinr, waveform.constellation)[0],
        waveform.pilot_positions,
    )
    sent[:, pilots] = symbols[:, pilots] * (sinr / (1 + sinr))[pilots]
    if waveform.guard == "zp":
        return blocks[..., size:], sent
    steps = sent[:-1] - sent[1:] * np.exp(-2j * np.pi * waveform.used_carriers * guard / size)
    return blocks[1:, :, :guard] - blocks[1:, :, size:], steps


def _tails(fit: Fit, waveform: Waveform) -> Array:
    """Return `sum over l > t of h[l] exp(j w (t - l))` as (J, P, carriers), for the fit's taps."""
    basis = frequency_response(np.eye(waveform.guard_length + 1), waveform).T
    gram = basis.conj() @ basis.T + 0.05 * np.eye(len(basis))
    taps = product(fit.response[:, 0], np.linalg.solve(gram, basis.conj()).T)
    from_each_tap = np.cumsum((taps[..., None] * basis)[:, ::-1], axis=1)[:, ::-1]
    return from_each_tap[:, 1:] * basis[:-1].conj()


def rotation_evidence(samples: Array, fit: Fit, waveform: Waveform) -> Array:
    """Return `e` for each used carrier of one OFDM transmitter.

    That the fit's response is the true one times `r` there has log-likelihood `Re(e conj(r))`.
    """
    transients, steps = _transients(samples, fit, waveform)
    energy = np.sum(np.abs(steps) ** 2, axis=0) / waveform.fft_size + 1e-9
    steps = steps / np.sqrt(waveform.fft_size)
    tails = _tails(fit, waveform)
    # With the fit's own transient taken out, the carriers hardly disturb each other's measurement.
    residual = transients.transpose(1, 2, 0) - tails @ steps.T
    tails = tails + residual @ steps.conj() / energy
    noise = np.mean(np.abs(residual) ** 2, axis=-1) + 1e-9

    one_sample = np.exp(2j * np.pi * waveform.used_carriers / waveform.fft_size)
    before = np.concatenate([fit.response[:, :1] / one_sample, tails[:, :-1]], axis=1)
    variance = noise + np.pad(noise[:, :-1], ((0, 0), (1, 0)), mode="edge")
    taps = ((before * one_sample - tails) / np.sqrt(variance)[..., None]).reshape(-1, len(energy))
    whitened = taps * np.sqrt(energy)
    powers, directions = np.linalg.eigh(whitened @ whitened.conj().T)
    if len(powers) < 2:
        return np.zeros(len(energy), complex)
    # The weaker eigenvalues show the noise as it is, with whatever the model does not hold.
    level = max(powers[:-1].mean() / len(energy), 1.0)
    strength = max(powers[-1] / level - (np.sqrt(len(energy)) + np.sqrt(len(powers))) ** 2, 0)
    evidence = (
        product(directions[:, -1].conj(), taps) * energy * np.sqrt(strength / energy.sum() / level)
    )
    symmetry = waveform.constellation.symmetry
    phase = np.angle(np.sum(np.abs(evidence) * np.exp(1j * symmetry * np.angle(evidence))))
    return 2 * _DISCOUNT * evidence * np.exp(-1j * phase / symmetry)


def agreement(evidence: Array, waveform: Waveform) -> float:
    """Return the log-likelihood that no carrier is wrongly rotated.

    A phase slope is forgiven: real transmitters taper and shift their blocks, which looks like one.
    """
    bins = np.zeros(8 * waveform.fft_size, complex)
    bins[waveform.used_carriers] = evidence
    return float(np.abs(fft.fft(bins)).max())
