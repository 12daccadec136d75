"""The centre of a band whose carriers are not known: the whole part of its offset.

About a wrong centre every block gains a phase, 2π times the guard's share for each spacing.
"""

import numpy as np

from ..arrays import Array
from ..sync.fourth_power import ROTATION_SLACK, find_frequency, fourth_powers, steadied

_FARTHEST = 8  # spacings by which the centre may lie from where the spectrum marks it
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


def steady_shift(cells: Array, step: float, noise: float, is_null: bool, faded_side: int) -> int:
    """Return the least shift of the centre at which (blocks, carriers) do not rotate, or else 0.

    Each bin of shift undoes `step` radians a block. A centre that `is_null` has the benefit of the
    doubt, and may be that of π/4-DQPSK. If the band's lower (-1) or upper (1) edge has faded, the
    centre is likelier toward it, and pilots are asked for the multiple of 90° too.
    """
    reach = min(max(cells.shape[1] // 12, 2), _FARTHEST)
    for shift in sorted(range(-reach, reach + 1), key=lambda one: (abs(one), -one * faded_side)):
        shifted = steadied(cells, shift * step)
        left = abs(find_frequency(fourth_powers(shifted, noise)))
        if is_null and shift == 0:
            if left < 2 * ROTATION_SLACK or left > np.pi / 4 - ROTATION_SLACK:
                break
        elif left < ROTATION_SLACK and not (faded_side and _pilots_rotate(shifted)):
            return shift
    return 0
