"""The model behind the time-domain methods: a snapshot is `T(h) (E ⊗ I) u + noise`.

T(h) is the valid convolution by taps h (L+1, J, K). The basis E, (G+L, rank), maps one
transmitter's free symbols to the samples that entered the channel, for snapshots of G samples.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..arrays import Array, product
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
        self._length = length = fft.next_fast_len(len(covariance))
        spectrum = _transform(covariance, length).conj()
        steps = np.outer(np.arange(order + 1) - order, np.arange(length)) % length
        back = np.exp(2j * np.pi * steps / length) / length
        self._tables = {np.dtype(kind): (spectrum.astype(kind), back.astype(kind)) for kind in "FD"}

    def _gather(self, receivers: int, transform: Callable[[int, int], Array]) -> Array:
        cost = np.empty((self.order + 1, receivers, self.order + 1, receivers), np.complex128)
        for first, second in combinations_with_replacement(range(receivers), 2):
            both = transform(first, second)
            spectrum, back = self._tables[both.dtype]
            both *= spectrum
            block = product(product(back, both), back.T)
            cost[:, first, :, second], cost[:, second, :, first] = block, block.conj().T
        return cost.reshape((self.order + 1) * receivers, -1)

    def correlate(self, matrix: Array) -> Array:
        """Return Φ such that `tr(T(h)ᴴ M T(h) (C ⊗ I)) = tr(hᴴ Φ h)`, with h as ((L+1)·J, K).

        M is `matrix`, G·J square. Every entry of Φ is one shift of M against C, so all of them come
        from a two-dimensional DFT.
        """
        receivers = len(matrix) // self.window
        pairs = matrix.reshape(self.window, receivers, self.window, receivers)
        return self._gather(receivers, lambda j, i: _transform(pairs[:, j, :, i], self._length))

    def correlate_outer(self, vectors: Array) -> Array:
        """Do the same for M = `vectors vectorsᴴ`, whose DFT comes from those of the vectors."""
        by_antenna = vectors.reshape(self.window, -1, vectors.shape[1]).transpose(1, 2, 0)
        left = fft.fft(by_antenna, self._length)
        right = left[..., -np.arange(self._length)].conj()
        return self._gather(len(left), lambda j, i: product(left[j].T, right[i]))
