"""What the ESPRITs and `covariance` share, after Ferreira, Netto, Diniz, Baltar and Nossek.

A block's body is a sum of D tones at `(c + ε)/N`. From the forward-backward covariance R of
windows of M+1 samples (M is `window`), each method builds a D×D operator that shifts by one
sample. Its eigenvalues are `exp(j2π(c+ε)/N)`, so their N-th powers all have the phase 2πε.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ....arrays import Array
from ....covariance import Covariance, LagProducts
from ....covariance.eigen import eigenpairs
from ....covariance.windows import window_covariance
from ....errors import InputError, TooFewBlocksError
from ....waveform import Waveform
from ....waveform.description import whole_number
from ..method import CfoEstimate, Method
from ..null_carriers import with_whole_part


def _checked_window(
    name: str, covariance: Covariance, waveform: Waveform, given: int | None
) -> int:
    size, used = waveform.fft_size, len(waveform.used_carriers)
    looks = 2 * covariance.receivers * covariance.blocks
    if used == size:
        raise InputError(f"{name} needs null carriers (D <= M < N) and there are none; use prefix")
    longest = size - math.ceil(used / looks)
    if longest < used:
        least = math.ceil(used / (size - used) / 2 / covariance.receivers)
        raise TooFewBlocksError(
            f"{name} needs 2*J*blocks*(N-M) >= D with M >= D: use {least} blocks"
        )
    if given is None:
        # Long windows part the tones best, if they leave twice the snapshots needed.
        return max(size - math.ceil(2 * used / looks), (used + longest + 1) // 2)
    window = whole_number("window", given, 0, 1 << 31)
    if not used <= window <= longest:
        raise (TooFewBlocksError if used <= window < size else InputError)(
            f"{name} needs D <= M < N and 2*J*blocks*(N-M) >= D: window {window} breaks that; use "
            f"a window from {used} to {longest}"
        )
    return window


def _read_out(eigenvalues: Array, size: int) -> tuple[float, float]:
    """Return the offset's fraction and its standard error.

    A faded carrier's eigenvalue strays from the unit circle, and counts for less the further it is.
    """
    phasors = np.exp(1j * size * np.angle(eigenvalues))
    strays = (size * np.log(np.maximum(np.abs(eigenvalues), 1e-30))) ** 2
    weights = 1 / (strays + np.median(strays) + 1e-30)
    total = weights @ phasors
    across = (phasors * np.exp(-1j * np.angle(total))).imag
    error = np.linalg.norm(weights * across) / np.abs(total)
    return float(np.angle(total) / (2 * np.pi)), float(min(error / (2 * np.pi), 1))


def trace_offset(eigenvalues: Array, waveform: Waveform) -> float:
    """Return the paper's read-out: the phase of the trace, against that of the carriers alone.

    One stray eigenvalue moves it by up to N/(2π) spacings over the size of that sum.
    """
    tones = np.exp(2j * np.pi * waveform.used_carriers / waveform.fft_size)
    return float(np.angle(eigenvalues.sum() / tones.sum()) * waveform.fft_size / (2 * np.pi))


def forward_backward(covariance: Covariance, waveform: Waveform, window: int) -> Array:
    """Return R, (M+1, M+1), from an average of `LagProducts`."""
    products = np.trace(covariance.values, axis1=2, axis2=3)
    forward = window_covariance(products[..., None, None], window + 1, waveform.guard_length)
    return (forward + forward[::-1, ::-1].conj()) / np.trace(forward).real


def signal_subspace(covariance: Array, tones: int) -> Array:
    """Return S, the top eigenvectors of R."""
    return eigenpairs(covariance, len(covariance) - tones, len(covariance))[1]


def weighted_offset(
    name: str, eigenvalues: Array, covariance: Covariance, waveform: Waveform
) -> CfoEstimate:
    """Return this package's read-out, with the whole part from the null carriers."""
    fraction = CfoEstimate(*_read_out(eigenvalues, waveform.fft_size), name)
    autocorrelation = np.einsum("tljj->l", covariance.values[waveform.guard_length :])
    return with_whole_part(fraction, autocorrelation, covariance.looks, waveform)


def _estimate(
    name: str,
    operator: Callable[[Array, int], Array],
    covariance: Covariance,
    waveform: Waveform,
    window: int | None = None,
) -> CfoEstimate:
    window = _checked_window(name, covariance, waveform, window)
    shift = operator(forward_backward(covariance, waveform, window), len(waveform.used_carriers))
    return weighted_offset(name, np.linalg.eigvals(shift), covariance, waveform)


def shift_method(name: str, summary: str, operator: Callable[[Array, int], Array]) -> Method:
    """Make a method of a function from R and the number of tones to the shift operator."""
    return Method(
        name,
        summary,
        lambda waveform: LagProducts(waveform, waveform.fft_size),
        partial(_estimate, name, operator),
        guards=("cp",),
        options=("window",),
    )
