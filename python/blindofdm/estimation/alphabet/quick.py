"""The cheapest fit: each carrier from its moments, joined under the delays that the guard shows.

It is enough to start a tracker on a clear signal. `search` tries harder.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from ...dsp.delay_prior import DelayPrior, rounded_variance
from ...dsp.separation import deconvolve
from ...sync.timing import Timing
from ...waveform import Waveform
from ...waveform.framing import carrier_powers
from .carriers import moment_responses
from .deconvolution import response_from_symbols, settle_shift
from .refine import LEAST_NOISE, Fit, refine
from .roots import NO_EVIDENCE, join, predictors

_BEAM, _HOPELESS = 8, 13.0  # survivors, and nats: away from a fade only one is then left
_SHIFT_BLOCKS = 4  # whose guards show where the symbols of a clear single carrier start
_DENSE_STEPS = 2  # of refinement for a QAM, whose moments scatter even without noise
_SPREAD = 0.15  # guard lengths in which the usual channel's power falls by e, to each side
_PATH_SPREAD = 0.04  # the same for one path, which the guard places to about a sample in sixteen
# Times the cells' own scatter. Wrong decisions hide less, so the guard's excess is then an echo.
_OVERSTATED = 2.0
# Of a unit response: what the symbols' own scatter, and a little fading, add to the noise's error.
_LEAST_ERROR = 2e-3
# Nats for each value. Predictions that are as good as their prior says cost 1.
_USUAL_COST = 1.25


class _Hypothesis(NamedTuple):
    """A delay `prior`, which `follows` the guard's median delay or else the cut, and its tables."""

    prior: DelayPrior
    follows: bool
    weights: Array
    variances: Array
    log_variance: float

    @classmethod
    def of(
        cls, prior: DelayPrior, follows: bool, waveform: Waveform, error: float
    ) -> "_Hypothesis":
        carriers = waveform.data_carriers
        weights, variances = predictors(prior.correlation, carriers, np.full(len(carriers), error))
        return cls(prior, follows, weights, variances, float(np.log(variances).sum()))


def _near(waveform: Waveform, spread: float) -> DelayPrior:
    samples = max(spread * waveform.guard_length, 0.4)
    return DelayPrior.around(waveform, waveform.guard_length / 2, samples, samples)


@lru_cache(maxsize=32)
def _fixed_hypotheses(waveform: Waveform, error: float) -> list[_Hypothesis]:
    priors = (_near(waveform, _SPREAD), True), (DelayPrior.around(waveform), False)
    return [_Hypothesis.of(*prior, waveform, error) for prior in priors]


def _hypotheses(responses: Array, waveform: Waveform, error: float) -> Iterator[_Hypothesis]:
    """Yield paths near the median, paths all over the guard, and echoes that the powers show."""
    yield from _fixed_hypotheses(waveform, rounded_variance(error))
    powers = carrier_powers(responses.T)
    echoes = _near(waveform, _PATH_SPREAD).with_echoes(powers, waveform.data_carriers)
    yield _Hypothesis.of(echoes, True, waveform, error)


@compiled
def _delayed(responses: Array, carriers: Array, cycles: float, gain: float) -> Array:
    """Return (carriers, K, J) responses times a `gain`, and later by `cycles` of a transform."""
    result, step = np.empty(responses.shape, np.complex128), np.exp(-2j * np.pi * cycles)
    phasor, at = gain * np.exp(-2j * np.pi * cycles * carriers[0]), carriers[0]
    for index, carrier in enumerate(carriers):
        for _ in range(carrier - at):
            phasor *= step
        at = carrier
        for k, j in np.ndindex(responses.shape[1:]):
            result[index, k, j] = responses[index, k, j] * phasor
    return result


@compiled
def _alias(joined: Array, carriers: Array, cycles: float, symmetry: int) -> float:
    """Return the whole steps of 1/`symmetry` by which the mean delay falls short of `cycles`."""
    neighbours = 0j
    for index in range(1, len(carriers)):
        if carriers[index] == carriers[index - 1] + 1:
            for k, j in np.ndindex(joined.shape[1:]):
                neighbours += joined[index, k, j] * joined[index - 1, k, j].conjugate()
    return np.rint((cycles + np.angle(neighbours) / (2 * np.pi)) * symmetry) / symmetry


def _joined(
    responses: Array,
    error: float,
    waveform: Waveform,
    timing: Timing,
    evidence: Array | None,
    gain: float,
) -> tuple[Array, DelayPrior]:
    """Return the smooth (J, K, used carriers) response under the likeliest prior, and that prior.

    The channel is moved to each prior, so that one prior's matrices serve for every delay. With
    an `evidence` of None, the carriers' rotations are right as they are.
    """
    carriers, size, least = waveform.data_carriers, waveform.fft_size, np.inf
    symmetry = 1 if evidence is None else waveform.constellation.symmetry
    evidence = NO_EVIDENCE if evidence is None else evidence
    for hypothesis in _hypotheses(responses, waveform, error):
        move = (waveform.guard_length / 2 - timing.median_delay) / size * hypothesis.follows
        moved, tables = _delayed(responses, carriers, move, 1.0), hypothesis[2:4]
        joined, cost = join(moved, *tables, symmetry, evidence, np.inf, _BEAM, _HOPELESS)
        if (
            total := cost + responses.size / len(carriers) * hypothesis.log_variance
        ) < least or least == np.inf:
            least, best = total, (joined if symmetry > 1 else moved, move, hypothesis)
        if hypothesis.follows and cost < _USUAL_COST * responses.size:
            break
    joined, move, hypothesis = best
    # A delay of N/m rotates every carrier onto the constellation again. Only the guard tells.
    mean = timing.mean_delay / size + move
    alias = 0.0 if len(evidence) or symmetry == 1 else _alias(joined, carriers, mean, symmetry)
    smooth = hypothesis.prior.smoother(carriers, error, waveform.used_carriers).apply(joined.T).T
    return _delayed(smooth, waveform.used_carriers, alias - move, gain).T, hypothesis.prior


def smooth_response(
    responses: Array, error: float, waveform: Waveform, timing: Timing
) -> tuple[Array, DelayPrior]:
    """Smooth the data carriers' (carriers, K, J) `responses` of unit power, as `quick_fit` does."""
    return _joined(responses, error, waveform, timing, None, 1.0)


def quick_fit(
    spectra: Array,
    noise_variance: float,
    waveform: Waveform,
    timing: Timing,
    samples: Array | None = None,
    known: Array | None = None,
    steps: int = 0,
) -> Fit:
    """Do as `fit_channel`, with one starting point and little or no refinement.

    Only a single carrier needs the `samples`. For one OFDM transmitter, symbols of the first blocks
    that are `known` settle the rotations. `steps` asks for more refinement.
    """
    steps += _DENSE_STEPS if waveform.constellation.levels > 2 else 0
    if waveform.precoder == "sc":
        assert samples is not None
        symbols, prior = deconvolve(spectra, waveform), DelayPrior.around(waveform)
        response = response_from_symbols(spectra, symbols, waveform, timing.mean_delay)
        fit = refine(spectra, response, noise_variance, waveform, prior, 0)
        response = settle_shift(samples, fit, _SHIFT_BLOCKS)
        return refine(spectra, response, noise_variance, waveform, prior, steps)
    responses, power, scatter = moment_responses(spectra, noise_variance, waveform)
    measured = len(spectra) > 1 and waveform.constellation.levels == 2
    if measured and _OVERSTATED * scatter < noise_variance:
        noise_variance = max(scatter, LEAST_NOISE)
    error, evidence = 2 * noise_variance / len(spectra) / power + _LEAST_ERROR, NO_EVIDENCE
    if known is not None:
        match = np.einsum("bjd,bd->dj", spectra[: len(known)].conj(), known[:, 0])
        evidence = np.sum(match[waveform.data_positions] * responses[:, 0], axis=1)
        evidence *= 2 * math.sqrt(power) / (noise_variance + error * power)
    response, prior = _joined(responses, error, waveform, timing, evidence, math.sqrt(power))
    return refine(spectra, response, noise_variance, waveform, prior, steps)
