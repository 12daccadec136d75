"""What the cells' fourth powers show of the blocks' timing and phase, before any channel is known.

The fourth power of BPSK, QPSK or a square QAM has a mean. So that of the spectra is nearly a
product of one factor for each block and one for each carrier.
"""

import math

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array

SIGNIFICANT = 5.0  # standard deviations
# A cell is filled above so many times the noise, or these shares of the loud cells' power nearby:
# surely, and at the least. The second is under that of the innermost points of 64-QAM.
_ABOVE_NOISE, _FILLED, _LEAST_FILLED = 5, 0.15, 0.015
_CORNER = 1.8  # the power of a corner of 16-QAM
ROTATION_SLACK = 0.11  # radians a block, that the offset which the guard shows may leave
# A peak near zero is preferred from so many deviations and this share of the highest on.
_USUAL_DEVIATIONS, _USUAL_SHARE = 3.0, 0.15


def filled_cells(spectra: Array, noise: float) -> tuple[Array, Array]:
    """Return which (blocks, carriers) cells are not empty, and each carrier's power in those."""
    powers = spectra.real**2 + spectra.imag**2
    loud = np.sum(powers**2, axis=0) / (powers.sum(axis=0) + 1e-20)
    nearby = ndimage.maximum_filter1d(loud, 3)
    filled = powers > np.clip(_ABOVE_NOISE * noise, _LEAST_FILLED * nearby, _FILLED * nearby)
    return filled, np.sum(powers * filled, axis=0) / np.maximum(filled.sum(axis=0), 1) + 1e-20


def fourth_powers(spectra: Array, noise: float) -> Array:
    """Return the phases times four, weighted toward a QAM's corners and away from the noise."""
    filled, levels = filled_cells(spectra, noise)
    powers = spectra.real**2 + spectra.imag**2
    squares = spectra * spectra / (powers + np.float32(1e-20))
    trust = (levels / (levels + 8 * noise)).astype(np.float32)
    weights = np.minimum(powers / levels.astype(np.float32), _CORNER) ** 2 * trust
    return squares * squares * (weights * filled)


def is_eight_phase(cells: Array) -> bool:
    """Tell whether (blocks, carriers) step by multiples of 45°, and not just by the odd or even."""
    steps = cells[1:] * cells[:-1].conj()
    fourth = (steps / (np.abs(steps) + 1e-30)) ** 4
    eighth = abs(np.sum(fourth * fourth))
    return bool(eighth > max(SIGNIFICANT * math.sqrt(fourth.size / 2), 2 * abs(fourth.sum())))


def steadied(spectra: Array, frequency: float) -> Array:
    """Undo the radians that each of (blocks, carriers) gains."""
    return spectra * np.exp(-1j * frequency * np.arange(len(spectra))).astype(np.complex64)[:, None]


def alignment(fourth: Array) -> float:
    """Return how alike the blocks are, whatever their phases. A wrong delay between them lowers it.

    Blocks that fill different carriers still agree in how the phase runs from carrier to carrier.
    """
    gram = np.abs(fourth @ fourth.conj().T) ** 2
    profiles = np.abs(fft.fft(fourth, fft.next_fast_len(2 * fourth.shape[1]))) ** 2
    profiles -= profiles.mean(axis=1, keepdims=True)
    runs = np.mean(profiles.sum(axis=0) ** 2) - np.mean(profiles**2, axis=1).sum()
    return float(gram.sum() - gram.trace() + runs)


def find_frequency(fourth: Array) -> float:
    """Return the radians that each block gains, modulo 90°, or 0 if the cells do not show it."""
    blocks, gram, energies = len(fourth), fourth @ fourth.conj().T, np.abs(fourth) ** 2
    shared = energies @ energies.T
    chance = math.sqrt(max(shared.sum() - shared.trace(), 0) / 4) + 1e-20
    curve = fft.fft([0, *(gram.trace(-lag) for lag in range(1, blocks))], 64 * blocks).real
    rates = fft.fftfreq(len(curve)) * np.pi / 2
    if curve.max() < SIGNIFICANT * chance:
        return 0.0
    # Pilots that recur every few blocks fit several rates, and the guard's offset points to zero.
    peaks = curve >= ndimage.maximum_filter1d(curve, 3, mode="wrap")
    least = max(_USUAL_DEVIATIONS * chance, _USUAL_SHARE * curve.max())
    usual = peaks & (np.abs(rates) < ROTATION_SLACK) & (curve > least)
    return float(rates[np.argmax(curve * usual if usual.any() else curve)])
