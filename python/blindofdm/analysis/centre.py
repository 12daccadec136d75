"""The centre of a band whose carriers are not known: the whole part of its offset.

About a wrong centre every block gains a phase, 2π times the guard's share for each spacing.
"""

import numpy as np

from ..arrays import Array
from ..sync.fourth_power import ROTATION_SLACK, find_frequency, fourth_powers, steadied

_STEADY = 3.5  # deviations, which one data carrier in 200,000 passes
_FEWEST_PILOTS, _AGREEMENT = (
    4,
    0.8,
)  # more carriers than a tone or a spur holds, and their coherence


def _pilots_rotate(cells: Array) -> bool:
    """Tell whether several carriers repeat from block to block, but all clearly rotated."""
    steps = cells[1:] * cells[:-1].conj()
    lines = steps.sum(axis=0) / np.sqrt(np.sum(np.abs(steps) ** 2, axis=0) + 1e-30)
    lines = lines[np.abs(lines) > _STEADY]
    agree = len(lines) >= _FEWEST_PILOTS and abs(lines.sum()) > _AGREEMENT * np.abs(lines).sum()
    return bool(agree and abs(np.angle(lines.sum())) > 1.5 * ROTATION_SLACK)


def is_steady(cells: Array, noise: float, frequency: float, is_null: bool, faded: bool) -> bool:
    """Tell whether (blocks, carriers) may gain `frequency` radians each, as a centre would have it.

    A null has the benefit of the doubt, and may be that of π/4-DQPSK. If an edge has `faded`, the
    band's middle says little, and pilots are asked for the multiple of 90° too.
    """
    cells = steadied(cells, frequency)
    left = abs(find_frequency(fourth_powers(cells, noise)))
    if is_null:
        return left < 2 * ROTATION_SLACK or left > np.pi / 4 - ROTATION_SLACK
    return left < ROTATION_SLACK and not (faded and _pilots_rotate(cells))
