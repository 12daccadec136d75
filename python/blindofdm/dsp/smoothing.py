"""The response across the carriers, from measurements of very uneven weight or none."""

from functools import lru_cache

import numpy as np
from scipy import fft, special

from ..arrays import Array
from .delay_prior import DelayPrior, delay_profile

# How fast power falls to either side of the median delay, in guard lengths.
SPREADS = (0.02, 0.06, 0.15, 0.5)
_FAINTEST_PATH, _UNSEEN = 0.003, 0.003  # of the strongest path's power, and of all
TILE = 80  # carriers: few enough to smooth every few blocks
_ANYWHERE, _BEYOND = 3e-4, 1e-3  # the share of power all over the guard, and of that outside it
# Guard lengths from the median delay to either end of a span, each about 1.7 times the last.
_REACHES = (1 / 16, 1 / 8, 1 / 4, 7 / 16, 11 / 16)
_OUTSIDE_SPAN = 1e-4  # of the power within, for the sidelobes of the radios' filters


@lru_cache(maxsize=64)
def two_sided_prior(size: int, guard: int, spread: float, centre: int = 0) -> DelayPrior:
    """Return a prior about the delay `centre`. Any path may be the strong one, so it is even."""
    delays = np.abs(fft.fftfreq(2 * size) * size)
    power = np.exp(-delays / max(spread * guard, 0.3))
    power = power / power.sum() + _ANYWHERE / (4 * guard)
    power *= np.maximum(1 / (1 + (delays / (guard + 1)) ** 12), _BEYOND / (1 + delays / guard) ** 4)
    return DelayPrior(fft.fft(np.roll(power, 2 * centre) / power.sum()))


def learned_prior(response: Array, size: int, usual: DelayPrior) -> DelayPrior:
    """Return a prior on the paths that stand out in a wide band's response, right or nearly so."""
    power = delay_profile(response, np.arange(len(response)), size).astype(float)
    power *= power > _FAINTEST_PATH * power.max()
    return DelayPrior((1 - _UNSEEN) * fft.fft(power / power.sum()) + _UNSEEN * usual.correlation)


def fitted_response(prior: DelayPrior, weighted: Array, weights: Array) -> Array:
    """Return that of adjacent carriers at any level, from `weighted = weights * measurement`."""
    weights, places = weights + 1e-20, np.arange(len(weights))
    power = np.sum(np.abs(weighted) ** 2 / weights) / weights.sum() + 1e-20
    response = prior.smooth(weighted / weights, places, 1 / (power * weights), places, TILE)
    # The loop divides by it.
    return np.where(np.abs(response) ** 2 > 1e-8 * power, response, 1e-4 * np.sqrt(power))


def rotation_costs(prior: DelayPrior, values: Array, weights: Array, rotations: Array) -> Array:
    """Return the nats that it costs to rotate all carriers from each one on.

    `values` have unit power. The result is (rotations, carriers).
    """
    shapes, tiles, picks = prior.tiling(len(weights), TILE)
    system = (shapes.T.conj() * weights[tiles][:, None]) @ shapes + np.eye(shapes.shape[1])
    # The cost is a quadratic form, of which only the terms across the cut change.
    terms = shapes.conj() * (values * weights)[tiles][..., None]
    solved = terms @ np.linalg.inv(system).conj()
    below = np.cumsum(terms, axis=1) - terms
    above = np.cumsum(solved[:, ::-1], axis=1)[:, ::-1]
    across = np.sum(below.conj() * above, axis=-1).ravel()[picks]
    return 2 * np.outer(1 - rotations, across).real


@lru_cache(maxsize=8)
def _span_covariances(size: int, guard: int, count: int) -> Array:
    """Return the covariances of adjacent carriers, for even power over each span of delays."""
    delays, places = fft.fftfreq(2 * size) * size, np.arange(count)
    reaches = np.maximum(guard * np.array(_REACHES), 0.5)
    spans = (delays >= -reaches[:, None, None]) & (delays <= reaches[:, None])
    powers = spans.reshape(-1, 2 * size) + _OUTSIDE_SPAN * (np.abs(delays) <= guard)
    correlations = fft.fft(powers / powers.sum(axis=1, keepdims=True))
    return correlations[:, places[:, None] - places]


def span_rotation_costs(
    prior: DelayPrior, values: Array, weights: Array, rotations: Array, size: int, guard: int
) -> Array:
    """Do as `rotation_costs` on one tile, for paths that follow the `prior` or fill a span.

    A wrong rotation in a fade is a small kink, which a prior's tails forgive and a span's edges do
    not. The span is not known, so each rotation's likelihood is summed over all of them.
    """
    places, roots = np.arange(len(values)), np.sqrt(weights)
    spans = _span_covariances(size, guard, len(values))
    covariances = np.concatenate([spans, prior.covariance(places, places)[None]])
    systems = covariances * np.outer(roots, roots) + np.eye(len(values))
    whitened = values * roots
    terms = whitened.conj()[:, None] * np.linalg.inv(systems) * whitened
    unrotated = terms.sum(axis=(1, 2)).real + np.linalg.slogdet(systems)[1]
    across = np.triu(np.cumsum(terms, axis=1) - terms).sum(axis=2)
    changes = 2 * ((rotations - 1)[:, None] * across[:, None]).real
    rotated = unrotated[:, None, None] + changes
    return special.logsumexp(-unrotated) - special.logsumexp(-rotated, axis=0)
