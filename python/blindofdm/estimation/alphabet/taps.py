"""The fit as taps, with a confidence."""

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...sync.timing import find_timing
from ...waveform import Waveform
from ...waveform.framing import block_spectra, frequency_response, noise_folding
from .checks import rotation_score, transient_score
from .search import fit_channel

_MAX_BLOCKS = 1024
# In nats a symbol. QPSK gains this at 8 dB, and a wrong channel gains about nothing.
_SURE_RATIO = 0.5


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
    median = min(timing.cut_at_zero(waveform).median_delay, order)
    fit = fit_channel(spectra, noise, waveform, median, samples / scale)

    basis = frequency_response(np.eye(order + 1), waveform)
    gram = basis.conj().T @ basis + fit.noise_variance / len(spectra) * np.eye(order + 1)
    taps = np.einsum("ld,jkd->ljk", np.linalg.solve(gram, basis.conj().T), fit.response)
    lost = fit.response - frequency_response(taps, waveform).transpose(1, 2, 0)
    explained = 1 - np.sum(np.abs(lost) ** 2) / (np.sum(np.abs(fit.response) ** 2) + 1e-30)
    confidence = min(
        float(np.clip(fit.log_likelihood_ratio / _SURE_RATIO, 0, 1) * max(2 * explained - 1, 0)),
        transient_score(samples / scale, taps, fit.noise_variance / folded, fit, waveform),
        rotation_score(samples / scale, spectra, fit, waveform, order),
    )
    return taps * scale, float(fit.noise_variance * timing.power / folded), confidence
