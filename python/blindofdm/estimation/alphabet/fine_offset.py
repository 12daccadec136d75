"""The carrier offset that is left, from the symbols' m-th power, which has no data in its mean."""

import numpy as np
from scipy import fft

from ...arrays import Array
from ...waveform import Waveform
from .carriers import separate
from .deconvolution import deconvolve

_OVERSAMPLING = 8


def _peak(score: Array) -> float:
    """Return the place of a cyclic score's maximum, in cycles, between its grid points."""
    top = int(score.argmax())
    before, here, after = score[(top + np.arange(-1, 2)) % len(score)]
    between = (after - before) / max(2 * (2 * here - before - after), 1e-30)
    return float(((top + between) / len(score) + 0.5) % 1 - 0.5)


def fine_offset(spectra: Array, noise_variance: float, waveform: Waveform, error: float) -> float:
    """Return the offset left in (blocks, J, carriers) spectra, expected to be 0 within `error`."""
    symmetry, size = waveform.constellation.symmetry, waveform.fft_size
    grid = _OVERSAMPLING * fft.next_fast_len(len(spectra))
    # From block to block, offsets this far apart turn the m-th power alike.
    period = size / (symmetry * waveform.block_length)
    if waveform.precoder == "ofdm":
        data = spectra[..., waveform.data_positions]
        streams, noise = separate(data, noise_variance, waveform.transmitters)
        powers = streams**symmetry
        weights = (1 - noise) ** 2 / (np.sum(np.abs(powers) ** 2, axis=-1) + 1e-30)
        score = np.einsum("dk,dkf->f", weights, np.abs(fft.fft(powers, grid)) ** 2)
        score -= 0.5 * (fft.fftfreq(grid) * period / (3 * error)) ** 2
        return period * _peak(score)

    # Within a single-carrier block the offset turns the symbols too, and there it has no alias.
    powers = deconvolve(spectra, waveform) ** symmetry
    along_block = fft.fft(powers, _OVERSAMPLING * powers.shape[1], axis=1)
    offsets = fft.fftfreq(along_block.shape[1]) * powers.shape[1] / symmetry
    if len(waveform.null_carriers):
        allowed = np.abs(offsets) < (0.2 if waveform.guard == "zp" else 1e-9)
    else:
        allowed = np.abs(offsets - np.round(offsets)) < (1 if waveform.guard == "zp" else 1e-9)
    scores = np.abs(fft.fft(along_block[:, allowed], grid, axis=0)) ** 2
    best = int(scores.max(axis=0).argmax())
    rough, aliased = offsets[allowed][best], period * _peak(scores[:, best])
    return float(aliased + period * np.round((rough - aliased) / period))
