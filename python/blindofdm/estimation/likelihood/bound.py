"""The Cramér–Rao bound on a channel's response."""

import sys

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, linalg

from ...arrays import Array, product
from ...checks import real_number
from ...covariance.statistics import check_snapshot_length
from ...errors import InputError
from ...waveform import Waveform
from ...waveform.description import one_of, whole_number
from ...waveform.framing import tap_responses
from ..convolution import carrier_basis
from ..descent import as_real, with_ambiguity_held
from .bins import LEAST_NOISE, bins_of, delay_phasors
from .fisher import tap_information
from .model import Model

# Of the strongest direction: one with less information than this has none.
_SINGULAR = 1e-15


def response_error(information: Array, taps: Array, waveform: Waveform) -> float:
    """Return the NMSE on the used carriers that this information leaves, after the best matrix.

    `information` is that of the (J, K, order+1) `taps`, `as_real`, and of any further parameters
    after them. It must have the ambiguity held.
    """
    receivers, transmitters, count = taps.shape
    scale = 1 / np.sqrt(np.maximum(information.diagonal(), _SINGULAR**2))
    strengths, directions = np.linalg.eigh(information * scale * scale[:, None])
    spreads = directions * scale[:, None] / np.sqrt(np.maximum(strengths, _SINGULAR))
    errors = spreads[: taps.size] + 1j * spreads[taps.size : 2 * taps.size]
    # A square root of the carriers' Gram matrix stands for them, with far fewer rows.
    root = np.linalg.qr(tap_responses(waveform, count), mode="r")
    rows = receivers * len(root)
    errors = (root @ errors.reshape(receivers, transmitters, count, -1)).swapaxes(1, 2)
    response = np.einsum("ml,jkl->jmk", root, taps).reshape(rows, -1)
    errors, span = errors.reshape(rows, -1), np.linalg.qr(response)[0]
    left = errors - product(span, product(span.conj().T, errors))
    return float(np.sum(np.abs(left) ** 2) / (np.sum(np.abs(response) ** 2) + 1e-300))


def _window_information(taps: Array, waveform: Waveform, blocks: int, noise: float) -> Array:
    """Return that of so many whole blocks with a prefix, and of the noise's logarithm."""
    (receivers, transmitters, count), period = taps.shape, waveform.block_length
    check_snapshot_length(receivers * blocks * period, "use fewer antennas or a shorter block")
    block = np.roll(carrier_basis(waveform, period), waveform.guard_length, axis=0)
    block[: waveform.guard_length] = block[waveform.fft_size :]
    sent = linalg.block_diag(*[block] * (blocks + 1))[period - count + 1 :]
    phasors = delay_phasors(fft.fftfreq(len(sent)), count - 1)
    into = np.kron(np.eye(transmitters), fft.fft(sent, axis=0, norm="ortho"))
    one_out = fft.ifft(np.eye(len(sent)), norm="ortho")[count - 1 :]
    out = np.kron(np.eye(receivers), one_out)
    filtered = np.einsum("tm,jkl,lm->jtkm", one_out, taps, phasors, optimize=True)
    mixing = filtered.reshape(len(out), -1) @ into
    precision = np.linalg.inv(mixing @ mixing.conj().T + noise * np.eye(len(mixing)))
    wiener = into @ mixing.conj().T @ precision

    def by_bin(matrix: Array) -> Array:
        return matrix.reshape(-1, len(sent), matrix.shape[1] // len(sent), len(sent))

    information = np.empty((2 * taps.size + 1,) * 2)
    information[:-1, :-1] = tap_information(
        by_bin(out.conj().T @ precision @ out),
        by_bin(wiener @ mixing @ into.conj().T).conj(),
        by_bin(wiener @ out),
        phasors,
    )
    mixed = np.einsum("kmjm,lm->jkl", by_bin(wiener @ precision @ out), phasors).conj()
    information[-1, :-1] = information[:-1, -1] = 2 * noise * as_real(mixed)
    information[-1, -1] = noise**2 * np.sum(np.abs(precision) ** 2)
    return information


def _gaussian_information(taps: Array, waveform: Waveform, blocks: int, noise: float) -> Array:
    if waveform.guard == "zp":
        return blocks * Model(bins_of(waveform, taps.shape[2] - 1), taps, noise).information()
    if blocks <= 2:
        return _window_information(taps, waveform, blocks, noise)
    two, three = (_window_information(taps, waveform, count, noise) for count in (2, 3))
    return two + (blocks - 2) * (three - two)


def _known_symbols_error(taps: Array, waveform: Waveform, blocks: int, noise: float) -> float:
    receivers, transmitters, count = taps.shape
    tones = tap_responses(waveform, count)
    gram, sent = product(tones.conj().T, tones), waveform.fft_size
    sent += waveform.guard_length * (waveform.guard == "cp")
    energy = gram * linalg.toeplitz(sent - np.arange(count)) * blocks / waveform.fft_size
    error = receivers * transmitters * noise * np.trace(np.linalg.solve(energy, gram)).real
    return float(error / np.einsum("jkl,lm,jkm->", taps.conj(), gram, taps).real)


def _checked_taps(taps: ArrayLike, waveform: Waveform) -> Array:
    """Return them as (J, K, order+1)."""
    array = np.asarray(taps)
    if array.ndim in (1, 2):
        array = array.reshape(*array.shape, *[1] * (3 - array.ndim))
    if array.ndim != 3 or array.dtype.kind not in "iufc":
        raise InputError("taps must be numbers of shape (order+1, receivers, transmitters)")
    if not (array.any() and np.isfinite(array).all()):
        raise InputError("the taps must be finite, and not all zero")
    if array.shape[2] != waveform.transmitters:
        raise InputError(
            f"the taps have {array.shape[2]} transmitters and the waveform {waveform.transmitters}"
        )
    if len(array) > waveform.guard_length + 1:
        raise InputError(
            f"the channel order must not exceed the guard length: {len(array) - 1} is beyond "
            f"{waveform.guard_length}"
        )
    return array.transpose(1, 2, 0).astype(complex)


def channel_bound(
    taps: ArrayLike,
    waveform: Waveform,
    blocks: int = 100,
    noise_variance: float = 0.1,
    symbols: str = "gaussian",
) -> float:
    """Return the least NMSE, as a ratio, that an unbiased estimate has on the used carriers.

    `taps` are (order+1, receivers, transmitters), for symbols of unit power, and each one counts
    as unknown. `noise_variance` is that of one sample. With "gaussian" `symbols` the receiver knows
    only their covariance, and the error is what the best K×K matrix leaves. With "known" ones it
    knows them all, and there is no ambiguity.
    """
    by_link = _checked_taps(taps, waveform)
    blocks = whole_number("blocks", blocks, 1, sys.maxsize)
    noise = real_number("noise_variance", noise_variance, 0, sys.float_info.max)
    power = float(np.vdot(by_link, by_link).real) / len(by_link)
    by_link, noise = by_link / np.sqrt(power), noise / power
    if one_of("symbols", symbols, ("gaussian", "known")) == "known":
        return _known_symbols_error(by_link, waveform, blocks, noise)
    if noise < LEAST_NOISE:
        raise InputError(f"noise_variance must be at least {LEAST_NOISE:g} of the taps' power")
    information = _gaussian_information(by_link, waveform, blocks, noise)
    return response_error(with_ambiguity_held(information, by_link, axis=1), by_link, waveform)
