"""The per-carrier MMSE and zero-forcing equaliser, compiled so that the tracker can call it."""

import numpy as np

from ..arrays import Array
from ..compiled import compiled, step
from ..waveform import Waveform
from ..waveform.framing import unprecode

_TINY = np.float32(1e-12)
# The share of the noise that zero forcing keeps, so that a null gives 0 and no division by zero.
_ZERO_FORCING_LOADING = np.float32(1e-3)
_LEAST_NOISE = 1e-14  # of the channel's power: the rounding error of double precision


@step
def fill_weights(
    response: Array,
    noise_variance: float,
    zero_forcing: bool,
    spread: bool,
    inverse: Array,
    weights: Array,
    sinr: Array,
) -> None:
    """Write unbiased (K, J, carriers) `weights` for a (J, K, carriers) response, and their SINR.

    The weights are the rows of `(H^H H + noise I)^-1 H^H`, each divided by its gain on its own
    stream. Symbols that are `spread` over the carriers share the mean gain. `inverse` is
    (K, K, carriers) scratch space. The response must have about unit power. The carriers are
    innermost, so every loop vectorises.
    """
    antennas, streams, carriers = response.shape
    noise = np.float32(noise_variance)
    loading = noise * _ZERO_FORCING_LOADING if zero_forcing else noise
    for row in range(streams):
        for column in range(streams):
            diagonal = loading if row == column else np.float32(0)
            for d in range(carriers):
                inverse[row, column, d] = diagonal
            for j in range(antennas):
                for d in range(carriers):
                    inverse[row, column, d] += (
                        response[j, row, d].conjugate() * response[j, column, d]
                    )
    # Gauss-Jordan in place. The matrix is positive definite, so it needs no pivoting.
    for pivot in range(streams):
        for d in range(carriers):
            sinr[0, d] = np.float32(1) / max(inverse[pivot, pivot, d].real, loading)
            inverse[pivot, pivot, d] = sinr[0, d]
        for column in range(streams):
            if column != pivot:
                for d in range(carriers):
                    inverse[pivot, column, d] *= sinr[0, d]
        for row in range(streams):
            if row != pivot:
                for column in range(streams):
                    if column != pivot:
                        for d in range(carriers):
                            inverse[row, column, d] -= (
                                inverse[row, pivot, d] * inverse[pivot, column, d]
                            )
                for d in range(carriers):
                    inverse[row, pivot, d] *= -sinr[0, d]
    for k in range(streams):
        for d in range(carriers):
            sinr[k, d] = _TINY
        for j in range(antennas):
            for d in range(carriers):
                weights[k, j, d] = inverse[k, 0, d] * response[j, 0, d].conjugate()
            for column in range(1, streams):
                for d in range(carriers):
                    weights[k, j, d] += inverse[k, column, d] * response[j, column, d].conjugate()
            for d in range(carriers):
                sinr[k, d] += (weights[k, j, d] * response[j, k, d]).real
        if spread:
            gain = error = used = np.float32(0)
            for d in range(carriers):
                if sinr[k, d] > _TINY:
                    gain += sinr[k, d]
                    error += inverse[k, k, d].real
                    used += np.float32(1)
            for d in range(carriers):
                sinr[k, d] = (gain + _TINY) / (used + _TINY)
                inverse[k, k, d] = (error + _TINY) / (used + _TINY)
        for j in range(antennas):
            for d in range(carriers):
                scale = np.float32(1) / max(sinr[k, d], _TINY)
                weight = weights[k, j, d]
                weights[k, j, d] = complex(weight.real * scale, weight.imag * scale)
        for d in range(carriers):
            sinr[k, d] = max(sinr[k, d], _TINY) / (noise * inverse[k, k, d].real)


@compiled
def _combine(
    spectra: Array,
    responses: Array,
    run: int,
    noise_variance: float,
    zero_forcing: bool,
    spread: bool,
    combined: Array,
    sinr: Array,
) -> None:
    _, antennas, streams, carriers = responses.shape
    inverse = np.empty((streams, streams, carriers), responses.dtype)
    weights = np.empty((streams, antennas, carriers), responses.dtype)
    for index in range(len(responses)):
        unit = responses[index].copy()
        power = np.sum(unit.real**2 + unit.imag**2) / unit.size
        scale = 1 / np.sqrt(power) if power > 0 else 1.0
        unit *= scale
        noise = max(noise_variance * scale**2, _LEAST_NOISE)
        fill_weights(unit, noise, zero_forcing, spread, inverse, weights, sinr[index])
        weights *= scale
        for block in range(index * run, min((index + 1) * run, len(spectra))):
            for k in range(streams):
                for j in range(antennas):
                    for d in range(carriers):
                        combined[block, k, d] += weights[k, j, d] * spectra[block, j, d]


def equalise_spectra(
    spectra: Array,
    response: Array,
    noise_variance: float,
    waveform: Waveform,
    zero_forcing: bool = False,
    run: int | None = None,
) -> tuple[Array, Array]:
    """Return unbiased (blocks, K, D) symbols for (blocks, J, D) spectra, and their (K, D) SINR.

    `response` is (J, K, D), at any scale. For a channel that moves, `response` and the SINR have a
    leading axis, with one entry for each `run` of so many blocks.
    """
    responses = np.ascontiguousarray(response if run else response[None], complex)
    shape = responses.shape[2:]
    combined, sinr = (
        np.zeros((len(spectra), *shape), spectra.dtype),
        np.empty((len(responses), *shape)),
    )
    _combine(
        np.ascontiguousarray(spectra),
        responses,
        run or len(spectra),
        float(noise_variance),
        zero_forcing,
        waveform.precoder == "sc",
        combined,
        sinr,
    )
    return unprecode(combined, waveform), sinr if run else sinr[0]
