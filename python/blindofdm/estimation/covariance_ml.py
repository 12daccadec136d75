"""`covariance-ml`: the likeliest channel, given the covariance and nothing of the constellation.

Reference: this package's own method.

Take the symbols as Gaussian. A snapshot, which is one body and the next block with a prefix or one
block with padding, then has the covariance `R(h) = A Aᴴ + σ²I`, where `A = Σ h(l) S_l` and S_l
maps the symbols to the snapshot l samples later. With R̂ the accumulated one, h and σ² minimise

    log det R(h) + tr(R(h)⁻¹ R̂).

With a prefix each body is in two snapshots, so half of its own term is taken off again. Fisher
scoring finds the minimum, and the same information gives the order and the expected error. On a
stream, one step from the last estimate is usually enough.

Shapes: R̂ (J(2N+P), J(2N+P)) or (J(N+P), J(N+P)); taps (L+1, J, K), right up to a unitary matrix.
"""

import math

import numpy as np

from ..arrays import Array
from ..covariance import BlockProducts, Covariance, PairProducts, Statistic
from ..errors import InputError
from ..waveform import Waveform
from .descent import Descent, as_real
from .likelihood.bins import Observed, bins_of
from .likelihood.bound import response_error
from .likelihood.model import Misfit, Model, triangular_root
from .likelihood.search import MOST_STEPS, delayed_fits, search
from .method import ChannelEstimate, Method, Options, confidence_of_error, require_taps

NAME = "covariance-ml"
# In nats. A real parameter that is truly zero gains half a nat on average, so a complex tap gains
# this much once in 55 times.
_PARAMETER_COST = 2.0
# In nats for each complex tap. A step from the last estimate gains 2 if every block is new, and is
# then enough. One that gains more is followed by another.
_USUAL_GAIN = 4.0
# The information is that of many blocks. In fewer than five, a wrong channel may fit as well.
_FEW_BLOCKS = 1.0
_JUMP = 5.0  # nats a block, by which the fit worsens when the cut of the blocks has moved
_CHANCE_NATS = 3.0  # that noise may gain beyond its mean, which is one for each complex tap
_LEAST_SIGNAL = 1e-3  # of the power


def _unexplained(misfit: Misfit, blocks: float) -> float:
    """Return the share of the signal's power that the parity checks show to be unexplained."""
    model = misfit.model
    count = len(misfit.checks)
    spread = np.sum(np.abs(misfit.checks - model.expected_checks()) ** 2)
    # Chance gives count²/blocks, with a standard deviation of √2/count of that.
    beyond = spread - (count**2 + 4 * math.sqrt(2) * count) / blocks
    noise = model.noise_variance
    return noise * math.sqrt(max(beyond, 0) / count) / max(1 - noise, _LEAST_SIGNAL)


def _above_noise(misfit: Misfit, blocks: float) -> float:
    """Return from 0 to 1 how much better than noise alone the fit is, beyond what chance gives."""
    model = misfit.model
    gain = blocks * (misfit.white_cost - misfit.cost)
    return 1 - 1 / max(gain / (model.taps.size + _CHANCE_NATS), 1)


class _Fit:
    """The fit to a covariance, which follows that covariance as it changes.

    `error` is the NMSE to be expected of the last update, and `rivalry` that from other minima.
    """

    def __init__(self, waveform: Waveform, start: Model | None = None) -> None:
        self._waveform, self._model, self._descent = waveform, start, Descent()
        self._cost = math.inf
        self._curvature: Array | None = None
        self._error_of_one_block = self.error = self.rivalry = 0.0

    def update(self, observed: Observed, order: int, blocks: float) -> Misfit:
        if self._model is None:
            bins, transmitters = bins_of(self._waveform, order), self._waveform.transmitters
            misfit, self._descent, self.rivalry = search(bins, observed, transmitters, blocks)
        else:
            tolerance = _USUAL_GAIN * self._model.taps.size / blocks
            start = Misfit(self._model, observed)
            if start.cost > self._cost + _JUMP:
                start = min(start, *delayed_fits(start), key=lambda one: one.cost)
            self._descent.resume(start.model.taps)
            misfit = self._descent.run(start, tolerance, MOST_STEPS)
        curvature = self._descent.curvature
        if curvature is not None and curvature is not self._curvature:
            self._curvature = curvature
            self._error_of_one_block = response_error(curvature, misfit.model.taps, self._waveform)
        self._model, self._cost = misfit.model, misfit.cost
        self.error = self._error_of_one_block / blocks + _unexplained(misfit, blocks)
        return misfit


def _likeliest_order(misfit: Misfit, blocks: float, shortest: int) -> int:
    """Weigh each order by what the information says it would cost to zero the later taps."""
    taps = misfit.model.taps
    by_delay = np.arange(2 * taps.size).reshape(-1, taps.shape[2]).T
    places = np.append(2 * taps.size, by_delay)
    root = triangular_root(misfit.curvature()[np.ix_(places, places)])
    whitened = root.T @ np.append(as_real(taps), 0)[places]
    gains = blocks / 2 * np.sum(whitened[1:].reshape(by_delay.shape) ** 2, axis=1)
    net = np.cumsum(gains - _PARAMETER_COST * by_delay.shape[1])
    return shortest + int(net[shortest:].argmax())


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    if waveform.guard_length == 0:
        raise InputError(f"{NAME} needs a guard: guard_length must be at least 1")
    longest = waveform.guard_length if options.order is None else options.order
    shortest = require_taps(NAME, covariance.receivers, waveform, longest)
    blocks = covariance.effective_blocks - (waveform.guard == "cp")
    observed = Observed.of(covariance.values, waveform)
    fit = options.held(NAME, lambda: _Fit(waveform))
    misfit, rivalry = fit.update(observed, longest, blocks), fit.rivalry
    if options.order is None and (order := _likeliest_order(misfit, blocks, shortest)) < longest:
        taps, noise = misfit.model.taps[..., : order + 1], misfit.model.noise_variance
        fit = _Fit(waveform, Model(bins_of(waveform, order), taps, noise))
        misfit = fit.update(observed, order, blocks)
    model = misfit.model
    error = fit.error + rivalry + (_FEW_BLOCKS * waveform.transmitters / blocks) ** 2
    return ChannelEstimate(
        model.taps.transpose(2, 0, 1) * math.sqrt(observed.power),
        NAME,
        min(confidence_of_error(error, np.ones(1)), _above_noise(misfit, blocks)),
        float(model.noise_variance * observed.power),
        "phase" if waveform.transmitters == 1 else "unitary",
    )


def _statistic(waveform: Waveform, options: Options) -> Statistic:
    return PairProducts(waveform) if waveform.guard == "cp" else BlockProducts(waveform)


METHOD = Method(
    NAME,
    "the likeliest channel given the covariance; the most accurate without the constellation",
    _statistic,
    estimate,
    any_order=True,
)
