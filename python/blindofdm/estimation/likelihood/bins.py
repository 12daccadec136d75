"""A snapshot in the frequency bins on which the channel is a plain product.

With a prefix these are the used carriers of two bodies, and the guard between them is left over.
With padding they are the N+P bins of a whole block, whose input is confined to D dimensions.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, linalg

from ...arrays import Array, product
from ...waveform import Waveform
from ..convolution import carrier_basis, padded_basis

# Of the power. It is added to every covariance, so that one without noise still has a likelihood.
LEAST_NOISE = 1e-9


def delay_phasors(frequencies: Array, order: int) -> Array:
    """Return the (order+1, bins) response of each tap, at frequencies in cycles a sample."""
    return np.exp(-2j * np.pi * np.outer(np.arange(order + 1), frequencies))


@dataclass(frozen=True, eq=False)
class Bins:
    """What the likelihood needs of a waveform, for taps up to some order.

    `phasors` is the response of each tap on the `count` bins, and then on those of a short DFT that
    does the convolution in a prefix. `guard_input` takes the symbols to that DFT's bins, and
    `guard_output` takes those to the prefix's samples. With padding both are empty, and `unsent`
    spans the inputs that are always zero. Each bin is in `1/weight` snapshots. The block's
    remaining `nulls` bins hold only noise.
    """

    count: int
    weight: float
    nulls: int
    phasors: Array
    guard_input: Array
    guard_output: Array
    unsent: Array

    @property
    def repeated(self) -> int:
        """The number of first bins whose frequencies come again."""
        return round(self.count * (1 - self.weight))

    @cached_property
    def unsent_projector(self) -> Array:
        return product(self.unsent.conj().T, self.unsent)


@lru_cache(maxsize=8)
def bins_of(waveform: Waveform, order: int) -> Bins:
    size, guard, used = waveform.fft_size, waveform.guard_length, waveform.used_carriers
    if waveform.guard == "zp":
        length = waveform.block_length
        unsent = fft.fft(
            linalg.null_space(padded_basis(waveform, 0).conj().T), axis=0, norm="ortho"
        )
        phasors, nothing = delay_phasors(fft.fftfreq(length), order), np.empty((0, length))
        return Bins(length, 1.0, 0, phasors, nothing, np.empty((0, 0)), unsent.conj().T)
    body, length = carrier_basis(waveform, size), guard + order
    around_boundary = linalg.block_diag(body[size - order :], body[size - guard :])
    frequencies = np.concatenate((used / size, used / size, fft.fftfreq(length)))
    return Bins(
        count=2 * len(used),
        weight=0.5,
        nulls=size - len(used),
        phasors=delay_phasors(frequencies, order),
        guard_input=fft.fft(around_boundary, axis=0, norm="ortho"),
        guard_output=fft.ifft(np.eye(length), norm="ortho")[order:],
        unsent=np.empty((0, 2 * len(used))),
    )


@dataclass(frozen=True, eq=False)
class Observed:
    """A measured covariance at unit mean power, by antenna and then by bin and guard sample.

    `on_bins` is its (J, J, bins) diagonal, `null_power` the total on one block's null bins, and
    `power` the mean that it had.
    """

    matrix: Array
    on_bins: Array
    null_power: float
    power: float

    @classmethod
    def of(cls, covariance: Array, waveform: Waveform) -> "Observed":
        """Transform a mean of `PairProducts` for a prefix, or of `BlockProducts` for padding."""
        size, length = waveform.fft_size, waveform.block_length
        times = length + size * (waveform.guard == "cp")
        receivers, total = len(covariance) // times, float(np.trace(covariance).real)
        power = total / len(covariance)
        by_time = covariance.reshape(times, receivers, times, receivers).transpose(1, 0, 3, 2)
        # The matrix is Hermitian, so its adjoint brings the other axis to the end.
        half = _to_bins(by_time, waveform, 1).transpose(2, 3, 0, 1)
        matrix = _to_bins(np.conjugate(half, order="C"), waveform, 1 / power)
        count = matrix.shape[1] - waveform.guard_length * (waveform.guard == "cp")
        nulls = receivers * (times - matrix.shape[1]) // 2
        in_nulls = max(len(covariance) - np.einsum("jmjm->", matrix).real, 0) / 2
        np.einsum("jmjm->jm", matrix)[...] += LEAST_NOISE
        on_bins = np.einsum("jmim->jim", matrix[:, :count, :, :count]).copy()
        flat = matrix.reshape(receivers * matrix.shape[1], -1)
        return cls(flat, on_bins, in_nulls * bool(nulls) + nulls * LEAST_NOISE, power)


def _to_bins(samples: Array, waveform: Waveform, scale: float) -> Array:
    """Multiply the last axis from the right by the adjoint of the transform to the bins."""
    if waveform.guard == "zp":
        return fft.ifft(samples, norm="ortho") * scale
    size, length = waveform.fft_size, waveform.block_length
    first, second = (
        fft.ifft(body, norm="ortho").take(waveform.used_carriers, axis=-1, mode="wrap")
        for body in (samples[..., :size], samples[..., length:])
    )
    joined = np.concatenate((first, second, samples[..., size:length]), axis=-1)
    joined *= scale
    return joined
