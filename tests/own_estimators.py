"""Estimators as a researcher would write them, with no part of the package's own methods."""

import numpy as np

from blindofdm.waveform.framing import modulate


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
