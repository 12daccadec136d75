"""The part of a long recording that is worth analysing."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array

_PLACES = 64
_ABSURD = 1e30


def strongest_stretch(chunks: Iterable[Array], length: int) -> tuple[int, Array]:
    """Return the first index and the samples of the `length` samples with the most energy.

    Memory is flat, and the answer does not depend on how the input is cut. Samples that are not
    finite, or so large that they can only be damage, become zero.
    """
    best_energy, best = -1.0, (0, np.zeros((1, 0), np.complex64))
    for start, window in _windows(chunks, length):
        offset, energy = _strongest_offset(window, length)
        # In a steady signal any stretch will do, and the first is the least surprising.
        if energy > 1.005 * best_energy:
            best_energy, best = energy, (start + offset, window[:, offset : offset + length].copy())
    return best


def _windows(chunks: Iterable[Array], length: int) -> Iterable[tuple[int, Array]]:
    """Yield windows of twice `length` that overlap by half, and then what remains."""
    held: list[Array] = []
    start = count = 0
    for chunk in chunks:
        for first in range(0, chunk.shape[1], length):
            part = chunk[:, first : first + length]
            held.append(np.where((abs(part.real) < _ABSURD) & (abs(part.imag) < _ABSURD), part, 0))
            count += part.shape[1]
            if count >= 2 * length:
                joined = np.concatenate(held, axis=1)
                yield start, joined[:, : 2 * length]
                held, start, count = [joined[:, length:]], start + length, count - length
    if held:
        yield start, np.concatenate(held, axis=1)


def _strongest_offset(window: Array, length: int) -> tuple[int, float]:
    step = max(1, length // _PLACES)
    power = np.square(np.abs(window), dtype=np.float64).sum(axis=0)
    if len(power) <= length:
        return 0, float(power.sum())
    running = np.concatenate(([0], np.cumsum(power)))
    offsets = np.append(np.arange(0, len(power) - length, step), len(power) - length)
    energies = running[offsets + length] - running[offsets]
    # Many offsets hold a short burst whole, and the middle one is surest not to cut it.
    near = np.flatnonzero(energies >= energies.max() - 0.05 * np.ptp(energies))
    chosen = int(near[len(near) // 2]) if np.ptp(energies) > 0.005 * energies.max() else 0
    return int(offsets[chosen]), float(energies[chosen])
