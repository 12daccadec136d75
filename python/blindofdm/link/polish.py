"""Fit once more through the best window, which the first fit's decisions reveal.

Around the guard each sample of a body is received twice, N apart. Where both copies are clean,
their mean has half the noise, and where one holds another block, the other is the one to take.
"""

import numpy as np
from scipy import fft

from ..arrays import Array
from ..estimation.alphabet import Fit
from ..estimation.alphabet.refine import informative_positions, refine
from ..waveform import Waveform
from ..waveform.framing import block_spectra, precode, split_blocks
from .acquisition import Acquisition


def _errors(found: Acquisition, waveform: Waveform) -> Array:
    """Return the (blocks, J, N) bodies minus what the decisions say that they should be."""
    fit, seen = found.fit, informative_positions(waveform)
    decided = waveform.constellation.nearest(fit.symbols)
    decided[..., waveform.pilot_positions] = fit.symbols[..., waveform.pilot_positions]
    model = np.einsum("jkd,bkd->bjd", fit.response, precode(decided, waveform)) * fit.turn
    bins = fft.fft(
        split_blocks(found.samples, waveform)[..., waveform.guard_length :], norm="ortho"
    )
    bins[..., waveform.pilot_carriers if waveform.precoder == "ofdm" else []] = 0
    bins[..., waveform.used_carriers[seen]] -= model[..., seen]
    return fft.ifft(bins, norm="ortho")


def _blend_copies(found: Acquisition, waveform: Waveform) -> Array:
    """Return the samples with each body's ends mixed with their copies, for the least error."""
    size, guard = waveform.fft_size, waveform.guard_length
    blocks = split_blocks(found.samples, waveform).copy()
    errors = _errors(found, waveform)
    following = np.concatenate([blocks[1:, :, :guard], blocks[-1:, :, guard : 2 * guard]])
    for body, copies in (
        (slice(size - guard, size), blocks[..., :guard]),
        (slice(0, guard), following),
    ):
        own = blocks[..., guard:][..., body]
        difference = copies - own
        pull = -np.sum((errors[..., body] * difference.conj()).real, axis=(0, 1))
        share = np.clip(pull / (np.sum(np.abs(difference) ** 2, axis=(0, 1)) + 1e-30), 0, 1)
        own += share * difference
        errors[..., body] += share * difference
    return blocks.transpose(1, 0, 2).reshape(len(found.samples), -1)


def polish(found: Acquisition, waveform: Waveform) -> Fit:
    """Return the better of the acquisition's fit and one through the blended window."""
    fit = found.fit
    if waveform.guard != "cp":
        return fit
    spectra = block_spectra(_blend_copies(found, waveform), waveform)
    blended = refine(spectra, fit.response, fit.noise_variance, waveform, fit.prior, 3, fit)
    return blended if blended.gain > fit.gain else fit
