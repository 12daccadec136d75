"""Rotate each carrier's response by a multiple of 90° or 45°, so that together they are smooth."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays import Array
from ...dsp import smoothing
from ...dsp.delay_prior import DelayPrior
from ...dsp.smoothing import SPREADS, TILE, fitted_response, two_sided_prior
from ...waveform import Waveform
from ..alphabet.roots import join_carriers

_PRIOR_CARRIERS = 160  # on which the priors are compared
_LEAST_VARIANCE, _ROUGH = 3e-5, 0.02  # over the response's power: a radio's floor, and a poor start
_HOPELESS = 0.1  # the same, where a carrier's phase may be anything
_PILOT_PRICE = 4.0  # nats, for a carrier that was measured 45° off; about one in twelve is a pilot
# Margins in nats: for a burst to be trusted, to need no other fit, and to need no closer look.
SURE_MARGIN, CLEAR_MARGIN, _WIDE_MARGIN = 4.0, 12.0, 40.0
_CLOSER_LOOKS = 3  # fades of a wide band, each of which takes some milliseconds
# Nats. Under a broad prior, a wrong rotation spread over a few faded carriers can show 35.
_NEEDS_NO_PATHS = 100.0
_EDGE = 0.05  # the share of the carriers at either edge whose rotation does not decide a burst
_OUTLIER = 3.0  # times its variance: the squared error beyond which a carrier counts for less
_MENDS, _ONE_FADE = 4, 25  # rounds, and the carriers among which each makes one new rotation


class Joined(NamedTuple):
    """`margin` is the nats by which the response beats any with part of the band rotated."""

    response: Array
    prior: DelayPrior
    margin: float


def _priors(responses: Array, waveform: Waveform, symmetry: int) -> list[DelayPrior]:
    size, guard = waveform.fft_size, waveform.guard_length
    priors = [two_sided_prior(size, guard, spread) for spread in SPREADS]
    # A transmitter that shifts its blocks cyclically has its paths away from where the guard shows.
    raised = np.abs(responses) * np.exp(1j * symmetry * np.angle(responses))
    centre = round(
        -np.angle(np.sum(raised[1:] * raised[:-1].conj())) * size / (2 * np.pi * symmetry)
    )
    if guard / 16 < abs(centre) <= guard:
        priors += [two_sided_prior(size, guard, spread, centre) for spread in SPREADS[:2]]
    return priors


def join(responses: Array, errors: Array, used: Array, waveform: Waveform, symmetry: int) -> Joined:
    """Join and smooth the `used` ones of adjacent carriers' responses, with these variances."""
    carriers, scale = np.flatnonzero(used), np.sqrt(np.mean(np.abs(responses[used]) ** 2))
    unit, variances = responses[used, None, None] / scale, errors[used] / scale**2 + _LEAST_VARIANCE
    first = max(len(carriers) - _PRIOR_CARRIERS, 0) // 2
    some = np.s_[first : first + _PRIOR_CARRIERS]
    middle = unit[some], variances[some], carriers[some], symmetry
    joins = {
        prior: join_carriers(
            *middle, prior, beam=16, halfway_price=_PILOT_PRICE if symmetry == 4 else None
        )
        for prior in _priors(np.where(used, responses, 0), waveform, symmetry)
    }
    prior = sharp = min(joins, key=lambda one: joins[one][1])
    # A wide band shows its paths even through some wrong rotations, and they predict it far better.
    # Rough measurements can give no sure answer, so they get no second try.
    wide, joined = len(carriers) > _PRIOR_CARRIERS, joins[prior][0]
    for again in (wide and np.median(variances) < _ROUGH, False):
        if wide:
            joined, _ = join_carriers(unit, variances, carriers, symmetry, sharp, beam=8)
        response, margin = _mended(joined[:, 0, 0], variances, used, sharp, waveform, symmetry)
        if margin > _NEEDS_NO_PATHS or not again:
            break
        sharp = smoothing.learned_prior(response, waveform.fft_size, prior)
    return Joined(response * scale, prior, margin)


def _rotation_costs(
    prior: DelayPrior,
    values: Array,
    weights: Array,
    rotations: Array,
    inner: slice,
    waveform: Waveform,
) -> Array:
    """Return the `rotation_costs`, with a closer look around the least of the `inner` ones."""
    costs, count = smoothing.rotation_costs(prior, values, weights, rotations), len(values)
    least, shape = np.full(count, np.inf), (waveform.fft_size, waveform.guard_length)
    least[inner] = costs[:, inner].min(axis=0)
    for _ in range(_CLOSER_LOOKS if np.median(weights) * _HOPELESS > 1 else 0):
        if least.min() > _WIDE_MARGIN:
            break
        first = max(min(int(least.argmin()) - TILE // 2, count - TILE), 0)
        stop = min(first + TILE, count)
        closer = smoothing.span_rotation_costs(
            prior, values[first:stop], weights[first:stop], rotations, *shape
        )
        # Near a cut, the tile sees too little of the carriers beyond.
        kept = slice(first + TILE // 4 * (first > 0), stop - TILE // 4 * (stop < count))
        costs[:, kept], least[kept] = closer[:, kept.start - first : kept.stop - first], np.inf
    return costs


def _mended(
    joined: Array,
    variances: Array,
    used: Array,
    prior: DelayPrior,
    waveform: Waveform,
    symmetry: int,
) -> tuple[Array, float]:
    """Return the smooth response, with the phase continuous across each fade, and its margin."""
    carriers = np.flatnonzero(used)
    values, weights = np.zeros(len(used), complex), np.zeros(len(used))
    values[used], weights[used] = joined, 1 / variances
    edge = int(_EDGE * len(carriers))
    inner = slice(carriers[edge] + 1, carriers[-1 - edge] + 1)
    roots = np.exp(2j * np.pi * np.arange(symmetry) / symmetry)
    for _ in range(_MENDS):
        # A carrier that was measured wrongly must not bend its neighbours.
        robust = weights
        for _ in range(2):
            response = fitted_response(prior, values * robust, robust)
            robust = weights / np.maximum(weights * np.abs(values - response) ** 2 / _OUTLIER, 1)
        # The search saw only the carriers below each. Those above may show a better rotation.
        costs = _rotation_costs(prior, values, robust, roots[1:], inner, waveform)
        least = costs.min(axis=0)
        slips = (least < -1) & (least == ndimage.minimum_filter1d(least, _ONE_FADE)) & used
        if not slips.any():
            break
        values = values * roots[1] ** np.cumsum(slips * (costs.argmin(axis=0) + 1))
    return fitted_response(prior, values * robust, robust), float(least[inner].min())
