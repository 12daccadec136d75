"""Estimators as a researcher would write them, with no part of the package's own methods."""

import numpy as np

from blindofdm.waveform.framing import modulate, unprecode


def null_space(samples, waveform, taps=17):
    """Zero padding: the taps whose blocks are orthogonal to the noise."""
    length, used = waveform.block_length, len(waveform.used_carriers)
    noise = np.linalg.svd(samples[0].reshape(-1, length).T)[0][:, used:]
    pulses = modulate(np.eye(used)[:, None], waveform).reshape(used, length)
    leaks = [(np.roll(pulses, delay, axis=1) @ noise.conj()).ravel() for delay in range(taps)]
    best = np.linalg.svd(np.transpose(leaks), full_matrices=False)[2][-1]
    return best.conj().reshape(taps, 1, 1)


def random_taps(samples, waveform, **options):
    # Seeded by the samples, so that each estimate is a new guess.
    rng = np.random.default_rng(samples[:, :4].copy().view(np.uint32).ravel())
    shape = (waveform.guard_length + 1, len(samples), waveform.transmitters)
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def least_squares(samples, waveform, pilots, order=16):
    """One transmitter: the taps that fit the pilots."""
    gains = np.mean(pilots.received / pilots.sent, axis=0).T
    cycles = np.outer(pilots.carriers, np.arange(order + 1)) / waveform.fft_size
    return np.linalg.lstsq(np.exp(-2j * np.pi * cycles), gains, rcond=1e-3)[0][..., None]


def prefix_phase(samples, waveform, skip=0):
    blocks = samples.reshape(len(samples), -1, waveform.block_length)[..., skip:]
    copies = blocks[..., waveform.fft_size :]
    return np.angle(np.vdot(blocks[..., : copies.shape[-1]], copies)) / (2 * np.pi)


def random_offset(samples, waveform):
    return np.random.default_rng(samples[:, :4].copy().view(np.uint32).ravel()).uniform(5, 20)


def zero_forcing(spectra, waveform, response, noise_variance):
    inverse = np.linalg.pinv(response.transpose(0, 3, 1, 2))
    return unprecode(np.einsum("bdkj,bjd->bkd", inverse, spectra), waveform)
