"""Gather starting points for the channel, refine each, and keep the best."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...dsp.delay_prior import DelayPrior
from ...dsp.mmse import equalise_spectra
from ...dsp.separation import deconvolve
from ...waveform import Waveform
from ...waveform.framing import carrier_powers
from .carriers import carrier_responses
from .deconvolution import response_from_symbols, settle_shift
from .guard import agreement, rotation_evidence
from .refine import Fit, refine
from .roots import join_carriers

# How fast power may fall before and after the median delay, in guard lengths: from one path to
# paths all over the guard.
_PROFILES = ((0.03, 0.03), (0.07, 0.07), (0.06, 0.2), (0.2, 0.2), (0.6, 0.6))
_FIRST_STEPS, _FINAL_STEPS = 2, 3
# Rivals are followed up if their cost is within so many nats, or their log-likelihood ratio
# within so many a symbol.
_CLOSE_COST, _CLOSE_RATIO = 8.0, 0.03
_SHIFT_BLOCKS = 32
_GUARD_MARGIN = 1.0  # nats
_SAME = 0.998  # the likeness of two responses that differ only by noise
_LARGEST_GUARD_CHECK = 1 << 21  # guard samples times carriers


def _likeness(first: Array, second: Array) -> float:
    norms = np.linalg.norm(first) * np.linalg.norm(second)
    return float(np.abs(np.vdot(first, second)) / (norms + 1e-30))


@dataclass(frozen=True)
class _Carriers:
    """Each data carrier's own (carriers, K, J) response at unit power, with its error variance."""

    waveform: Waveform
    responses: Array
    errors: Array
    scale: float

    @classmethod
    def measure(cls, spectra: Array, noise_variance: float, waveform: Waveform) -> "_Carriers":
        data = spectra[..., waveform.data_positions]
        responses, errors = carrier_responses(
            data, noise_variance, waveform.constellation, waveform.transmitters
        )
        power = np.mean(np.abs(responses) ** 2) + 1e-12
        return cls(waveform, responses / np.sqrt(power), errors / power + 1e-4, np.sqrt(power))

    def join(self, prior: DelayPrior, evidence: Array | None = None) -> tuple[Array, float]:
        """Return the smooth (J, K, used carriers) response of the best rotations, and its cost."""
        waveform, carriers = self.waveform, self.waveform.data_carriers
        symmetry = waveform.constellation.symmetry
        joined, cost = join_carriers(
            self.responses, self.errors, carriers, symmetry, prior, evidence
        )
        smooth = prior.smooth(
            joined.transpose(2, 1, 0), carriers, self.errors, waveform.used_carriers
        )
        return smooth * self.scale, cost

    def best_joins(self, priors: Sequence[DelayPrior]) -> list[tuple[Array, DelayPrior]]:
        joins = sorted(((*self.join(prior), prior) for prior in priors), key=lambda join: join[1])
        kept: list[tuple[Array, DelayPrior]] = []
        for response, cost, prior in joins:
            fresh = all(_likeness(response, other) < _SAME for other, _ in kept)
            if fresh and cost < joins[0][1] + _CLOSE_COST:
                kept.append((response, prior))
        return kept


def _resolve_hint(spectra: Array, hint: Array, noise_variance: float, waveform: Waveform) -> Array:
    """Return `hint` times the K x K matrix that puts its better carriers on the constellation."""
    signal = max(np.mean(np.abs(spectra) ** 2) - noise_variance, 1e-3) / waveform.transmitters
    hint = hint * np.sqrt(signal / (np.mean(np.abs(hint) ** 2) + 1e-30))
    symbols, sinr = equalise_spectra(spectra, hint, noise_variance, waveform)
    data = waveform.data_positions
    good = data[np.argsort(-sinr[:, data].min(axis=0))[: (len(data) + 1) // 2]]
    pooled = symbols[..., good].transpose(0, 2, 1).reshape(-1, waveform.transmitters, 1)[:1024]
    noise = float(np.mean(1 / sinr[:, good])) + 0.02
    mixing, _ = carrier_responses(pooled, noise, waveform.constellation, waveform.transmitters)
    return np.einsum("jid,ki->jkd", hint, mixing[0])


def _along(spectra: Array, response: Array) -> Array:
    """Return the part of the spectra that lies along a (J, K, carriers) response."""
    directions = np.linalg.svd(response.transpose(2, 0, 1), full_matrices=False)[0]
    return np.einsum("dji,bid->bjd", directions @ directions.conj().transpose(0, 2, 1), spectra)


def _log_posterior(fit: Fit, waveform: Waveform, priors: Sequence[DelayPrior]) -> float:
    """Weigh how well a fit explains the symbols against how unlikely its response is."""
    blocks, streams, _ = fit.symbols.shape
    response = fit.response.transpose(2, 1, 0)
    power = np.mean(np.abs(response) ** 2) + 1e-12
    errors = np.full(len(response), fit.noise_variance / blocks / power + 1e-4)
    unit = response / np.sqrt(power)
    cost = min(join_carriers(unit, errors, waveform.used_carriers, 1, prior)[1] for prior in priors)
    cost -= response.size * np.log(errors[0])
    return fit.log_likelihood_ratio * blocks * streams * len(waveform.data_carriers) - cost


def _best_of(fits: Sequence[Fit], waveform: Waveform, priors: Sequence[DelayPrior]) -> Fit:
    floor = max(fit.log_likelihood_ratio for fit in fits) - _CLOSE_RATIO
    best, *others = [fit for fit in fits if not fit.log_likelihood_ratio < floor]
    if all(_likeness(best.response, other.response) > _SAME for other in others):
        return best
    return max([best, *others], key=lambda fit: _log_posterior(fit, waveform, priors))


def _mend_rotations(
    samples: Array, spectra: Array, fit: Fit, own: _Carriers, priors: Sequence[DelayPrior]
) -> Fit:
    """Join the carriers again with the guard's evidence, while that raises its likelihood."""
    waveform, data = own.waveform, own.waveform.data_positions
    symmetry = waveform.constellation.symmetry
    evidence = rotation_evidence(samples, fit, waveform)
    for _ in range(3):
        by_root = np.outer(evidence, np.exp(2j * np.pi * np.arange(symmetry) / symmetry)).real
        if by_root.max(axis=1).sum() - by_root.sum(axis=0).max() < _GUARD_MARGIN:
            break  # no other set of rotations raises the likelihood by more than the margin
        apart = np.einsum("dj,jd->d", own.responses[:, 0], fit.response[:, 0, data].conj())
        about_own = evidence[data] * np.exp(1j * np.angle(apart))
        rivals = [(*own.join(prior, about_own), prior) for prior in (fit.prior, priors[-1])]
        response, _, prior = min(rivals, key=lambda join: join[1])
        if _likeness(response, fit.response) > _SAME:
            break
        rival = refine(spectra, response, fit.noise_variance, waveform, prior, _FIRST_STEPS, fit)
        rival_evidence = rotation_evidence(samples, rival, waveform)
        if rival.log_likelihood_ratio < fit.log_likelihood_ratio - 2 * _CLOSE_RATIO:
            break
        if agreement(rival_evidence, waveform) <= agreement(evidence, waveform):
            break
        fit, evidence = rival, rival_evidence
    return fit


def fit_channel(
    spectra: Array,
    noise_variance: float,
    waveform: Waveform,
    median_delay: float,
    samples: Array,
    hint: Array | None = None,
) -> Fit:
    """Fit the channel to (blocks, J, used carriers) spectra of about unit power and no offset.

    The fit is right up to one symmetry of the constellation on each transmitter, and their order.
    `hint` is a (J, K, carriers) response from another method, right up to a K x K matrix. It
    then takes the place of the search's own starting points.
    With spare receivers it also lends each carrier's direction across the antennas, since a filter
    that all antennas share is hard to see between them. The (J, time) `samples` of the same blocks
    add what their guards show.
    """
    guard = waveform.guard_length
    priors = [
        DelayPrior.around(waveform, median_delay, max(before * guard, 0.4), max(after * guard, 0.4))
        for before, after in _PROFILES
    ]
    if waveform.precoder == "ofdm":
        powers = carrier_powers(spectra[..., waveform.data_positions])
        priors.insert(0, priors[0].with_echoes(powers, waveform.data_carriers))
    starts: list[tuple[Array, DelayPrior]] = []
    own = None
    if waveform.precoder == "sc":
        symbols = deconvolve(spectra, waveform, hint)
        starts.append((response_from_symbols(spectra, symbols, waveform, median_delay), priors[-1]))
    else:
        if hint is None or spectra.shape[1] > waveform.transmitters:
            seen = spectra if hint is None else _along(spectra, hint)
            own = _Carriers.measure(seen, noise_variance, waveform)
            starts += own.best_joins(priors)
        if hint is not None:
            resolved = _resolve_hint(spectra, hint, noise_variance, waveform)
            if all(_likeness(resolved, other) < _SAME for other, _ in starts):
                starts.append((resolved, priors[-1]))
    fits = [
        refine(spectra, response, noise_variance, waveform, prior, _FIRST_STEPS)
        for response, prior in starts
    ]
    fit = _best_of(fits, waveform, priors)
    checkable = waveform.transmitters == 1 and guard * spectra[0].size <= _LARGEST_GUARD_CHECK
    if own is not None and checkable:
        fit = _mend_rotations(samples, spectra, fit, own, priors)
    fit = refine(spectra, fit.response, fit.noise_variance, waveform, fit.prior, _FINAL_STEPS, fit)
    if waveform.precoder == "ofdm":
        return fit
    response = settle_shift(samples, fit, _SHIFT_BLOCKS)
    return refine(spectra, response, fit.noise_variance, waveform, fit.prior, _FIRST_STEPS, fit)
