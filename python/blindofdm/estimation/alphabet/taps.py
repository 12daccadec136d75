"""The fit seen in the time domain, where the guard shows what the carriers cannot."""

import numpy as np
from scipy import fft

from ...arrays import Array
from ...errors import InputError
from ...sync.timing import find_timing
from ...waveform import Waveform
from ...waveform.framing import block_spectra, frequency_response, modulate, noise_folding
from .checks import rotation_score, transient_score
from .deconvolution import shift_symbols
from .refine import Fit, refine
from .search import fit_channel

_MAX_BLOCKS = 1024
# In nats a symbol. QPSK gains this at 8 dB, and a wrong channel gains about nothing.
_SURE_GAIN = 0.5


def _misfit(samples: Array, fit: Fit, decided: Array, shift: int, waveform: Waveform) -> float:
    """Return the error of remaking `samples`, guards too, from symbols rolled by `shift`."""
    size, period = waveform.fft_size, waveform.block_length
    sent = modulate(np.roll(decided, shift, axis=-1), waveform)[0]
    bins = np.zeros((len(samples), size), complex)
    bins[:, waveform.used_carriers] = shift_symbols(fit.response[:, 0], shift)
    lead = (size - waveform.guard_length) // 2
    taps = np.roll(fft.ifft(bins), lead, axis=-1)
    length = fft.next_fast_len(len(sent) + size)
    remade = fft.ifft(fft.fft(taps, length) * fft.fft(sent, length))[:, lead : lead + len(sent)]
    turns = np.repeat(np.exp(1j * fit.phases[: len(decided)]), period)
    return float(np.sum(np.abs(samples[:, : len(sent)] - remade * turns) ** 2))


def settle_shift(samples: Array, spectra: Array, fit: Fit, waveform: Waveform) -> Fit:
    """Return the single-carrier fit whose symbols start where the guard says that they do.

    The carriers alone cannot tell rolled symbols from a delayed channel.
    """
    if waveform.precoder != "sc":
        return fit
    decided = waveform.constellation.nearest(fit.symbols[:32])
    reach = waveform.guard_length // 4 + 2
    shift = min(range(-reach, reach + 1), key=lambda s: _misfit(samples, fit, decided, s, waveform))
    response = shift_symbols(fit.response, shift)
    return refine(spectra, response, fit.noise_variance, waveform, fit.prior, 2, fit)


def finite_alphabet_taps(
    samples: Array, waveform: Waveform, order: int
) -> tuple[Array, float, float]:
    """Return (order+1, J, K) taps, the noise variance and a confidence from 0 to 1.

    Sample 0 of the (J, time) `samples` starts a block, and there is no carrier offset. The
    confidence falls where the symbols show no constellation, where `order` cannot hold the
    response, and where the guard disagrees or allows other rotations of the carriers.
    """
    if len(samples) < waveform.transmitters:
        raise InputError(
            f"finite-alphabet needs as many receivers as transmitters, {waveform.transmitters}"
        )
    if waveform.precoder == "sc" and waveform.transmitters > 1:
        raise InputError("finite-alphabet takes one single-carrier transmitter; use OFDM for more")
    samples = samples[
        :, -_MAX_BLOCKS * waveform.block_length - samples.shape[1] % waveform.block_length :
    ]
    timing = find_timing(samples, waveform)
    scale = np.sqrt(timing.power)
    spectra = block_spectra(samples / scale, waveform)
    folded = noise_folding(waveform)
    noise = folded * timing.noise_variance / timing.power
    half = waveform.block_length / 2
    median = np.clip((timing.start + timing.median_delay + half) % (2 * half) - half, 0, order)
    fit = fit_channel(spectra, noise, waveform, float(median), samples=samples / scale)
    fit = settle_shift(samples / scale, spectra, fit, waveform)

    basis = frequency_response(np.eye(order + 1), waveform)
    gram = basis.conj().T @ basis + fit.noise_variance / len(spectra) * np.eye(order + 1)
    taps = np.einsum("ld,jkd->ljk", np.linalg.solve(gram, basis.conj().T), fit.response)
    lost = fit.response - frequency_response(taps, waveform).transpose(1, 2, 0)
    explained = 1 - np.sum(np.abs(lost) ** 2) / (np.sum(np.abs(fit.response) ** 2) + 1e-30)
    confidence = min(
        float(np.clip(fit.gain / _SURE_GAIN, 0, 1) * max(2 * explained - 1, 0)),
        transient_score(samples / scale, taps, fit.noise_variance / folded, fit, waveform),
        rotation_score(samples / scale, spectra, fit, waveform, order),
    )
    return taps * scale, float(fit.noise_variance * timing.power / folded), confidence
