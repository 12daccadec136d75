"""Compare what a blind receiver found with the truth."""

import numpy as np
from scipy import fft, optimize

from ..arrays import Array
from ..waveform import Waveform


def response_error_db(estimate: Array, truth: Array, waveform: Waveform) -> float:
    """Return the NMSE of a (used carriers, J, K) response after the best common gain and delay.

    Neither can be told from the oscillator's phase and the start of the stream.
    """
    carriers, size = waveform.used_carriers, waveform.fft_size
    products = np.sum(estimate.conj() * truth, axis=(1, 2))
    energies = np.sum(np.abs(estimate) ** 2) * np.sum(np.abs(truth) ** 2)

    def error(delay: float) -> float:
        match = products @ np.exp(2j * np.pi * carriers * delay / size)
        return float(1 - abs(match) ** 2 / energies)

    bins = np.zeros(4 * size, complex)
    bins[carriers] = products
    rough = np.abs(fft.ifft(bins)).argmax() / 4
    best = optimize.minimize_scalar(error, bounds=(rough - 0.25, rough + 0.25), method="bounded")
    return float(10 * np.log10(max(best.fun, 1e-12)))


def align_symbols(symbols: Array, sent: Array, waveform: Waveform) -> Array:
    """Return (blocks, K, carriers) `symbols` in the order and at the rotations of `sent`."""
    match = np.einsum("btd,bsd->ts", sent, waveform.constellation.nearest(symbols).conj())
    _, order = optimize.linear_sum_assignment(np.abs(match), maximize=True)
    turn = 2 * np.pi / waveform.constellation.symmetry
    angles = np.angle(match[np.arange(len(order)), order])
    return symbols[:, order] * np.exp(1j * turn * np.round(angles / turn))[:, None]
