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
from functools import cache

import numpy as np
from scipy import fft, linalg, optimize

from ...arrays import Array
from ...covariance import BlockProducts, Covariance
from ...errors import InputError
from ...waveform import Waveform
from ...waveform.framing import tap_responses
from ..convolution import Inputs, padded_basis
from ..mdl import ROUNDING, best_order
from ..method import ChannelEstimate, Method, Options, require_taps
from ..moments import Moments
from ..plausibility import checked
from ..subspace import unbiased_noise

NAME = "zp-scm"
_MOST_STEPS, _RECURSIVE_STEPS = 500, 6


def _noise_from_eigenvalues(covariance: Covariance, waveform: Waveform) -> float | None:
    """Return the mean of the lowest J(N+P)−K·D eigenvalues, if they are the noise's own."""
    rank = waveform.transmitters * len(waveform.used_carriers)
    if covariance.receivers < waveform.transmitters or covariance.effective_blocks < rank + 4:
        return None
    lowest = linalg.eigvalsh(covariance.values, check_finite=False)[:-rank]
    return unbiased_noise(lowest.mean(), rank, covariance.effective_blocks) if len(lowest) else None


class _Tables:
    """What the normal equations need of a waveform, for taps up to the `longest` order."""

    def __init__(self, waveform: Waveform, receivers: int, longest: int) -> None:
        basis = padded_basis(waveform, longest)
        inputs, lags = basis @ basis.conj().T, np.arange(longest + 1)
        tones = tap_responses(waveform, longest + 1).conj()
        autocorrelation = tones.sum(axis=0) / waveform.fft_size * (waveform.fft_size - lags)
        self.inputs = Inputs(inputs, longest)
        self.white = np.kron(linalg.toeplitz(autocorrelation), np.eye(receivers))
        self.overlaps = fft.ifft2(np.abs(fft.fft2(inputs)) ** 2)


class _Matching:
    """The normal equations of `‖R − σ²I − model(h hᴴ)‖²`, for R scaled to unit mean power."""

    def __init__(self, covariance: Covariance, waveform: Waveform, tables: _Tables) -> None:
        self._receivers, self._waveform = covariance.receivers, waveform
        self._size = len(covariance.values)
        self.power = float(np.trace(covariance.values).real) / self._size
        scaled = covariance.values / self.power
        self._energy = float(np.vdot(scaled, scaled).real)
        self._matched = tables.inputs.correlate(scaled)
        self._white, self._overlaps = tables.white, tables.overlaps

    def _by_tap(self, product: Array) -> Array:
        taps = len(product) // self._receivers
        return product.reshape(taps, self._receivers, taps, self._receivers)

    def _target(self, size: int, noise: float) -> Array:
        return self._matched[:size, :size] - noise * self._white[:size, :size]

    def _kernel(self, size: int) -> Array:
        taps = size // self._receivers
        shifts = np.r_[:taps, taps - fft.next_fast_len(2 * taps - 1) : 0]
        return fft.fft2(self._overlaps[np.ix_(shifts, shifts)])[:, None, :, None]

    def _normal(self, product: Array, kernel: Array) -> Array:
        """Apply the normal matrix, which is a two-dimensional convolution over the taps."""
        blocks = self._by_tap(product)
        taps, length = len(blocks), len(kernel)
        # One axis at a time, so that rows of zeros and unwanted rows are never transformed.
        spectrum = fft.fft(fft.fft(blocks, length, 2), length, 0) * kernel
        return fft.ifft(fft.ifft(spectrum, axis=0)[:taps], axis=2)[:, :, :taps].reshape(
            len(product), -1
        )

    def _solve_lags(self, target: Array) -> Array:
        """Solve the normal equations of all carriers in use, which part into one for each lag."""
        # Each lag's matrix is N − |i − j|, whose inverse is a second difference and two end terms.
        blocks = self._by_tap(target)
        product, taps = np.zeros_like(blocks), len(blocks)
        slopes = (blocks[1:, :, 1:] - blocks[:-1, :, :-1]) / 2
        product[1:, :, 1:] += slopes
        product[:-1, :, :-1] -= slopes
        lags = np.arange(1 - taps, taps)
        rows, columns = np.maximum(-lags, 0), np.maximum(lags, 0)
        first, last = (rows, ..., columns), (taps - 1 - columns, ..., taps - 1 - rows)
        blocks, by_pair = blocks.transpose(0, 1, 3, 2), product.transpose(0, 1, 3, 2)
        span = 2 * self._waveform.fft_size - (taps - 1 - np.abs(lags))
        ends = (blocks[first] + blocks[last]) / (2 * span[:, None, None])
        by_pair[first] += ends
        by_pair[last] += ends
        return product.reshape(target.shape)

    def _misfit(
        self, taps: Array, noise: float | None, kernel: Array
    ) -> tuple[float, Array, float]:
        """Return the misfit, the residual of the normal equations, and the noise variance."""
        size, product = len(taps), taps @ taps.conj().T
        if noise is None:
            noise = max(1 - np.vdot(self._white[:size, :size], product).real / self._size, 0)
        target = self._target(size, noise)
        residual = target - self._normal(product, kernel)
        misfit = self._energy + self._size * noise * (noise - 2)
        return misfit - np.vdot(product, target + residual).real, residual, noise

    def _least_squares(self, size: int, noise: float | None, kernel: Array) -> Array:
        """Return the paper's estimate, as stacked taps."""
        transmitters = self._waveform.transmitters
        signal = self._solve_lags(self._target(size, noise or 0))
        white = self._solve_lags(self._white[:size, :size]) if noise is None else 0

        def top(noise: float) -> Array:
            powers, vectors = np.linalg.eigh(signal - noise * white)
            return vectors[:, -transmitters:] * np.sqrt(np.maximum(powers[-transmitters:], 1e-6))

        if noise is not None:
            return top(noise)
        best = optimize.minimize_scalar(
            lambda guess: self._misfit(top(guess), guess, kernel)[0],
            bounds=(0, 1),
            method="bounded",
        )
        return top(best.x)

    def fit(
        self, order: int, noise: float | None, refine: bool, last: Array | None = None
    ) -> tuple[Array, float, float, float]:
        """Return the stacked taps, the noise variance, the misfit and the confidence.

        Refinement may start from the `last` taps, and then takes only a few steps.
        """
        transmitters, size = self._waveform.transmitters, (order + 1) * self._receivers
        kernel = self._kernel(size)
        taps = self._least_squares(size, noise, kernel) if last is None or not refine else last
        if refine:

            def descend(packed: Array) -> tuple[float, Array]:
                trial = packed.view(np.complex128).reshape(size, transmitters)
                misfit, residual, _ = self._misfit(trial, noise, kernel)
                return misfit, (-4 * residual @ trial).ravel().view(np.float64)

            packed = np.ascontiguousarray(taps).ravel().view(np.float64)
            found = optimize.minimize(
                descend,
                packed,
                jac=True,
                method="L-BFGS-B",
                options={
                    "maxiter": _MOST_STEPS if last is None else _RECURSIVE_STEPS,
                    "ftol": 1e-12,
                },
            )
            taps = found.x.view(np.complex128).reshape(size, transmitters)
        misfit, residual, noise = self._misfit(taps, noise, kernel)
        weakest = np.linalg.eigvalsh(taps.conj().T @ taps)[0] + ROUNDING
        # A rival is as good once the unexplained part nears the weakest transmitter's power.
        confidence = max(1 - 2 * (np.linalg.norm(self._solve_lags(residual), 2) / weakest) ** 2, 0)
        return taps, noise, max(misfit, ROUNDING * self._energy), confidence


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
    tables = options.held((NAME, _Tables), lambda: _Tables(waveform, receivers, longest))
    matching = _Matching(covariance, waveform, tables)
    last: dict[int, Array] = options.held((NAME, "taps"), dict)
    noise = options.noise_variance
    if noise is None:
        noise = _noise_from_eigenvalues(covariance, waveform)
    noise = None if noise is None else noise / matching.power

    # The sampling error of the covariance lies mostly in its signal part.
    count = (min(transmitters, receivers) * len(waveform.used_carriers)) ** 2 / 2

    # A few blocks can match the model by chance.
    ceiling = max(1 - 4 * transmitters / covariance.effective_blocks, 0)

    @cache
    def at_order(order: int) -> tuple[ChannelEstimate, float]:
        taps, variance, misfit, confidence = matching.fit(order, noise, refine, last.get(order))
        last[order] = taps
        found = ChannelEstimate(
            taps.reshape(-1, receivers, transmitters) * math.sqrt(matching.power),
            NAME,
            float(min(confidence, ceiling)),
            float(variance * matching.power),
            "phase" if transmitters == 1 else "unitary",
        )
        parameters = 2 * taps.size - transmitters**2
        return found, count * math.log(misfit) + parameters / 2 * math.log(count + 1)

    def choose() -> int:
        return shortest + best_order(lambda n: at_order(shortest + n)[1], longest - shortest)

    return at_order(options.held((NAME, "order"), choose) if options.order is None else longest)


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    moments = Moments.of_blocks(covariance.values, waveform, covariance.effective_blocks)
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
