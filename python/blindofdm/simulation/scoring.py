"""Compare what a blind receiver found with the truth."""

import numpy as np
from scipy import fft, optimize

from ..arrays import Array
from ..waveform import Waveform


def response_error_db(estimate: Array, truth: Array, waveform: Waveform) -> float:
    """Return the NMSE of a (used carriers, J, K) response after the best common gain and delay.

    Neither can be told from the oscillator's phase and the start of the stream.
    """
    return align_response(estimate, truth, waveform, matrix=False)[1]


def align_response(
    estimate: Array, truth: Array, waveform: Waveform, matrix: bool = True
) -> tuple[Array, float]:
    """Return the estimate after its best delay and `matrix`, or else gain, and its NMSE in dB."""
    carriers, size, columns = (
        waveform.used_carriers,
        waveform.fft_size,
        truth.shape[2] if matrix else 1,
    )
    wanted = truth.reshape(-1, columns).astype(complex)
    basis = np.linalg.qr(estimate.reshape(-1, columns).astype(complex))[0]
    by_carrier = basis.reshape(len(carriers), -1, columns)
    products = np.einsum("dji,djk->dik", by_carrier.conj(), wanted.reshape(by_carrier.shape))

    def match(delay: float) -> Array:
        return np.einsum("dik,d->ik", products, np.exp(2j * np.pi * carriers * delay / size))

    def error(delay: float) -> float:
        return float(1 - np.sum(np.abs(match(delay)) ** 2) / np.sum(np.abs(wanted) ** 2))

    bins = np.zeros((4 * size, columns, columns), complex)
    bins[carriers] = products
    rough = np.sum(np.abs(fft.ifft(bins, axis=0)) ** 2, axis=(1, 2)).argmax() / 4
    best = optimize.minimize_scalar(error, bounds=(rough - 0.25, rough + 0.25), method="bounded")
    ramp = np.exp(-2j * np.pi * carriers * best.x / size)
    nearest = np.einsum("dji,ik,d->djk", by_carrier, match(best.x), ramp).reshape(truth.shape)
    return nearest, float(10 * np.log10(max(best.fun, 1e-12)))


def align_symbols(symbols: Array, sent: Array, waveform: Waveform) -> Array:
    """Return (blocks, K, carriers) `symbols` in the order and at the rotations of `sent`."""
    match = np.einsum("btd,bsd->ts", sent, waveform.constellation.nearest(symbols).conj())
    _, order = optimize.linear_sum_assignment(np.abs(match), maximize=True)
    step = 2 * np.pi / waveform.constellation.symmetry
    angles = np.angle(match[np.arange(len(order)), order])
    return symbols[:, order] * np.exp(1j * step * np.round(angles / step))[:, None]
