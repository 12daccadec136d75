"""Block by block, whether the signal is there at a known timing.

A burst's start and end, and a jump of its timing, all show as a change in how well the guard fits.
That share does not depend on the signal's level, so fading and gain steps do not disturb it.
"""

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..waveform import Waveform
from .timing import Timing

_SURE_END = 12.0  # nats by which the blocks after an end must be likelier without the signal
_SPAN = 16  # cells in the two blocks over which a level is measured
# From two blocks to the next two. Chance seldom makes the first step, a signal at 0 dB always does,
# and an amplifier that warms up makes less than the second.
LEAST_STEP, _SURE_STEP = 1.9, 5.0
_RISE_MARGIN = 1.25  # a burst that is not so much stronger does not show through this one
_QUIET_BLOCKS = 4  # that it takes at least, so that one spoiled block does not end a burst


@compiled
def _shares(
    samples: Array, size: int, guard: int, prefixed: bool, delay: int, phase: float
) -> Array:
    period = size + guard
    shares = np.zeros((samples.shape[1] - delay) // period)
    undo = np.exp(-1j * phase)
    for block in range(len(shares)):
        explained, power = 0j, 1e-300
        for row in samples:
            part = row[block * period + delay :][:period]
            mean = 0j
            for value in part:
                mean += value
            mean /= period
            for place in range(guard):
                early, late = part[place] - mean, part[size + place] - mean
                if prefixed:
                    explained += late * early.conjugate() * undo
                    power += (early.real**2 + early.imag**2 + late.real**2 + late.imag**2) / 2
                else:
                    explained -= late.real**2 + late.imag**2
            if not prefixed:
                for value in part[:size]:
                    level = ((value - mean).real ** 2 + (value - mean).imag ** 2) * guard / size
                    explained += level
                    power += level
        shares[block] = max(explained.real / power, -1.0)
    return shares


def guard_shares(samples: Array, waveform: Waveform, timing: Timing) -> Array:
    """Return the share of each block's power that its guard explains: 0 on average without signal.

    Sample 0 starts a block. The samples must reach one guard beyond the last block.
    """
    size, guard, phase = waveform.fft_size, waveform.guard_length, 2 * np.pi * timing.cfo
    shares = _shares(
        samples, size, guard, waveform.guard == "cp", round(timing.median_delay), phase
    )
    return shares[: (samples.shape[1] - guard) // waveform.block_length]


def blocks_before_start(shares: Array, usual: float) -> int:
    """Return how many blocks come before a signal of the `usual` share that lasts to the end."""
    return int(np.cumsum(np.append(0, shares - usual / 2)).argmin())


def blocks_before_end(shares: Array, usual: float, guard_samples: int) -> int:
    """Return how many blocks come before the signal ends. `guard_samples` counts all antennas."""
    evidence = np.cumsum(np.append(0, shares - usual / 2))
    # Without signal, a share has a variance of at most 1/guard_samples.
    margin = max((_QUIET_BLOCKS - 0.5) * usual / 2, _SURE_END / (guard_samples * max(usual, 1e-3)))
    fallen = np.flatnonzero(np.maximum.accumulate(evidence) - evidence > margin)
    return int(evidence[: fallen[0]].argmax()) if len(fallen) else len(shares)


@compiled
def _levels(samples: Array, cell: int) -> Array:
    """Return the variance over the `_SPAN` cells before each boundary, or as many as there are."""
    cells = samples.shape[1] // cell
    levels = np.full(cells + 1, 1e-300)
    for row in samples:
        sums, energy = np.zeros(cells + 1, np.complex128), np.zeros(cells + 1)
        for index in range(cells):
            real = imaginary = square = 0.0
            for place in range(index * cell, (index + 1) * cell):
                x, y = (
                    float(row[np.uint64(place)].real),
                    float(row[np.uint64(place)].imag),
                )
                real, imaginary, square = real + x, imaginary + y, square + x * x + y * y
            sums[index + 1], energy[index + 1] = (
                sums[index] + complex(real, imaginary),
                energy[index] + square,
            )
            first = max(index + 1 - _SPAN, 0)
            spur, count = sums[index + 1] - sums[first], (index + 1 - first) * cell
            own = energy[index + 1] - energy[first] - (spur.real**2 + spur.imag**2) / count
            levels[index + 1] += max(own, 0) / count
    return levels


@compiled
def _edge(levels: Array, boundary: int) -> int:
    """Return the cell at which a step near this boundary is halfway."""
    before, after = levels[boundary], levels[boundary + _SPAN]
    for stop in range(max(boundary, _SPAN), boundary + _SPAN + 1):
        if (levels[stop] - (before + after) / 2) * (after - before) >= 0:
            return max(stop - _SPAN // 2, boundary - _SPAN // 4) if stop > _SPAN else boundary
    return boundary


@compiled
def steady_stretch(samples: Array, period: int, searched: int, least: float) -> tuple[int, int]:
    """Return the edges of the stretch from the steepest rise of power in the `searched` samples.

    It begins at 0 if none is the `least` that counts. It ends at the next step of the power,
    down or up. A level that only settles does not end it.
    """
    cell = max(period // (_SPAN // 2), 1)
    levels = _levels(samples, cell)
    steps = levels[_SPAN:] / levels[: max(len(levels) - _SPAN, 0)]
    first, rise = 0, least
    for boundary in range(_SPAN // 4, min(searched // cell - _SPAN, len(steps))):
        if steps[boundary] > rise:
            first, rise = boundary, steps[boundary]
    begin = _edge(levels, first) if first else 0
    # The higher a burst rises, the more its level may settle, and the deeper it falls at its end.
    fall = max(rise ** (1 / 3), LEAST_STEP)
    jump = _RISE_MARGIN * min(fall, _SURE_STEP)
    for boundary in range(begin + _SPAN, len(steps)):
        if not 1 / fall < steps[boundary] < jump:
            sizes = np.abs(np.log(steps[boundary : boundary + _SPAN]))
            return begin * cell, _edge(levels, boundary + sizes.argmax()) * cell
    return begin * cell, samples.shape[1]
