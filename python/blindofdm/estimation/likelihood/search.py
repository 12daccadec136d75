"""The likeliest channel from any start, without stopping in a local minimum.

The likelihood depends on the taps only through `h hᴴ`. Its local minima are channels with the right
spectrum and the wrong phase, and they come from holding that matrix to rank K. One more column
opens a way downhill from them, and is left with no power at the true minimum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Array
from ..ambiguity import align
from ..descent import Descent
from .bins import Bins, Observed
from .model import Misfit, Model

# In nats, over all blocks. Chance leaves half a nat in each real parameter.
_WIDE_TOLERANCE, _TOLERANCE = 1.0, 0.3
MOST_STEPS = 60
# Of the power. A start in this much noise sees a smooth likelihood.
_FIRST_NOISE = 0.3
_SEED = 0
_LONGEST_DELAY = 16  # samples; to try more would cost as much as a new search
_BLENDS, _BLEND_GAIN = 4, 2.0
_BLENDED_SHARE = 0.03
# The log-likelihood is discounted, since a fit to few data flatters itself.
_TRUST = 0.3


def _random_columns(receivers: int, columns: int, order: int) -> Array:
    parts = np.random.default_rng(_SEED).normal(size=(2, receivers, columns, order + 1))
    return (parts[0] + 1j * parts[1]) / np.sqrt(2 * columns * (order + 1))


def _by_strength(model: Model) -> tuple[Array, float]:
    """Return the taps mixed into orthogonal columns, weakest first, and that one's share."""
    powers, mixtures = np.linalg.eigh(
        np.einsum("jkm,jqm->kq", model.response.conj(), model.response)
    )
    return np.einsum("jkl,kq->jql", model.taps, mixtures), float(
        powers[0] / (powers.sum() + 1e-300)
    )


def _starts(wide: Model) -> Iterator[Array]:
    """Yield the strongest columns. If the weakest has power too, add it to them in several ways.

    The wide fit is then a blend of channels that the data hardly tell apart.
    """
    columns, share = _by_strength(wide)
    yield columns[:, 1:]
    for blend in range(_BLENDS if share > _BLENDED_SHARE else 0):
        start = columns[:, 1:].copy()
        start[:, 0] += _BLEND_GAIN * np.exp(2j * np.pi * blend / _BLENDS) * columns[:, 0]
        yield start * (np.linalg.norm(columns) / np.linalg.norm(start))


def _distance(one: Model, other: Model) -> float:
    """Return the share of one response that no mixture of the other's columns gives."""
    ours, theirs = (model.response.transpose(2, 0, 1) for model in (one, other))
    return float(np.sum(np.abs(align(theirs, ours) - ours) ** 2) / np.sum(np.abs(ours) ** 2))


def delayed_fits(fit: Misfit) -> Iterator[Misfit]:
    """Yield the fit with its taps a few samples earlier and later, where no descent leads."""
    model, count = fit.model, fit.model.taps.shape[2]
    reach = min(count // 4 + 1, _LONGEST_DELAY)
    padded = np.pad(model.taps, ((0, 0), (0, 0), (reach, reach)))
    for first in (*range(reach), *range(reach + 1, 2 * reach + 1)):
        taps = padded[..., first : first + count]
        yield Misfit(Model(model.bins, taps, model.noise_variance), fit.observed)


class Found(NamedTuple):
    """The likeliest `fit`, and the `descent` that can go on from it.

    `rivalry` is the NMSE to be expected from other minima that are nearly as likely.
    """

    fit: Misfit
    descent: Descent
    rivalry: float


def search(bins: Bins, observed: Observed, transmitters: int, blocks: float) -> Found:
    taps = _random_columns(len(observed.on_bins), transmitters + 1, len(bins.phasors) - 1)
    first = Misfit(Model(bins, taps, _FIRST_NOISE), observed)
    wide = Descent().run(first, _WIDE_TOLERANCE / blocks, MOST_STEPS).model
    fits = []
    for start in _starts(wide):
        descent, narrow = Descent(), Misfit(Model(bins, start, wide.noise_variance), observed)
        fits.append((descent.run(narrow, _TOLERANCE / blocks, MOST_STEPS), descent))
    best, descent = min(fits, key=lambda one: one[0].cost)
    rivalry = max(
        _distance(best.model, rival.model)
        * special.expit(_TRUST * blocks * (best.cost - rival.cost))
        for rival, _ in fits
    )
    return Found(best, descent, float(rivalry))
