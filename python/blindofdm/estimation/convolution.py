"""The model behind the time-domain methods: a snapshot is `T(h) (E ⊗ I) u + noise`.

T(h) is the valid convolution by taps h (L+1, J, K). The basis E, (G+L, rank), maps one
transmitter's free symbols to the samples that entered the channel, for snapshots of G samples.
"""

from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..arrays import Array
from ..waveform import Waveform


@lru_cache(maxsize=4)
def carrier_basis(waveform: Waveform, length: int) -> Array:
    """Return `length` rows of the unitary inverse DFT on the used carriers, extended cyclically."""
    size = waveform.fft_size
    roots = np.exp(2j * np.pi * np.arange(size) / size) / np.sqrt(size)
    basis = roots[np.outer(np.arange(length), waveform.used_carriers) % size]
    basis.flags.writeable = False  # it is shared
    return basis


def padded_basis(waveform: Waveform, order: int) -> Array:
    """Return E for a whole zero-padded block."""
    return np.pad(
        carrier_basis(waveform, waveform.fft_size), ((order, waveform.guard_length), (0, 0))
    )


def mixing_matrix(taps: Array, basis: Array) -> Array:
    """Return `T(h) (E ⊗ I)`, of shape (G·J, rank·K)."""
    delayed = sliding_window_view(basis, len(taps), axis=0)[..., ::-1]
    mixed = np.tensordot(delayed, taps, axes=1).transpose(0, 2, 1, 3)
    return mixed.reshape(-1, basis.shape[1] * taps.shape[2])


def _transform(square: Array, length: int) -> Array:
    # One axis at a time, so that the padding's rows are never transformed.
    return fft.fft(fft.fft(square, length), length, 0, overwrite_x=True)


class Inputs:
    """The G+L square `covariance` C = `E Eᴴ` of what entered a channel of this `order`."""

    def __init__(self, covariance: Array, order: int) -> None:
        self.order, self.window = order, len(covariance) - order
        self.spectrum = _transform(covariance, fft.next_fast_len(len(covariance))).conj()

    @cached_property
    def _single_spectrum(self) -> Array:
        return self.spectrum.astype(np.complex64)

    def correlate(self, matrix: Array) -> Array:
        """Return Φ such that `tr(T(h)ᴴ M T(h) (C ⊗ I)) = tr(hᴴ Φ h)`, with h as ((L+1)·J, K).

        M is `matrix`, G·J square. Every entry of Φ is one shift of M against C, so all of them come
        from a two-dimensional FFT.
        """
        spectrum = self._single_spectrum if matrix.dtype == np.complex64 else self.spectrum
        order, length, receivers = self.order, len(spectrum), len(matrix) // self.window
        pairs = matrix.reshape(self.window, receivers, self.window, receivers)
        shifts = (np.arange(order + 1) - order) % length
        cost = np.empty((order + 1, receivers, order + 1, receivers), np.complex128)
        for first, second in combinations_with_replacement(range(receivers), 2):
            product = _transform(pairs[:, first, :, second], length)
            product *= spectrum
            block = fft.ifft(fft.ifft(product, overwrite_x=True)[:, shifts], axis=0)[shifts]
            cost[:, first, :, second], cost[:, second, :, first] = block, block.conj().T
        return cost.reshape((order + 1) * receivers, -1)
