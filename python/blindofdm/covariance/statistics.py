"""The products that the estimators average over blocks.

Blocks have shape (blocks, receivers, N+P). A snapshot stacks its samples by time and then by
antenna. No statistic depends on the channel order, the repetition index or the group size, so
these can be chosen after the data have gone by.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array, product
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.framing import block_spectra

# A complex matrix of this side takes 600 MB, and its eigenvectors take minutes.
MAX_SNAPSHOT = 6144
# Of the power. In single precision this much white noise keeps a covariance positive.
_SINGLE_LOADING = 1e-5


def check_snapshot_length(length: int, remedy: str) -> None:
    if length > MAX_SNAPSHOT:
        raise InputError(
            f"a snapshot would hold {length} samples and the limit is {MAX_SNAPSHOT}: {remedy}"
        )


def join_blocks(blocks: Array) -> Array:
    """Turn (blocks, receivers, N+P) back into (receivers, time)."""
    return blocks.transpose(1, 0, 2).reshape(blocks.shape[1], -1)


def _outer_sum(snapshots: Array, weights: Array) -> Array:
    count, receivers, length = snapshots.shape
    check_snapshot_length(receivers * length, "use fewer antennas, or a per-carrier method")
    rows = snapshots.transpose(0, 2, 1).reshape(count, -1)
    total = product(rows.T * weights, rows.conj())
    if total.dtype == np.complex64:
        diagonal = np.einsum("ii->i", total)
        diagonal += _SINGLE_LOADING * diagonal.real.mean()
    return total


@dataclass(frozen=True)
class Statistic:
    """A kind of product. One term of its sum takes `span` consecutive blocks."""

    waveform: Waveform
    span = 1

    def total(self, blocks: Array, weights: Array) -> Array:
        """Return the sum of the `len(blocks) - span + 1` terms, each times its weight."""
        raise NotImplementedError


class RecentBlocks(Statistic):
    """The blocks themselves, for methods that need more than second-order statistics."""


class BlockProducts(Statistic):
    """The covariance of whole blocks, guard included: J(N+P) square."""

    def total(self, blocks: Array, weights: Array) -> Array:
        return _outer_sum(blocks, weights)


class PairProducts(Statistic):
    """The covariance of one block's body followed by the whole next block: J(2N+P) square."""

    span = 2

    def total(self, blocks: Array, weights: Array) -> Array:
        bodies = blocks[:-1, :, self.waveform.guard_length :]
        return _outer_sum(np.concatenate((bodies, blocks[1:]), axis=-1), weights)


class CarrierProducts(Statistic):
    """The covariance across antennas on each used carrier: (D, J, J)."""

    def total(self, blocks: Array, weights: Array) -> Array:
        spectra = block_spectra(join_blocks(blocks), self.waveform).transpose(2, 1, 0)
        return product(spectra * weights, spectra.conj().transpose(0, 2, 1))


@dataclass(frozen=True)
class LagProducts(Statistic):
    """`y[t + lag] y[t]ᴴ` inside a block, for every lag below `lags`: (N+P, lags, J, J).

    All overlapping windows of up to `lags` samples are made of these, so each is computed once.
    """

    lags: int

    def total(self, blocks: Array, weights: Array) -> Array:
        count, receivers, length = blocks.shape
        check_snapshot_length(receivers * self.lags, "use a shorter window")
        padded = np.zeros((length + self.lags, receivers, count), blocks.dtype)
        padded[:length] = blocks.transpose(2, 1, 0)
        products = np.empty((length, self.lags, receivers, receivers), blocks.dtype)
        # Each strip of times is one matrix product, of which a band is kept.
        strip = 32
        for first in range(0, length, strip):
            times = np.arange(min(strip, length - first))[:, None]
            early = padded[first : first + len(times)].reshape(-1, count)
            late = padded[first : first + len(times) + self.lags].reshape(-1, count)
            full = (late @ (early.conj() * weights).T).reshape(-1, receivers, len(times), receivers)
            products[first : first + len(times)] = full[times + np.arange(self.lags), :, times]
        return products


class GuardProducts(Statistic):
    """What the guard and the null carriers show of a carrier offset, summed over antennas.

    Row 0 of the (3, N+P) array is the autocorrelation of the samples that reach the FFT. In their
    first P places, row 1 is `y[t+N] y[t]*` and row 2 is the mean power of those two samples.
    """

    def total(self, blocks: Array, weights: Array) -> Array:
        guard, length = self.waveform.guard_length, self.waveform.block_length
        seen = blocks[..., guard:] if self.waveform.guard == "cp" else blocks
        power = np.abs(fft.fft(seen, fft.next_fast_len(2 * seen.shape[-1]))) ** 2
        head, tail = blocks[..., :guard], blocks[..., length - guard :]
        rows = np.zeros((3, length), np.complex128)
        rows[0, : seen.shape[-1]] = fft.ifft(weights @ power.sum(axis=1))[: seen.shape[-1]]
        rows[1, :guard] = np.einsum("b,bt->t", weights, (tail * head.conj()).sum(axis=1))
        rows[2, :guard] = weights @ (np.abs(head) ** 2 + np.abs(tail) ** 2).sum(axis=1) / 2
        return rows
