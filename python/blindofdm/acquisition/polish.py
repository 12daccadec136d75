"""Fit once more through the best window, which the first fit's decisions reveal.

Around the guard each sample of a body is received twice, N apart. Where both copies are clean,
their mean has half the noise, and where one holds another block, the other is the one to take.
"""

import dataclasses

import numpy as np
from scipy import fft

from ..arrays import Array
from ..estimation.alphabet import Fit
from ..estimation.alphabet.refine import informative_positions, refine
from ..waveform import Waveform
from ..waveform.framing import block_spectra, precode, split_blocks
from .result import Acquisition

_WORTH_A_MOVE = 0.02  # nats a symbol


def _errors(found: Acquisition, waveform: Waveform) -> Array:
    """Return the (blocks, J, N) bodies minus what the decisions say that they should be."""
    fit, seen = found.fit, informative_positions(waveform)
    decided = waveform.constellation.nearest(fit.symbols)
    decided[..., waveform.pilot_positions] = fit.symbols[..., waveform.pilot_positions]
    model = np.einsum("jkd,bkd->bjd", fit.response, precode(decided, waveform)) * fit.rotation
    bins = fft.fft(
        split_blocks(found.blocks.samples, waveform)[..., waveform.guard_length :], norm="ortho"
    )
    bins[..., waveform.pilot_carriers if waveform.precoder == "ofdm" else []] = 0
    bins[..., waveform.used_carriers[seen]] -= model[..., seen]
    return fft.ifft(bins, norm="ortho")


def _blend_copies(found: Acquisition, waveform: Waveform) -> Array:
    """Return the samples with each body's ends mixed with their copies, for the least error."""
    size, guard = waveform.fft_size, waveform.guard_length
    blocks = split_blocks(found.blocks.samples, waveform).copy()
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
    return blocks.transpose(1, 0, 2).reshape(len(found.blocks.samples), -1)


def _moved(found: Acquisition, move: int, waveform: Waveform) -> Acquisition:
    """Return the acquisition with its blocks cut `move` samples later."""
    fit, length = found.fit, found.blocks.samples.shape[1]
    samples = np.pad(found.blocks.samples, ((0, 0), (abs(move), abs(move))))[:, abs(move) + move :]
    samples = samples[:, :length]
    response = fit.response * np.exp(2j * np.pi * waveform.used_carriers * move / waveform.fft_size)
    spectra = block_spectra(samples, waveform)
    fit = refine(spectra, response, fit.noise_variance, waveform, fit.prior, 1, fit)
    blocks = dataclasses.replace(found.blocks, start=found.blocks.start + move, samples=samples)
    return dataclasses.replace(found, blocks=blocks, fit=fit)


def polish(found: Acquisition, waveform: Waveform) -> tuple[Fit, int]:
    """Return the fit through the best window, and the sample at which its first block is cut."""
    blocks = dataclasses.replace(found.blocks, samples=found.blocks.without(found.cfo))
    found = dataclasses.replace(found, blocks=blocks)
    # A channel as long as the guard leaves no quiet place, and so no exact timing, before the fit.
    for direction in (1, -1):
        move = direction * max(waveform.guard_length // 16, 1)
        for _ in range(4):
            moved = _moved(found, move, waveform)
            if not moved.fit.log_likelihood_ratio > found.fit.log_likelihood_ratio + _WORTH_A_MOVE:
                break
            found = moved
    fit = found.fit
    if waveform.guard == "cp":
        spectra = block_spectra(_blend_copies(found, waveform), waveform)
        blended = refine(spectra, fit.response, fit.noise_variance, waveform, fit.prior, 3, fit)
        fit = blended if blended.log_likelihood_ratio > fit.log_likelihood_ratio else fit
    return fit, found.blocks.start
