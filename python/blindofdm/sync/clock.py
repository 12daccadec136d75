"""The sample clock's error, from a phase slope over the carriers that grows block by block."""

import math

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..waveform import Waveform

MAX_CLOCK_ERROR = 1200e-6  # an untrimmed sound card or RC oscillator, and a margin
CRYSTAL_ERROR = 150e-6  # two ordinary crystals differ by less
# Blocks. Each lag rules out the aliases of the next, and the long ones meet pilots that recur.
_LAGS = np.array([1, 3, 8, 21, 56])
_QUICK_LAG = 8  # precise enough for a fit that refines the drift
# Drifts that are tried: in a peak's half width, at most, and the peaks that need no short lag.
_STEPS_IN_LOBE, _MOST_STEPS, _FEW_LOBES = 6, 2000, 8
_SIGNIFICANT = 20.0  # chance scores under 1 for each lag, and this once in a million drifts
# A drift that explains the powers less than so many times better than none does not trouble a
# fit, and is left to the tracker.
_BETTER = 1.25


@compiled
def _lag_products(powers: Array, lags: Array) -> Array:
    """Return each column's correlation at each lag, scaled so that chance gives their sum 1."""
    products = np.zeros((len(lags), powers.shape[1]), np.complex64)
    energies = np.zeros(powers.shape[1], np.float32)
    for block in range(len(powers)):
        for d in range(len(energies)):
            energies[d] += powers[block, d].real ** 2 + powers[block, d].imag ** 2
    for index, lag in enumerate(lags):
        for block in range(lag, len(powers)):
            for d in range(len(energies)):
                products[index, d] += powers[block, d] * powers[block - lag, d].conjugate()
    return products * np.float32(1 / math.sqrt(np.sum(energies**2) / len(powers) + 1e-30))


@compiled
def _scores(products: Array, slopes: Array, first: float, step: float, count: int) -> Array:
    """Return how well each of `count` drifts explains the (lags, carriers) `products`."""
    lines = np.zeros((count, len(products)), np.complex64)
    terms, steps = np.empty_like(products[0]), np.empty_like(products[0])
    for index, lag in enumerate(_LAGS[: len(products)]):
        for d, slope in enumerate(slopes):
            terms[d] = products[index, d] * np.exp(np.complex64(1j * first * lag * slope))
            steps[d] = np.exp(np.complex64(1j * step * lag * slope))
        for drift in range(count):
            line = np.complex64(0)
            for d in range(len(terms)):
                line += terms[d]
                terms[d] *= steps[d]
            lines[drift, index] = line
    return (lines.real**2 + lines.imag**2).sum(axis=1)


@compiled
def _search(powers: Array, slopes: Array, reach: float, longest: int) -> tuple[float, bool]:
    """Return the samples of delay gained in a block, and whether they would trouble a fit.

    `powers` are the cells' m-th powers, (blocks, each antenna's carriers), and `slopes` the radians
    that a carrier's lose for a sample of delay. The drift lies within `reach`, and is 0 if none
    shows. Blocks up to `longest` apart are compared.
    """
    lags = _LAGS[: max(np.searchsorted(_LAGS, min(longest + 1, len(powers))), 1)]
    products = _lag_products(powers, lags).reshape(len(lags), -1, len(slopes)).sum(axis=1)
    drift, best, lobe = 0.0, 0.0, 2 * np.pi / (slopes[-1] - slopes[0])
    for index, lag in enumerate(lags):
        side = math.ceil(reach * lag / lobe * _STEPS_IN_LOBE)
        # A short lag serves only to narrow a wide search for the longest.
        if side > _MOST_STEPS or (lag < lags[-1] and reach * lags[-1] <= _FEW_LOBES * lobe):
            continue
        step = reach / side
        scores = _scores(products[: index + 1], slopes, drift - reach - step, step, 2 * side + 3)
        top = scores[1:-1].argmax()
        below, peak, above = scores[top : top + 3]
        if peak > _SIGNIFICANT:
            between = (above - below) / (2 * max(2 * peak - above - below, 1e-20))
            drift += (top - side + min(max(between, -1), 1)) * step
            reach, best = min(reach, lobe / lag / 2), peak
    return drift, best > _BETTER * np.sum(np.abs(products.sum(axis=1)) ** 2) + _SIGNIFICANT


@compiled
def _even_powers(spectra: Array, order: int) -> Array:
    """Return the m-th powers of (blocks, carriers) spectra, equally strong on each carrier."""
    powers, energies = np.empty(spectra.shape, np.complex128), np.full(spectra.shape[1], 1e-300)
    for block, row in enumerate(spectra):
        for d in range(len(row)):
            power = np.complex128(row[d]) * row[d]
            powers[block, d] = power = power * power if order == 4 else power
            energies[d] += power.real**2 + power.imag**2
    return (powers * (1 / np.sqrt(energies))).astype(np.complex64)


def find_drift(spectra: Array, waveform: Waveform) -> float:
    """Return a drift that would trouble a fit to (blocks, J, data carriers) spectra, or else 0."""
    order = waveform.constellation.symmetry
    slopes = waveform.data_carriers * (2 * np.pi * order / waveform.fft_size)
    reach = min(MAX_CLOCK_ERROR * waveform.block_length, 2 * np.pi / (slopes[-1] - slopes[0]))
    rows = np.ascontiguousarray(spectra, np.complex64).reshape(len(spectra), -1)
    drift, matters = _search(_even_powers(rows, order), slopes, reach, _QUICK_LAG)
    return drift * matters


def fine_drift(fourth: Array, carriers: Array, size: int, reach: float) -> float:
    """Return the finest drift that (blocks, carriers) fourth powers show within `reach`, or 0."""
    slopes, rows = carriers * (8 * np.pi / size), np.ascontiguousarray(fourth, np.complex64)
    return _search(rows, slopes, float(reach), len(fourth))[0]


def drift_rotation(drift: float, blocks: int, waveform: Waveform) -> Array:
    """Return what a drift does to (blocks, 1, used carriers), counted from the middle block."""
    delays = drift * (np.arange(blocks) - blocks // 2)
    return delay_rotation(delays / waveform.fft_size, waveform.used_carriers)[:, None]


def delay_rotation(delays: Array, carriers: Array) -> Array:
    """Return what each block's delay, in bodies, does to ascending carriers: (blocks, carriers)."""
    # A running product is several times quicker than so many exponentials.
    steps = np.empty((len(delays), carriers[-1] - carriers[0] + 1), complex)
    steps[:] = np.exp(-2j * np.pi * delays)[:, None]
    steps[:, 0] **= carriers[0]
    ramps = np.cumprod(steps, axis=1)
    return ramps if ramps.shape[1] == len(carriers) else ramps[:, carriers - carriers[0]]
