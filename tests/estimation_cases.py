"""Signals and scores that the estimators' tests share."""

import numpy as np

from blindofdm import Waveform
from blindofdm.estimation import align
from blindofdm.experiments.measures import Transmission
from blindofdm.simulation import rayleigh_taps

SMALL = Waveform(32, 8)
HOLED = SMALL.replace(carriers=[c for c in range(-13, 14) if c])


def send(waveform, blocks, receivers=1, order=3, snr_db=None, seed=0, taps=None):
    rng = np.random.default_rng(seed)
    if taps is None:
        taps = rayleigh_taps(rng, np.ones(order + 1), receivers, waveform.transmitters)
    clean = Transmission.draw(waveform, taps, blocks, rng)
    return clean if snr_db is None else clean.with_noise(snr_db, rng)


def error_db(taps, truth, blind=True):
    taps = align(taps, truth) if blind else taps
    truth = np.pad(truth, ((0, len(taps) - len(truth)), (0, 0), (0, 0)))
    return 10 * np.log10(np.sum(np.abs(taps - truth) ** 2) / np.sum(np.abs(truth) ** 2) + 1e-40)


def pieces(samples, seed=0):
    """Cut samples at random places, with some pieces empty."""
    cuts = np.sort(np.random.default_rng(seed).integers(0, samples.shape[-1], 30))
    return np.split(samples, [0, 1, *cuts[cuts > 1], cuts[-1]], axis=-1)
