"""`zp-scm`: covariance matching for zero padding, which also works for K > J.

Reference: Y.-S. Chen and J.-Y. Wu, "Statistical covariance-matching based blind channel estimation
for zero-padding MIMO–OFDM systems", EURASIP J. Adv. Signal Process. 2012:139, equations 3.2 to 3.7.

The covariance R of whole blocks is linear in the products of the J×K taps:

    (R − σ²I)[t, t+j] = Σ h(k) h(k+j)ᴴ, over the k with k ≤ t < k+N.

Least squares gives those products, which fill `h hᴴ`, and its top K eigenpairs give h. That is the
paper's method. With `refine`, the default, descent on h itself then finishes the same fit: it
lowers the error floor, and it models null carriers, which couple the lags.

Shapes: R (J(N+P), J(N+P)); taps (L+1, J, K), right up to a unitary K×K matrix.
"""

import math
from functools import cache, partial

from scipy import linalg

from ...arrays import Array
from ...covariance import BlockProducts, Covariance
from ...errors import InputError
from ...waveform import Waveform
from ..descent import Descent
from ..mdl import ROUNDING, best_order
from ..method import ChannelEstimate, Method, Options, require_taps
from ..moments import Moments
from ..plausibility import checked
from ..subspace import unbiased_noise
from .zp_matching import Match, Matching, Tables

NAME = "zp-scm"
# Shares of the misfit. A step from the last estimate that gains less than the second is enough.
_TOLERANCE, _USUAL_GAIN = 1e-7, 0.01
_MOST_STEPS = 100


def _noise_from_eigenvalues(covariance: Covariance, waveform: Waveform) -> float | None:
    """Return the mean of the lowest J(N+P)−K·D eigenvalues, if they are the noise's own."""
    rank = waveform.transmitters * len(waveform.used_carriers)
    if covariance.receivers < waveform.transmitters or covariance.effective_blocks < rank + 4:
        return None
    lowest = linalg.eigvalsh(covariance.values, check_finite=False)[:-rank]
    return unbiased_noise(lowest.mean(), rank, covariance.effective_blocks) if len(lowest) else None


class _Fit:
    """The paper's estimate, or the end of a descent that starts from it or from the last end."""

    def __init__(self) -> None:
        self._taps: Array | None = None
        self._descent = Descent()

    def update(self, matching: Matching, order: int, noise: float | None, refine: bool) -> Match:
        last = self._taps
        fit = Match(matching, matching.least_squares(order, noise) if last is None else last, noise)
        if refine:
            tolerance = (_TOLERANCE if last is None else _USUAL_GAIN) * fit.cost
            if last is not None:
                self._descent.resume(last)
            fit = self._descent.run(fit, tolerance + ROUNDING * matching.energy, _MOST_STEPS)
            self._taps = fit.taps
        return fit


def match(
    covariance: Covariance, waveform: Waveform, options: Options
) -> tuple[ChannelEstimate, float]:
    """Return the estimate and its description length."""
    receivers, transmitters = covariance.receivers, waveform.transmitters
    longest = waveform.guard_length if options.order is None else options.order
    shortest = require_taps(NAME, receivers, waveform, longest)
    refine = options.refine is None or options.refine
    if not refine and len(waveform.null_carriers):
        raise InputError(
            f"{NAME} needs its refinement when there are null carriers: use refine=True"
        )
    tables = options.held((NAME, Tables), lambda: Tables(waveform, receivers, longest))
    matching = Matching(covariance, waveform, tables)
    noise = options.noise_variance
    if noise is None:
        noise = options.held((NAME, "noise"), lambda: _noise_from_eigenvalues(covariance, waveform))
    noise = None if noise is None else noise / matching.power

    # The sampling error of the covariance lies mostly in its signal part.
    count = (min(transmitters, receivers) * len(waveform.used_carriers)) ** 2 / 2

    # A few blocks can match the model by chance.
    ceiling = max(1 - 4 * transmitters / covariance.effective_blocks, 0)

    @cache
    def at_order(order: int) -> tuple[ChannelEstimate, float]:
        fit = options.held((NAME, order), _Fit).update(matching, order, noise, refine)
        taps, variance, confidence = fit.taps, fit.noise_variance, fit.confidence()
        found = ChannelEstimate(
            taps.reshape(-1, receivers, transmitters) * math.sqrt(matching.power),
            NAME,
            float(min(confidence, ceiling)),
            float(variance * matching.power),
            "phase" if transmitters == 1 else "unitary",
        )
        parameters = 2 * taps.size - transmitters**2
        return found, count * math.log(
            max(fit.cost, ROUNDING * matching.energy)
        ) + parameters / 2 * math.log(count + 1)

    def choose() -> int:
        return shortest + best_order(lambda n: at_order(shortest + n)[1], longest - shortest)

    return at_order(options.held((NAME, "order"), choose) if options.order is None else longest)


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    moments = partial(Moments.of_blocks, covariance.values, waveform, covariance.effective_blocks)
    return checked(match(covariance, waveform, options)[0], moments, waveform, options)


METHOD = Method(
    NAME,
    "covariance matching for zero padding; best at low SNR, and works with few receivers",
    lambda waveform, options: BlockProducts(waveform),
    estimate,
    guards=("zp",),
    options=("noise_variance", "refine"),
    any_order=True,
)
