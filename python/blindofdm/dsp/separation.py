"""Blind separation by the fourth cumulant: of transmitters on a carrier, and of echoes in time."""

import numpy as np
from scipy import fft

from ..arrays import Array, product
from ..waveform import Waveform
from ..waveform.framing import carrier_powers, precode, unprecode

_SEPARATION_STEPS, _DECONVOLUTION_STEPS = 20, 32
_GROWING_LENGTHS: tuple[float, ...] = (
    0.2,
    0.3,
    0.4,
    0.55,
    0.7,
    0.9,
    1.2,
)  # in guards, to each side
_SADDLE_STEPS = 4  # for which separation may hardly move, if it starts midway between two answers
# An iteration ends once a step keeps this much of the last result: a change of -37 dB.
_SETTLED = 0.9999


def separate(spectra: Array, noise_variance: float, transmitters: int) -> tuple[Array, Array]:
    """Split (blocks, J, carriers) spectra into unit-power streams, (carriers, K, blocks).

    Also returns the share of each stream's power that is noise. The K strongest directions are
    whitened, then rotated to the extremes of their kurtosis by the FastICA iteration.
    """
    observed = np.ascontiguousarray(spectra.transpose(2, 1, 0), complex)
    if observed.shape[1] == 1:
        whitener = np.maximum(carrier_powers(spectra), 1e-12)[:, None, None] ** -0.5
        streams = whitener * observed
    else:
        covariance = observed @ observed.conj().transpose(0, 2, 1) / observed.shape[-1]
        powers, directions = (part[..., -transmitters:] for part in np.linalg.eigh(covariance))
        whitener = (
            directions.conj().transpose(0, 2, 1) / np.sqrt(np.maximum(powers, 1e-12))[..., None]
        )
        streams = np.einsum("dkj,djb->dkb", whitener, observed)
    moving = np.arange(len(streams) if transmitters > 1 else 0)
    for done in range(_SEPARATION_STEPS):
        if len(moving) == 0:
            break
        part = streams[moving]
        left, _, right = np.linalg.svd(
            kurtosis_gradient(part, axis=-1) @ part.conj().transpose(0, 2, 1)
        )
        step = left @ right
        streams[moving], whitener[moving] = step @ part, step @ whitener[moving]
        if done >= _SADDLE_STEPS:
            moving = moving[np.abs(np.einsum("dkk->dk", step)).min(axis=1) < _SETTLED]
    noise_share = noise_variance * (np.abs(whitener) ** 2).sum(axis=-1)
    return streams, np.minimum(np.maximum(noise_share, 1e-5), 0.9)


def kurtosis_gradient(symbols: Array, axis: int | None) -> Array:
    """Return what correlates with a source by its fourth cumulant, for unit-power `symbols`."""
    conjugates, total = symbols.conj(), (symbols * symbols).sum(axis=axis, keepdims=True)
    return symbols * (2 - symbols * conjugates) + total * (total.size / symbols.size) * conjugates


def deconvolve(spectra: Array, waveform: Waveform, response: Array | None = None) -> Array:
    """Return unit-power (blocks, carriers) symbols, up to a phase and a cyclic shift.

    This is Shalvi and Weinstein's super-exponential iteration, done on each carrier. It starts
    from a rough (J, 1, carriers) `response`. Without one it starts from the strongest antenna, with
    a short equaliser that grows: a free weight on every carrier would at first fit only chance.
    """
    observed = spectra.transpose(2, 0, 1).astype(complex)  # (carriers, blocks, J)
    adjoint = observed.conj().transpose(0, 2, 1)
    gram = product(adjoint, observed)
    regression = np.linalg.solve(gram + 1e-6 * np.eye(gram.shape[-1]), adjoint)
    whitening, lengths = (np.einsum("djj->d", gram).real[:, None] + 1e-6) ** -0.5, _GROWING_LENGTHS
    if response is None:
        output = spectra[:, np.einsum("djj->j", gram).real.argmax()] * whitening.T
    else:
        power, lengths = np.sum(np.abs(response[:, 0]) ** 2, axis=0), ()
        output = np.sum(spectra * response[:, 0].conj(), axis=1) / (power + 0.05 * power.mean())
    symbols, lags = np.zeros_like(output), fft.fftfreq(len(gram))[:, None] * waveform.fft_size
    for step in range(_DECONVOLUTION_STEPS):
        last, symbols = symbols, unprecode(output, waveform)
        symbols = symbols / np.sqrt(np.vdot(symbols, symbols).real / symbols.size + 1e-30)
        if step > len(lengths) and abs(np.vdot(last, symbols)) > _SETTLED * symbols.size:
            break
        target = precode(kurtosis_gradient(symbols, axis=None), waveform)
        if step < len(lengths):
            taps = fft.ifft(np.einsum("djb,bd->dj", adjoint, target) * whitening, axis=0)
            taps *= np.exp(-((lags / max(lengths[step] * waveform.guard_length, 1)) ** 2))
            weights = fft.fft(taps, axis=0) * whitening
        else:
            weights = np.einsum("djb,bd->dj", regression, target)
        output = np.einsum("dbj,dj->bd", observed, weights)
    return symbols
