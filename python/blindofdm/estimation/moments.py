"""The second-order moments that every estimate is checked against, whatever its method averages."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..covariance import CarrierProducts, Covariance, LagProducts
from ..waveform import Waveform
from .convolution import carrier_basis


def _transients(powers: Array, repeats: Array) -> Array:
    # A carrier offset rotates all repeats alike.
    rotation = np.exp(-1j * np.angle(repeats.sum()))
    return np.maximum((powers - repeats * rotation).real, 0)


@dataclass(frozen=True, eq=False)
class Moments:
    """`carriers` (D, J, J) is the covariance on each used carrier, over so many `blocks`.

    `transients` (P, J) is the power, at each place of the guard, of the noise and of the taps that
    reach over it from another block. That is the padding itself, or what of the prefix does not
    repeat.
    """

    carriers: Array
    transients: Array
    blocks: float

    @classmethod
    def of_guarded(cls, covariance: Covariance, waveform: Waveform) -> "Moments":
        """Read the average of `GuardedCarrierProducts` or `GuardedLagProducts`."""
        used, guard = len(waveform.used_carriers), waveform.guard_length
        guards = np.einsum("tjj->tj", covariance.values[used : used + 2 * guard])
        transients = _transients(guards[:guard], guards[guard:])
        return cls(covariance.values[:used], transients, covariance.effective_blocks)

    @classmethod
    def of_blocks(cls, matrix: Array, waveform: Waveform, blocks: float) -> "Moments":
        """Read the covariance of whole blocks."""
        length, size, guard = waveform.block_length, waveform.fft_size, waveform.guard_length
        by_time = matrix.reshape(length, -1, length, len(matrix) // length)
        powers = np.einsum("tjtj->tj", by_time).real
        transients = powers[size:]
        if waveform.guard == "cp":
            repeats = np.einsum("tjtj->tj", by_time[size:, :, :guard])
            transients = _transients((powers[:guard] + transients) / 2, repeats)
            by_time = by_time[guard:, :, guard:]
        tones = carrier_basis(waveform, len(by_time))
        halfway = np.tensordot(by_time, tones, (2, 0))
        return cls(np.einsum("tc,tjic->cji", tones.conj(), halfway), transients, blocks)


def _moment_sums(blocks: Array, weights: Array, waveform: Waveform) -> Array:
    head, tail = blocks[..., : waveform.guard_length], blocks[..., waveform.fft_size :]
    powers, repeats = np.abs(tail) ** 2, np.zeros_like(tail)
    if waveform.guard == "cp":
        powers, repeats = (powers + np.abs(head) ** 2) / 2, tail * head.conj()
    guards = np.einsum("b,bjt->tj", weights, np.concatenate((powers, repeats), axis=-1))
    carriers = CarrierProducts(waveform).total(blocks, weights)
    return np.concatenate((carriers, guards[..., None] * np.eye(blocks.shape[1])))


class GuardedCarrierProducts(CarrierProducts):
    """`CarrierProducts`, then 2P diagonal matrices: the guard's powers, and its repeats."""

    def total(self, blocks: Array, weights: Array) -> Array:
        return _moment_sums(blocks, weights, self.waveform)


class GuardedLagProducts(LagProducts):
    """`GuardedCarrierProducts`, then `LagProducts` as (N+P)·lags more matrices."""

    def total(self, blocks: Array, weights: Array) -> Array:
        lagged = super().total(blocks, weights).reshape(-1, blocks.shape[1], blocks.shape[1])
        return np.concatenate((_moment_sums(blocks, weights, self.waveform), lagged))


def lag_products(covariance: Covariance, waveform: Waveform) -> Array:
    """Return the `LagProducts` in an average of `GuardedLagProducts`."""
    lagged = covariance.values[len(waveform.used_carriers) + 2 * waveform.guard_length :]
    return lagged.reshape(waveform.block_length, -1, *lagged.shape[1:])
