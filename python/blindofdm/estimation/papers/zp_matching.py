"""The least squares behind `zp-scm`: `‖R − σ²I − model(h hᴴ)‖²`, for R at unit mean power.

Taps are stacked, as ((L+1)·J, K).
"""

from functools import cached_property

import numpy as np
from scipy import fft, linalg, optimize

from ...arrays import Array, product
from ...covariance import Covariance
from ...waveform import Waveform
from ...waveform.framing import tap_responses
from ..convolution import Inputs, padded_basis
from ..descent import as_complex, as_real, real_matrix, with_ambiguity_held
from ..mdl import ROUNDING


class Tables:
    """What the normal equations need of a waveform, for taps up to the `longest` order."""

    def __init__(self, waveform: Waveform, receivers: int, longest: int) -> None:
        basis = padded_basis(waveform, longest)
        inputs, lags = basis @ basis.conj().T, np.arange(longest + 1)
        tones = tap_responses(waveform, longest + 1).conj()
        autocorrelation = tones.sum(axis=0) / waveform.fft_size * (waveform.fft_size - lags)
        self.inputs = Inputs(inputs, longest)
        self.white = np.kron(linalg.toeplitz(autocorrelation), np.eye(receivers))
        self._overlaps = fft.ifft2(np.abs(fft.fft2(inputs)) ** 2)
        self._kernel = 0, self._overlaps

    def kernel(self, taps: int) -> Array:
        """Return the DFT of the normal matrix, a two-dimensional convolution over the taps."""
        if self._kernel[0] != taps:
            shifts = np.r_[:taps, taps - fft.next_fast_len(2 * taps - 1) : 0]
            self._kernel = taps, fft.fft2(self._overlaps[np.ix_(shifts, shifts)])
        return self._kernel[1]


class Matching:
    """The normal equations for one covariance, whose mean was `power`."""

    def __init__(self, covariance: Covariance, waveform: Waveform, tables: Tables) -> None:
        self.receivers, self.waveform, self.tables = covariance.receivers, waveform, tables
        self.size = len(covariance.values)
        self.power = float(np.trace(covariance.values).real) / self.size
        scaled = covariance.values * (1 / self.power)
        self.energy = float(np.vdot(scaled, scaled).real)
        self._matched = tables.inputs.correlate(scaled)

    def _by_tap(self, outer: Array) -> Array:
        taps = len(outer) // self.receivers
        return outer.reshape(taps, self.receivers, taps, self.receivers)

    def target(self, size: int, noise: float) -> Array:
        return self._matched[:size, :size] - noise * self.tables.white[:size, :size]

    def normal(self, outer: Array) -> Array:
        """Apply the normal matrix."""
        blocks = self._by_tap(outer)
        taps, kernel = len(blocks), self.tables.kernel(len(blocks))
        # One axis at a time, so that rows of zeros and unwanted rows are never transformed.
        spectrum = (
            fft.fft(fft.fft(blocks, len(kernel), 2), len(kernel), 0) * kernel[:, None, :, None]
        )
        return fft.ifft(fft.ifft(spectrum, axis=0)[:taps], axis=2)[:, :, :taps].reshape(outer.shape)

    def solve_lags(self, target: Array) -> Array:
        """Solve the normal equations of all carriers in use, which part into one for each lag.

        Each lag's matrix is N − |i − j|, whose inverse is a second difference and two end terms.
        """
        blocks = self._by_tap(target).transpose(0, 2, 1, 3)
        outer, taps = np.zeros_like(blocks), len(blocks)
        slopes = (blocks[1:, 1:] - blocks[:-1, :-1]) / 2
        outer[1:, 1:] += slopes
        outer[:-1, :-1] -= slopes
        lags = np.arange(1 - taps, taps)
        first = np.maximum(-lags, 0), np.maximum(lags, 0)
        last = taps - 1 - first[1], taps - 1 - first[0]
        span = 2 * self.waveform.fft_size - (taps - 1 - np.abs(lags))
        ends = (blocks[first] + blocks[last]) / (2 * span[:, None, None])
        outer[first] += ends
        outer[last] += ends
        return outer.transpose(0, 2, 1, 3).reshape(target.shape)

    def least_squares(self, order: int, noise: float | None) -> Array:
        """Return the paper's estimate. A `noise` of None is fitted too."""
        transmitters, size = self.waveform.transmitters, (order + 1) * self.receivers
        signal = self.solve_lags(self.target(size, noise or 0))
        white = self.solve_lags(self.tables.white[:size, :size]) if noise is None else 0

        def top(noise: float) -> Array:
            powers, vectors = np.linalg.eigh(signal - noise * white)
            return vectors[:, -transmitters:] * np.sqrt(np.maximum(powers[-transmitters:], 1e-6))

        if noise is not None:
            return top(noise)
        best = optimize.minimize_scalar(
            lambda guess: Match(self, top(guess), guess).cost, bounds=(0, 1), method="bounded"
        )
        return top(best.x)


class Match:
    """The misfit, `cost`, of these `taps`. A `noise` of None takes the best `noise_variance`."""

    def __init__(self, matching: Matching, taps: Array, noise: float | None) -> None:
        self._matching, self.taps, self._noise = matching, taps, noise
        size, outer = len(taps), product(taps, taps.conj().T)
        if noise is None:
            signal = np.vdot(matching.tables.white[:size, :size], outer).real
            noise = max(1 - signal / matching.size, 0)
        target, self.noise_variance = matching.target(size, noise), noise
        self._residual = target - matching.normal(outer)
        unmatched = matching.energy + matching.size * noise * (noise - 2)
        self.cost = float(unmatched - np.vdot(outer, target + self._residual).real)

    @cached_property
    def gradient(self) -> Array:
        return -4 * as_real(product(self._residual, self.taps))

    def curvature(self) -> Array:
        """Return the Gauss–Newton matrix, through the DFT that `Matching.normal` uses."""
        matching = self._matching
        taps = self.taps.reshape(-1, matching.receivers, self.taps.shape[1])
        kernel = matching.tables.kernel(len(taps))
        count, receivers, streams = taps.shape
        dft = fft.fft(np.eye(count), len(kernel), axis=0)
        forward, backward = (product(one, taps.reshape(count, -1)) for one in (dft, dft.conj()))
        by_antenna = backward.reshape(-1, receivers, streams)
        weights = np.einsum("uv,viq,vik->kqu", kernel, by_antenna.conj(), by_antenna)
        direct = product(dft.conj().T * weights[:, :, None], dft)
        direct = np.einsum("kqlm,ji->ljkmiq", direct, np.eye(receivers))
        left = (dft.conj()[:, :, None] * forward[:, None]).reshape(len(dft), -1)
        right = (dft[:, :, None] * backward[:, None]).reshape(len(dft), -1)
        crossed = product(product(left.T, kernel), right).reshape(*taps.shape, *taps.shape)
        crossed = crossed.swapaxes(2, 5)
        curvature = 4 * real_matrix(direct, crossed) / kernel.size
        if self._noise is None and self.noise_variance > 0:
            white = matching.tables.white[: len(self.taps), : len(self.taps)]
            taken = as_real(product(white, self.taps))
            curvature -= 8 / matching.size * np.outer(taken, taken)
        return with_ambiguity_held(curvature, self.taps, axis=1)

    def moved(self, step: Array) -> "Match":
        return Match(self._matching, self.taps + as_complex(step, self.taps.shape), self._noise)

    def confidence(self) -> float:
        """A rival is as good once the unexplained part nears the weakest transmitter's power."""
        weakest = np.linalg.eigvalsh(product(self.taps.conj().T, self.taps))[0] + ROUNDING
        unexplained = np.abs(np.linalg.eigvalsh(self._matching.solve_lags(self._residual))).max()
        return float(max(1 - 2 * (unexplained / weakest) ** 2, 0))
