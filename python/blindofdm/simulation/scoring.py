"""Compare what a blind receiver found with the truth."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, optimize

from ..arrays import Array
from ..dsp.delay_prior import beyond_guard
from ..errors import InputError
from ..estimation import align
from ..waveform import Waveform
from ..waveform.description import one_of
from ..waveform.framing import frequency_response
from .static import as_taps


def best_cut(taps: ArrayLike, waveform: Waveform) -> int:
    """Return the delay of the blocks' start that leaves the least power outside the guard."""
    power = np.sum(np.abs(as_taps(taps)) ** 2, axis=(1, 2))
    delays = np.arange(len(power))
    cuts = range(min(len(power), waveform.uniform.block_length))
    return min(cuts, key=lambda cut: power @ beyond_guard(delays - cut, waveform))


def response_at_cut(taps: ArrayLike, waveform: Waveform, cut: int = 0) -> Array:
    """Return the (used carriers, J, K) gain on each symbol, for blocks cut `cut` samples late.

    The taps may be longer than the guard. One that lies n samples outside it brings only N−n
    samples of its own block, and the rest is interference.
    """
    taps, size = as_taps(taps), waveform.fft_size
    shares = np.maximum(1 - beyond_guard(np.arange(len(taps)) - cut, waveform) / size, 0)
    advance = np.exp(2j * np.pi * waveform.used_carriers * cut / size)
    return frequency_response(taps * shares[:, None, None], waveform) * advance[:, None, None]


def response_nmse(
    estimate: ArrayLike, truth: ArrayLike, waveform: Waveform, leave_aside: str = "matrix"
) -> float:
    """Return `‖Ĥ − H‖² / ‖H‖²` of two (used carriers, J, K) responses, as a ratio.

    It is what remains after the best K×K "matrix", after that and the best "delay", or after
    "nothing". The `truth` of a moving channel may have a first axis of blocks.
    """
    found, true = np.asarray(estimate, complex), np.asarray(truth, complex)
    if (
        found.ndim != 3
        or found.shape != true.shape[-3:]
        or len(found) != len(waveform.used_carriers)
    ):
        raise InputError(
            f"both responses must have one shape ({len(waveform.used_carriers)}, receivers, "
            f"transmitters), not {found.shape} and {true.shape}"
        )
    mean = true.reshape(-1, *found.shape).mean(axis=0)
    aside = one_of("leave_aside", leave_aside, ("matrix", "delay", "nothing"))
    if aside == "delay":
        found = align_response(found, mean, waveform)[0]
    elif aside == "matrix":
        found = align(found, mean)
    return float(np.sum(np.abs(found - true) ** 2) / np.sum(np.abs(true) ** 2))


def bit_errors(symbols: ArrayLike, sent: ArrayLike, waveform: Waveform) -> int:
    """Return how many bits of the points nearest to `symbols` are not those of the ones `sent`."""
    found, true = (waveform.constellation.labels(np.asarray(one)) for one in (symbols, sent))
    if found.shape != true.shape:
        raise InputError(f"the symbols have shape {found.shape}, and those sent {true.shape}")
    return int(np.unpackbits(np.bitwise_xor(found, true, dtype=np.uint8)).sum())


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
