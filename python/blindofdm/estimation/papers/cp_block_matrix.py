"""`cp-block-matrix`: the subspace method on overlapping windows, for J > K.

Reference: J.-L. Yu and W.-R. Kuo, "Fast semi-blind channel estimation for MIMO-OFDM systems with
virtual carriers", IEEE ICCC 2012, equations 10 to 17.

The last N+P−L samples of a block owe nothing to the block before. Every `window` (G) of them is a
snapshot of signal rank K·min(G+L, D). With U the noise eigenvectors of their covariance, and E the
first G+L rows of the inverse DFT on the used carriers, h is the K lowest eigenvectors of Φ in

    tr(hᴴ Φ h) = ‖Uᴴ T(h) (E ⊗ I)‖².

The largest window is Shin's method. For J = K, oversample and use `split_phases`.

Shapes: covariance (G·J, G·J); Φ ((L+1)·J, (L+1)·J); taps (L+1, J, K), right up to a K×K matrix.
"""

import math

import numpy as np

from ...arrays import Array
from ...covariance import Covariance
from ...covariance.windows import window_covariance
from ...errors import InputError, TooFewBlocksError
from ...waveform import Waveform
from ...waveform.description import whole_number
from ..convolution import carrier_basis
from ..mdl import ROUNDING
from ..method import ChannelEstimate, Method, Options, doubt_at_limit, require_receivers
from ..moments import GuardedLagProducts, Moments, lag_products
from ..plausibility import discounted, placed
from ..subspace import NoiseSubspace, SubspaceCost, at_best_order, description_length

NAME = "cp-block-matrix"


def _default_window(waveform: Waveform, order: int) -> int:
    """Return a window well inside its range, near whose ends the error grows."""
    shortest, longest = waveform.transmitters * order + 1, waveform.block_length - order
    return max(min(shortest + max(2 * order, 24), (shortest + longest) // 2), 1)


def statistic(waveform: Waveform, options: Options) -> GuardedLagProducts:
    if options.window is not None:
        return GuardedLagProducts(
            waveform, whole_number("window", options.window, 1, waveform.block_length)
        )
    longest = waveform.guard_length if options.order is None else options.order
    return GuardedLagProducts(waveform, _default_window(waveform, longest))


class Windows:
    """The window covariance and its cost Φ, for each order that is tried."""

    def __init__(
        self, name: str, covariance: Covariance, waveform: Waveform, options: Options
    ) -> None:
        require_receivers(name, covariance.receivers, waveform, spare=1)
        self._covariance, self._waveform = covariance, waveform
        self._options = options
        self._costs: dict[int, SubspaceCost] = {}
        self._products = lag_products(covariance, waveform)
        self.moments = Moments.of_guarded(covariance, waveform)
        self.window = options.window or self._products.shape[1]
        orders = range(waveform.guard_length + 1) if options.order is None else [options.order]
        possible = [order for order in orders if self._fault(order) is None]
        if not possible:
            fault = str(self._fault(orders[0]))
            kind = TooFewBlocksError if fault.startswith("blocks") else InputError
            raise kind(f"{name} needs {fault}")
        self.longest = possible[-1]

    def _snapshots(self, order: int) -> int:
        return self._waveform.block_length - order - self.window + 1

    def _fault(self, order: int) -> str | None:
        waveform, window, blocks = self._waveform, self.window, self._covariance.blocks
        transmitters, used = waveform.transmitters, len(waveform.used_carriers)
        shortest, longest = transmitters * order + 1, waveform.block_length - order
        if shortest > longest or (used < window + order and (transmitters + 1) * order >= used):
            return f"L <= (D-1)/(K+1): use order {(used - 1) // (transmitters + 1)} or less"
        if not shortest <= window <= longest:
            return (
                f"K*L < G <= N+P-L: window {window} is outside that at order {order}; use a "
                f"window from {shortest} to {longest}"
            )
        # The windows of one block are shifts of D tones, so they give D dimensions at most.
        each = min(self._snapshots(order), used)
        least = math.ceil(transmitters * min(window + order, used) / each)
        if blocks < least:
            return (
                f"blocks*(N+P-L-G+1) >= K*min(G+L, D): {blocks} blocks are too few for window "
                f"{window}; use {least} or more"
            )
        return None

    def _parts(self, order: int) -> tuple[Array, Array, float]:
        basis = carrier_basis(self._waveform, self.window + order)
        count = self._covariance.effective_blocks * self._snapshots(order)
        return window_covariance(self._products, self.window, order), basis, count

    def cost(self, order: int) -> SubspaceCost:
        if order not in self._costs:
            matrix, basis, count = self._parts(order)
            subspace = self._options.held(
                (NAME, order), lambda: NoiseSubspace(basis, order, self._waveform.transmitters)
            )
            self._costs[order] = subspace.cost(matrix, count)
        return self._costs[order]

    def expected_leak(self, cost: SubspaceCost, order: int) -> tuple[float, float]:
        """Return the true channel's expected `tr(hᴴ Φ h)` over σ², and its independent terms.

        The estimate's own cost cannot stand in: it was minimised, and with few noise vectors it is
        zero. To first order, a signal eigenvector of eigenvalue λ leaks `σ²λ / (n·(λ−σ²))` into
        each noise vector, from n snapshots. One that is lost in the noise leaks about σ² in all.
        """
        matrix, basis, count = self._parts(order)
        transmitters = self._waveform.transmitters
        spare = len(matrix) - transmitters * min(basis.shape)
        powers = np.maximum(np.linalg.eigvalsh(matrix)[spare:], ROUNDING * cost.power)
        signal = np.maximum(powers - cost.noise_variance, ROUNDING * powers)
        leak = np.sum(np.minimum(spare * powers / (count * signal), 1))
        # The noise vectors are shifts of J−K filters, and overlapping windows repeat their errors.
        repeats = min(spare / (cost.receivers - transmitters), self._snapshots(order))
        return float(leak), spare * len(powers) / repeats

    def _estimate(self, order: int) -> ChannelEstimate:
        covariance, waveform = self._covariance, self._waveform
        found = self.cost(order).solve(waveform, NAME, window=self.window)
        count = min(order + 2, self.window)
        lags = self._products[order : waveform.block_length - count + 1, :count].mean(axis=0)
        lags[0] -= found.noise_variance * np.eye(covariance.receivers)
        return discounted(found, lags, waveform, covariance.effective_blocks)

    def _description_length(self, estimate: ChannelEstimate) -> float:
        # Every order is judged on the same snapshots, which the longest leaves clean.
        matrix, basis, count = self._parts(self.longest)
        basis = basis[self.longest - estimate.order :]
        inputs = np.eye(len(basis)) if len(basis) <= basis.shape[1] else basis
        return description_length(estimate.taps, matrix, inputs, count)

    def blind_estimate(self) -> ChannelEstimate:
        options = self._options
        found = at_best_order(
            self._estimate,
            self._description_length,
            options.order,
            self.longest,
            options,
            NAME,
        )
        return doubt_at_limit(found, self.longest, self._waveform, options)


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    windows = Windows(NAME, covariance, waveform, options)
    return placed(windows.blind_estimate(), windows.moments, waveform, options)


METHOD = Method(
    NAME,
    "subspace of overlapping windows; needs more receivers than transmitters",
    statistic,
    estimate,
    guards=("cp",),
    options=("window",),
    spare_receivers=1,
)
