"""`prefix`: the turn between each sample of the prefix and its copy N samples later."""

import numpy as np

from ...covariance import Covariance, GuardProducts
from ...errors import InputError
from ...waveform import Waveform
from .method import CfoEstimate, Method
from .null_carriers import with_whole_part

NAME = "prefix"


def estimate(covariance: Covariance, waveform: Waveform, window: int | None = None) -> CfoEstimate:
    guard = waveform.guard_length
    if guard == 0:
        raise InputError(f"{NAME} needs a prefix: guard_length must be at least 1")
    autocorrelation, products, powers = covariance.values
    products = products[:guard] / np.maximum(powers[:guard].real, np.finfo(float).tiny)
    looks = covariance.effective_blocks * covariance.receivers
    turn = np.angle(products.sum())
    for _ in range(2):
        # Likelihood weights favour the places that the block before has not reached. Measuring
        # the coherence along the common turn keeps one block from looking perfect.
        coherence = np.clip((products * np.exp(-1j * turn)).real, 0, 1)
        incoherence = 1 - coherence**2
        weights = coherence / (incoherence + np.median(incoherence) / looks + 1e-14)
        turn = np.angle(weights @ products)
    error = 1 / (2 * np.pi * np.sqrt(2 * looks * (weights @ coherence) + 1e-300))
    offset = with_whole_part(turn / (2 * np.pi), autocorrelation, covariance, waveform)
    return CfoEstimate(float(offset), float(min(error, 1)), NAME)


METHOD = Method(
    NAME, "correlation of the prefix with its copy", GuardProducts, estimate, guards=("cp",)
)
