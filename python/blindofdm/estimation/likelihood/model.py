"""The likelihood of a covariance under one channel, with its gradient and its information.

The bins alone give a Wiener estimate of their inputs, `û = W y`, with the error covariance C. What
the framing adds is a few parity checks, `e = g − Φ û`. With a prefix, g is the guard and Φ predicts
it. With padding, g is zero and Φ picks the inputs that were never sent. So the nats of a block are

    Σ_bins (log det Λ + tr(Λ⁻¹ R̂)) + log det S + tr(S⁻¹ Ê),

with Λ a bin's covariance, S that of the checks, and Ê the one measured. Only S is a dense matrix,
and it is as small as the guard. Arrays of the bins have the bin as their last axis.
"""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import linalg

from ...arrays import Array, product
from ..descent import as_complex, as_real, real_matrix, with_ambiguity_held
from .bins import LEAST_NOISE, Bins, Observed
from .fisher import tap_information

_ROUNDING = 1e-12  # of a matrix's largest eigenvalue
_NOISE_STEP = 10.0  # the most by which one step changes the noise variance


def _times(left: Array, right: Array) -> Array:
    return np.einsum("pqm,qsm->psm", left, right)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().transpose(1, 0, 2)


def _inverse(gram: Array, loading: float) -> tuple[Array, float]:
    """Return each bin's `(gram + loading·I)⁻¹`, and the sum of the log determinants."""
    if len(gram) == 1:
        powers = gram.real + loading
        return 1 / powers + 0j, float(np.log(powers).sum())
    if len(gram) == 2:
        first, second, between = gram[0, 0].real + loading, gram[1, 1].real + loading, gram[0, 1]
        determinant = np.maximum(first * second - np.abs(between) ** 2, loading**2)
        adjugate = np.array([[second, -between], [-between.conj(), first]])
        return adjugate / determinant, float(np.log(determinant).sum())
    loaded = gram.transpose(2, 0, 1) + loading * np.eye(len(gram))
    return np.linalg.inv(loaded).transpose(1, 2, 0), float(np.linalg.slogdet(loaded)[1].sum())


def _filters(response: Array, noise: float) -> tuple[Array, Array, Array, float]:
    """Return each bin's Λ⁻¹, W and C, and the sum of log det Λ, from the smaller Gram matrix."""
    (receivers, transmitters, count), matched = response.shape, _adjoint(response)
    if receivers < transmitters:
        precision, log_det = _inverse(_times(response, matched), noise)
        wiener = _times(matched, precision)
        return (
            precision,
            wiener,
            np.eye(transmitters)[..., None] - _times(wiener, response),
            log_det,
        )
    inverse, log_det = _inverse(_times(matched, response), noise)
    wiener = _times(inverse, matched)
    precision = (np.eye(receivers)[..., None] - _times(response, wiener)) / noise
    log_det += count * (receivers - transmitters) * math.log(noise)
    return precision, wiener, noise * inverse, log_det


def triangular_root(matrix: Array) -> Array:
    """Return the Cholesky factor, also of a matrix that rounding has left not quite positive."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(matrix)
    strengths = np.linalg.eigvalsh(matrix)
    loading = _ROUNDING * max(strengths[-1], LEAST_NOISE) - 2 * min(strengths[0], 0)
    return np.linalg.cholesky(matrix + loading * np.eye(len(matrix)))


def _diagonal(matrix: Array, bins: int) -> Array:
    """View the entries of a (·, M, ·, M) matrix that join each of the first bins with itself."""
    return np.einsum("pmqm->pqm", matrix[:, :bins, :, :bins])


def _rows(values: Array) -> Array:
    return values.reshape(len(values), -1)


def _along_bins(values: Array, matrix: Array) -> Array:
    return product(values.reshape(-1, len(matrix)), matrix).reshape(*values.shape[:-1], -1)


def _gram(left: Array, right: Array) -> Array:
    """Return `leftᴴ right` for (checks, ·, M) arrays, as (·, M, ·, M)."""
    return product(_rows(left).conj().T, _rows(right)).reshape(*left.shape[1:], *right.shape[1:])


class Model:
    """The snapshots that (J, K, order+1) `taps` give, in noise of this variance."""

    def __init__(self, bins: Bins, taps: Array, noise_variance: float) -> None:
        self.bins, self.taps, self.noise_variance = bins, taps, noise_variance
        receivers, transmitters, _ = taps.shape
        response = np.einsum("jkl,lm->jkm", taps, bins.phasors)
        self.response = on_bins = response[..., : bins.count]
        self.precision, self.wiener, self.error, log_det = _filters(on_bins, noise_variance)

        guard = len(bins.guard_output)
        if guard:
            outputs = response[:, None, :, bins.count :] * bins.guard_output[:, None]
            checks = _along_bins(outputs, bins.guard_input)
        else:
            checks = np.eye(transmitters)[:, None, :, None] * bins.unsent[:, None]
        checks = checks.reshape(-1, transmitters, bins.count)
        spread = product(_rows(_times(checks, self.error)), _rows(checks).conj().T)
        if guard:
            spread.flat[:: len(spread) + 1] += noise_variance
        self._root = triangular_root(spread)
        self.whitening = linalg.lapack.ztrtri(self._root, lower=True)[0]
        self.checks = product(self.whitening, _rows(checks)).reshape(checks.shape)
        """Φ, whitened."""
        self.parity = np.concatenate(
            (
                -_times(self.checks, self.wiener),
                self.whitening[:, : receivers * guard].reshape(len(checks), receivers, guard),
            ),
            axis=-1,
        )
        """The map from a snapshot to its whitened checks."""
        self.dimensions = receivers * (bins.weight * bins.count + bins.nulls + guard)
        self.log_det = (
            bins.weight * log_det
            + receivers * bins.nulls * np.log(noise_variance)
            - 2 * np.log(self.whitening.diagonal().real).sum()
        )

    def expected_checks(self) -> Array:
        """Return the covariance that the whitened checks have if this model is the true one."""
        identity = np.eye(len(self._root))
        if len(self.bins.guard_output):
            return identity
        # The inputs that are checked were never sent, so only the estimate's error shows in them.
        return identity - product(self._root.conj().T, self._root)

    def _onto_taps(self, by_bin: Array, by_check: Array) -> Array:
        """Gather derivatives by the response and by the whitened Φ into those by the taps."""
        bins, (receivers, transmitters, _) = self.bins, self.taps.shape
        if len(bins.guard_output):
            by_check = product(self.whitening.conj().T, _rows(by_check))
            inputs = product(by_check.reshape(-1, bins.count), bins.guard_input.conj().T)
            inputs = inputs.reshape(receivers, -1, transmitters, inputs.shape[-1])
            in_guard = np.einsum("ta,jtka->jka", bins.guard_output.conj(), inputs)
            by_bin = np.concatenate((by_bin, in_guard), axis=-1)
        return 2 * as_real(np.einsum("jkm,lm->jkl", by_bin, bins.phasors.conj()))

    def gradient(self, mismatch: Array, crossed: Array, on_bins: Array) -> Array:
        """Return that of the nats by the taps, `as_real`, from the parts of a `Misfit`."""
        wiener, error, precision = _adjoint(self.wiener), self.error, self.precision
        weighted = product(mismatch, _rows(self.checks)).reshape(self.checks.shape)
        adjoint = _adjoint(self.checks)
        by_error, by_wiener = _times(adjoint, weighted), _times(adjoint, crossed)
        by_bin = (
            _times(wiener, _times(by_wiener, wiener) - _times(by_error, error))
            - _times(precision, _times(_adjoint(by_wiener), error))
            + self.bins.weight * (wiener - _times(precision, _times(on_bins, wiener)))
        )
        return self._onto_taps(by_bin, _times(weighted, error) - _times(crossed, wiener))

    def _between_bins(self) -> tuple[Array, Array, Array]:
        """Return the three matrices of `tap_information`, each diagonal plus low rank."""
        bins, count = self.bins, self.bins.count
        parity, update = self.parity, _times(self.checks, self.error)
        explained = _times(self.wiener, self.response).conj()
        if len(bins.guard_output):
            in_guard = _along_bins(parity[..., count:], bins.guard_output)
            parity = np.concatenate((parity[..., :count], in_guard), axis=-1)
            update = np.concatenate((update, _along_bins(update, bins.guard_input.conj().T)), -1)
        outputs, transfer = _gram(parity, parity), _gram(update, parity)
        inputs = _gram(update.conj(), update.conj())
        _diagonal(outputs, count)[...] += self.precision
        _diagonal(inputs, count)[...] += explained
        _diagonal(transfer, count)[...] += self.wiener
        if len(bins.guard_output):
            transfer[:, count:, :, :count] += bins.guard_input[:, None] * self.wiener[:, None]
            mixed = bins.guard_input.conj()[:, None] * explained[:, None]
            inputs[:, count:, :, :count] += mixed
            inputs[:, :count, :, count:] += mixed.conj().transpose(2, 3, 0, 1)
            inputs[:, count:, :, count:] += _along_bins(mixed, bins.guard_input.T)
        else:
            np.einsum("kmkn->kmn", inputs)[...] -= bins.unsent_projector.T
        return outputs, inputs, transfer

    def _information_of_bins(self) -> Array:
        """Return that of the taps, if there were only the bins and no checks."""
        phasors = self.bins.phasors[:, : self.bins.count]
        explained = _times(self.wiener, self.response)
        direct = np.einsum("jim,qkm,lm->jkliqm", self.precision, explained, phasors.conj())
        crossed = np.einsum("qjm,kim,lm->jkliqm", self.wiener, self.wiener, phasors)
        direct, crossed = (_along_bins(part, phasors.T) for part in (direct, crossed))
        return 2 * real_matrix(direct, crossed.conj())

    def information(self) -> Array:
        """Return that of one block: of the taps `as_real`, and last of the noise's logarithm."""
        bins, (outputs, inputs, transfer) = self.bins, self._between_bins()
        of_taps = tap_information(outputs, inputs, transfer, bins.phasors, bins.repeated)
        slope = np.einsum("kmjm->jkm", transfer).conj()
        if counted_twice := 1 - bins.weight:
            of_taps -= counted_twice * self._information_of_bins()
            slope[..., : bins.count] -= counted_twice * _adjoint(self.wiener)
        # Scaling the taps' power and the noise alike scales R, and that gives the noise's entries.
        slope = 2 * as_real(np.einsum("jkm,lm->jkl", slope, bins.phasors.conj()))
        half = as_real(self.taps) / 2
        information = np.empty((len(half) + 1, len(half) + 1))
        information[:-1, :-1] = of_taps
        information[-1, :-1] = information[:-1, -1] = mixed = slope - of_taps @ half
        information[-1, -1] = self.dimensions - (slope + mixed) @ half
        return information


class Misfit:
    """The `cost` of an `observed` covariance under a `model`, in nats a block."""

    def __init__(self, model: Model, observed: Observed) -> None:
        self.model, self.observed = model, observed
        parity = _rows(model.parity)
        self._crossed = product(parity, observed.matrix)
        self.checks = product(self._crossed, parity.conj().T)
        """The measured covariance of the whitened checks."""
        self._whitened_power = float(
            model.bins.weight * np.einsum("jim,ijm->", model.precision, observed.on_bins).real
            + observed.null_power / model.noise_variance
            + np.trace(self.checks).real
        )
        self.cost = float(model.log_det) + self._whitened_power

    @property
    def white_cost(self) -> float:
        """The cost of the same covariance as white noise alone."""
        observed, model = self.observed, self.model
        twice = (1 - model.bins.weight) * np.einsum("jjm->", observed.on_bins).real
        power = np.trace(observed.matrix).real - twice + observed.null_power
        return float(model.dimensions * (1 + np.log(power / model.dimensions)))

    @cached_property
    def gradient(self) -> Array:
        model = self.model
        crossed = self._crossed.reshape(model.parity.shape)[..., : model.bins.count]
        by_taps = model.gradient(np.eye(len(crossed)) - self.checks, crossed, self.observed.on_bins)
        by_noise = model.dimensions - self._whitened_power - by_taps @ as_real(model.taps) / 2
        return np.append(by_taps, by_noise)

    def curvature(self) -> Array:
        return with_ambiguity_held(self.model.information(), self.model.taps, axis=1)

    def moved(self, step: Array) -> "Misfit":
        model = self.model
        taps = model.taps + as_complex(step[:-1], model.taps.shape)
        # A variance's scoring step is linear, and may not pass zero.
        noise = model.noise_variance * min(max(1 + step[-1], 1 / _NOISE_STEP), _NOISE_STEP)
        try:
            return Misfit(Model(model.bins, taps, max(noise, LEAST_NOISE)), self.observed)
        except np.linalg.LinAlgError:  # a step so wild that a matrix is singular
            return self
