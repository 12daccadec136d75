"""The number of transmitters, by minimum description length."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..covariance import BlockProducts, CarrierProducts, covariance_of
from ..errors import InputError
from ..waveform import MAX_TRANSMITTERS, Waveform
from .mdl import ROUNDING
from .method import Options
from .papers.zp_scm import match


def _from_antennas(powers: Array, blocks: float) -> int:
    """Count the sources in (carriers, J) ascending eigenvalues that share one noise variance."""
    carriers, receivers = powers.shape
    powers = np.maximum(powers, ROUNDING * powers.mean())

    def length(sources: int) -> float:
        noise, signal = powers[:, : receivers - sources], powers[:, receivers - sources :]
        misfit = np.log(signal).sum() + (noise.size * np.log(noise.mean()) if noise.size else 0)
        parameters = carriers * sources * (2 * receivers - sources)
        return float(blocks * misfit + parameters / 2 * np.log(blocks))

    return min(range(1, receivers + 1), key=length)


def _from_matching(samples: ArrayLike, waveform: Waveform, receivers: int) -> int:
    """Add transmitters to as many as there are receivers, while matching gains by them."""
    covariance = covariance_of(samples, BlockProducts(waveform))
    most = min(receivers * (waveform.guard_length + 1), MAX_TRANSMITTERS)
    shortest = np.inf
    for count in range(receivers, most + 1):
        length = match(covariance, waveform.replace(transmitters=count), Options())[1]
        if length >= shortest:
            return count - 1
        shortest = length
    return most


def estimate_transmitters(samples: ArrayLike, waveform: Waveform) -> int:
    """Return how many transmitters are in samples that start with a block.

    With a prefix, as many as there are receivers means that many or more. Zero padding
    shows more than that, given a thousand blocks or so.
    """
    covariance = covariance_of(samples, CarrierProducts(waveform))
    receivers = covariance.receivers
    if covariance.blocks < 2 * receivers:
        raise InputError(
            f"counting transmitters needs blocks >= 2*J: {covariance.blocks} are too few; use "
            f"{2 * receivers} or more"
        )
    count = _from_antennas(np.linalg.eigvalsh(covariance.values), covariance.effective_blocks)
    if count == receivers and waveform.guard == "zp":
        return _from_matching(samples, waveform, receivers)
    return min(count, MAX_TRANSMITTERS)
