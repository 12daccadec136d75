"""Gather starting points for the channel, refine each, and keep the best."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...waveform import Waveform
from ..delay_prior import DelayPrior
from .carriers import carrier_responses
from .deconvolution import deconvolve, response_from_symbols
from .refine import Fit, equalise, refine
from .roots import join_carriers

# How fast power may fall before and after the median delay, in guard lengths: from one path to
# paths all over the guard.
_PROFILES = ((0.03, 0.03), (0.07, 0.07), (0.06, 0.2), (0.2, 0.2), (0.6, 0.6))
_FIRST_STEPS, _FINAL_STEPS = 3, 4
# Channels whose cost is within this many nats of the best are all judged on the symbols.
_CLOSE_COST = 8.0
_CLOSE_GAIN = 0.03


def _ofdm_starts(
    spectra: Array, noise_variance: float, waveform: Waveform, priors: Sequence[DelayPrior]
) -> list[tuple[Array, DelayPrior]]:
    constellation, carriers = waveform.constellation, waveform.data_carriers
    responses, errors = carrier_responses(
        spectra[..., waveform.data_positions], noise_variance, constellation, waveform.transmitters
    )
    power = np.mean(np.abs(responses) ** 2) + 1e-12
    responses, errors = responses / np.sqrt(power), errors / power + 1e-4
    joins = [
        (*join_carriers(responses, errors, carriers, constellation.symmetry, prior), prior)
        for prior in priors
    ]
    joins.sort(key=lambda join: join[1])
    kept: list[tuple[Array, DelayPrior]] = []
    for joined, cost, prior in joins:
        smooth = prior.smooth(joined.transpose(2, 1, 0), carriers, errors, waveform.used_carriers)
        smooth *= np.sqrt(power)
        fresh = all(_likeness(smooth, other) < 0.99 for other, _ in kept)
        if fresh and cost < joins[0][1] + _CLOSE_COST:
            kept.append((smooth, prior))
    return kept


def _likeness(first: Array, second: Array) -> float:
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.abs(np.vdot(first, second)) / (norms + 1e-30))


def _resolve_hint(spectra: Array, hint: Array, noise_variance: float, waveform: Waveform) -> Array:
    """Return `hint` times the K x K matrix that puts its better carriers on the constellation."""
    signal = max(np.mean(np.abs(spectra) ** 2) - noise_variance, 1e-3) / waveform.transmitters
    hint = hint * np.sqrt(signal / (np.mean(np.abs(hint) ** 2) + 1e-30))
    symbols, sinr = equalise(spectra, hint, noise_variance, waveform)
    data = waveform.data_positions
    good = data[np.argsort(-sinr[:, data].min(axis=0))[: (len(data) + 1) // 2]]
    pooled = symbols[..., good].transpose(0, 2, 1).reshape(-1, waveform.transmitters, 1)[:1024]
    noise = float(np.mean(1 / sinr[:, good])) + 0.02
    mixing, _ = carrier_responses(pooled, noise, waveform.constellation, waveform.transmitters)
    return np.einsum("jid,ki->jkd", hint, mixing[0])


def _log_posterior(fit: Fit, waveform: Waveform, priors: Sequence[DelayPrior]) -> float:
    """Weigh how well a fit explains the symbols against how unlikely its response is."""
    blocks, streams, _ = fit.symbols.shape
    response = fit.response.transpose(2, 1, 0)
    power = np.mean(np.abs(response) ** 2) + 1e-12
    errors = np.full(len(response), fit.noise_variance / blocks / power + 1e-4)
    unit = response / np.sqrt(power)
    cost = min(join_carriers(unit, errors, waveform.used_carriers, 1, prior)[1] for prior in priors)
    cost -= response.size * np.log(errors[0])
    return fit.gain * blocks * streams * len(waveform.data_carriers) - cost


def fit_channel(
    spectra: Array,
    noise_variance: float,
    waveform: Waveform,
    median_delay: float,
    hint: Array | None = None,
    search: bool = True,
) -> Fit:
    """Fit the channel to (blocks, J, used carriers) spectra of about unit power and no offset.

    The fit is right up to one symmetry of the constellation on each transmitter, and their order.
    `hint` is a (J, K, carriers) response from another method, right up to a K x K matrix. It
    competes with the search's own starting points, or without `search` is the only one.
    """
    guard = waveform.guard_length
    priors = [
        DelayPrior.around(waveform, median_delay, max(before * guard, 0.4), max(after * guard, 0.4))
        for before, after in _PROFILES
    ]
    starts: list[tuple[Array, DelayPrior]] = []
    if waveform.precoder == "sc":
        for rough in [None] * search + ([] if hint is None else [hint]):
            symbols = deconvolve(spectra, waveform, rough)
            starts.append(
                (response_from_symbols(spectra, symbols, waveform, median_delay), priors[-1])
            )
    else:
        if search:
            starts += _ofdm_starts(spectra, noise_variance, waveform, priors)
        if hint is not None:
            starts.append((_resolve_hint(spectra, hint, noise_variance, waveform), priors[-1]))
    fits = [
        refine(spectra, response, noise_variance, waveform, prior, _FIRST_STEPS)
        for response, prior in starts
    ]
    # Only near ties are worth the cost of the prior's opinion.
    floor = max(fit.gain for fit in fits) - _CLOSE_GAIN
    best, *others = [fit for fit in fits if not fit.gain < floor]
    if others:
        best = max([best, *others], key=lambda fit: _log_posterior(fit, waveform, priors))
    return refine(
        spectra, best.response, best.noise_variance, waveform, best.prior, _FINAL_STEPS, best
    )
