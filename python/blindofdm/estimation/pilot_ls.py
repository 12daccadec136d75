"""`pilot-ls`: least squares on known symbols alone, the baseline for the blind methods.

Reference: the pilot estimate of J.-L. Yu and W.-R. Kuo, IEEE ICCC 2012.

A pilot x on carrier c gives the row `x·exp(−j2πcl/N)` of A, for each tap l and transmitter. Then

    h = (AᴴA)⁻¹ Aᴴ y.

Shapes: y (pilots, J); A (pilots, (L+1)·K); taps (L+1, J, K), with no ambiguity.
"""

import math

import numpy as np

from ..arrays import Array
from ..covariance import Covariance
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.framing import noise_folding
from .mdl import ROUNDING, best_order
from .method import RELIABLE, ChannelEstimate, Method, Options, confidence_of_error, doubt_at_limit
from .moments import GuardedCarrierProducts, Moments
from .plausibility import checked

NAME = "pilot-ls"


def pilot_equations(
    name: str, waveform: Waveform, options: Options, order: int
) -> tuple[Array, Array]:
    """Return A, (pilots, (L+1)·K), and y, (pilots, J), with `y = A h + noise` on each receiver."""
    if options.pilots is None or not options.pilots.sent.any():
        raise InputError(f"{name} needs known symbols: pass pilots=Pilots(symbols, carriers)")
    carriers, sent, received = options.pilots.on_carriers(waveform)
    delays = np.exp(-2j * np.pi * np.outer(carriers, np.arange(order + 1)) / waveform.fft_size)
    design = np.einsum("bkc,cl->bclk", sent, delays)
    observed = received.transpose(0, 2, 1).reshape(-1, received.shape[1])
    return design.reshape(len(observed), -1), observed


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    transmitters, order = waveform.transmitters, options.order
    longest = waveform.guard_length if order is None else order
    design, observed = pilot_equations(NAME, waveform, options, longest)
    count, receivers = observed.shape
    floor = ROUNDING * np.mean(np.abs(observed) ** 2) + np.finfo(float).tiny

    def fit(order: int) -> tuple[Array, float, Array]:
        """Return the taps, the noise variance and the singular values of A."""
        part = design[:, : (order + 1) * transmitters]
        taps, _, _, singular = np.linalg.lstsq(part, observed, rcond=None)
        spare = max(count - part.shape[1], 1) * receivers
        return taps, max(np.sum(np.abs(observed - part @ taps) ** 2) / spare, floor), singular

    def length(order: int) -> float:
        unknowns = (order + 1) * transmitters
        return count * math.log(fit(order)[1]) + unknowns * math.log(count)

    rank = np.linalg.matrix_rank(design)
    # Half of the equations are kept to tell the noise by.
    reach = max(min(rank, count // 2) // transmitters - 1, 0)
    if order is None:
        order = best_order(length, reach)
    taps, noise_variance, singular = fit(order)
    if len(singular) < len(taps) or singular[-1] < 1e-10 * singular[0]:
        raise InputError(
            f"{NAME} needs K*(L+1) = {len(taps)} independent pilots and these give {rank}; add "
            "pilot carriers, lower the order, or use a blind method with these pilots"
        )
    error = receivers * noise_variance * np.sum(singular**-2.0)
    noise_variance /= noise_folding(waveform)
    # With no equation to spare, nothing shows how large the error is, for good or ill.
    confidence = confidence_of_error(error, taps) if count > len(taps) else RELIABLE
    taps = taps.reshape(-1, transmitters, receivers).transpose(0, 2, 1)
    found = ChannelEstimate(taps, NAME, float(confidence), float(noise_variance), "none")
    found = checked(found, lambda: Moments.of_guarded(covariance, waveform), waveform, Options())
    return doubt_at_limit(found, reach, waveform, options)


METHOD = Method(
    NAME,
    "least squares on known pilots alone; the baseline",
    lambda waveform, options: GuardedCarrierProducts(waveform),
    estimate,
    needs_pilots=True,
)
