"""Each carrier's response up to 90°, and its variance, while no cell's kind is known."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...sync.fourth_power import filled_cells, fourth_powers, steadied
from ...waveform import MODULATIONS
from ..alphabet.carriers import carrier_responses

_MOST_SEARCHED = 1 << 12  # cells; more settle their moments, and a search of them would be slow
# Over a response's power: the most variance that its phase has, what a QAM's levels add to that of
# one cell, and the least.
_MOST_SCATTER, _LEVEL_SCATTER, _LEAST_ERROR = 0.1, 0.02, 1e-3


def _with_own_phases(
    spectra: Array, noise: float, frequency: float, order: int
) -> tuple[Array, Array, Array]:
    """Return the powers of this `order` without each block's phase, their weights, and the levels.

    A block counts by how well it agrees with the others, so a few of PSK outweigh many of a QAM.
    """
    filled, levels = filled_cells(spectra, noise)
    powers = np.abs(spectra) ** 2 * filled
    raised = np.exp(1j * order * np.angle(spectra)).astype(np.complex64) * filled
    trust = (levels / (levels + order**2 * noise)).astype(np.float32)
    gram = (raised * trust) @ raised.conj().T
    np.fill_diagonal(gram, 0)
    factors = np.linalg.eigh(gram)[1][:, -1]
    for _ in range(3):
        terms = raised * factors.conj()[:, None]
        others = terms.sum(axis=0) - terms
        others *= trust / (np.abs(others) + 1e-9)
        agreement = (raised * others.conj()).sum(axis=1) / ((filled * trust).sum(axis=1) + 2)
        factors = agreement / (1 + _LEVEL_SCATTER - np.abs(agreement) ** 2)
    weights = np.abs(factors) ** 2 + 1e-12
    terms = raised * (factors.conj() * np.abs(factors))[:, None]
    # The response is wanted at the phase of the first block that counts.
    first = np.argmax(weights > 0.3 * weights.max())
    terms *= np.exp(1j * (np.angle(factors[first]) - order * frequency * first))
    # A block may be louder than the rest, as one with few carriers often is.
    for _ in range(2):
        gains = (powers / levels).sum(axis=1) / (filled.sum(axis=1) + 1e-9) + 1e-9
        levels = (weights / gains) @ powers / (weights @ filled + 1e-20) + 1e-20
    return terms, weights[:, None] * filled, levels


def _from_moments(
    terms: Array, weights: Array, levels: Array, noise: float, order: int = 4
) -> tuple[Array, Array]:
    total = terms.sum(axis=0)
    across = np.sum((terms * np.exp(-1j * np.angle(total))).imag ** 2, axis=0)
    looks = weights.sum(axis=0) ** 2 / (np.sum(weights**2, axis=0) + 1e-30) + 1e-9
    scatter = np.minimum(across / (order**2 * np.abs(total) ** 2 + 1e-20), _MOST_SCATTER)
    errors = levels * (2 * scatter + _LEVEL_SCATTER / looks + _LEAST_ERROR) + noise / looks
    # The mean fourth power of a QAM is negative.
    return np.sqrt(levels) * np.exp(1j * np.angle(-total if order == 4 else total) / order), errors


def starting_points(
    spectra: Array, noise: float, frequency: float, symmetry: int
) -> Iterator[tuple[Array, Array]]:
    """Yield the cheapest first, for (blocks, carriers) that gain about `frequency` radians each."""
    yield _from_moments(*_with_own_phases(spectra, noise, frequency, symmetry), noise, symmetry)
    if symmetry == 8:
        return
    steady = steadied(spectra, frequency)
    yield _from_moments(fourth_powers(steady, noise), *filled_cells(spectra, noise), noise)
    for name in ("16qam", "64qam") if spectra.size <= _MOST_SEARCHED else ():
        responses, errors = carrier_responses(steady[:, None], noise, MODULATIONS[name], 1)
        yield responses[:, 0, 0], errors
