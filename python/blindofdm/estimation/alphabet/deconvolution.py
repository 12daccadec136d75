"""A first channel for single-carrier blocks, whose carriers show no constellation of their own."""

import numpy as np

from ...arrays import Array
from ...dsp.delay_prior import delay_grid, delay_profile
from ...waveform import Waveform
from ...waveform.framing import precode, unprecode
from .carriers import kurtosis_gradient

_STEPS = 24


def deconvolve(spectra: Array, waveform: Waveform, response: Array | None = None) -> Array:
    """Return unit-power (blocks, carriers) symbols, up to a phase and a cyclic shift.

    This is Shalvi and Weinstein's super-exponential iteration, done on each carrier. It starts
    from a rough (J, 1, carriers) `response`, or else from the strongest antenna.
    """
    observed = spectra.transpose(2, 0, 1).astype(complex)  # (carriers, blocks, J)
    adjoint = observed.conj().transpose(0, 2, 1)
    gram = adjoint @ observed
    regression = np.linalg.solve(gram + 1e-6 * np.eye(gram.shape[-1]), adjoint)
    if response is None:
        output = spectra[:, np.sum(np.abs(spectra) ** 2, axis=(0, 2)).argmax()]
    else:
        power = np.sum(np.abs(response[:, 0]) ** 2, axis=0)
        output = np.sum(spectra * response[:, 0].conj(), axis=1) / (power + 0.05 * power.mean())
    for _ in range(_STEPS):
        symbols = unprecode(output, waveform)
        symbols = symbols / np.sqrt(np.mean(np.abs(symbols) ** 2) + 1e-30)
        target = precode(kurtosis_gradient(symbols, axis=None), waveform)
        output = (observed @ (regression @ target.T[..., None]))[..., 0].T
    return symbols


def shift_symbols(response: Array, shift: int) -> Array:
    """Return the response that goes with symbols rolled `shift` places later in their block."""
    size = response.shape[-1]
    return response * np.exp(2j * np.pi * shift * (np.arange(size) - size // 2) / size)


def response_from_symbols(
    spectra: Array, symbols: Array, waveform: Waveform, median_delay: float
) -> Array:
    """Return the (J, 1, carriers) response behind `deconvolve`'s symbols, near `median_delay`."""
    constellation = waveform.constellation
    moment = np.sum(symbols**constellation.symmetry)
    turn = np.angle(moment / np.sum(constellation.points**constellation.symmetry))
    decided = constellation.nearest(symbols * np.exp(-1j * turn / constellation.symmetry))
    sent = precode(decided, waveform)[:, None]
    response = np.sum(spectra * sent.conj(), axis=0) / (np.sum(np.abs(sent) ** 2, axis=0) + 1e-6)
    size = waveform.fft_size
    profile = delay_profile(response, waveform.used_carriers, size)
    delay = np.angle(np.sum(profile * np.exp(2j * np.pi * delay_grid(waveform) / size)))
    shift = round((delay / (2 * np.pi) - median_delay / size) * response.shape[-1])
    return shift_symbols(response, shift)[:, None]
