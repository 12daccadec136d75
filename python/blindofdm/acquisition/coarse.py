"""The coarse check: what a signal's carriers show before any channel is known.

The product of neighbouring blocks loses the channel. It keeps the pilots' pattern, and in its m-th
power the phase slope of a sample clock that is off.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import Array
from ..compiled import compiled
from ..sync.cfo import CfoEstimate
from ..sync.clock import find_drift
from ..waveform.cells import CellModel
from ..waveform.framing import carrier_powers
from .blocks import Blocks

# Spacings by which the null carriers can mislead: a fade may widen them, and a notch pass for them.
_REACH, _NOTCHED_REACH = 8, 128
_FALSE_MATCH = 1e-4  # the chance that random data passes for the pilots
# Pilots are absent only if they should have scored this many times the threshold.
_EXPECTED_MARGIN = 1.7
_NARROW = 0.25  # the median carrier against the mean: echoes seldom take it so low, a station does
# Of the power: a change of the carriers' magnitudes at which one channel no longer fits the blocks.
_FAST_CHANGE = 0.03
_FEWEST_BLOCKS = 8  # that show either
_SAME_FRACTION = 0.2  # spacings


class Pilots(Enum):
    SEEN = auto()
    MIRRORED = auto()
    """They are there, with I and Q swapped."""
    ABSENT = auto()
    """Their carriers are clear and hold something else, or the signal is far too narrow."""
    UNSURE = auto()


@dataclass(frozen=True)
class CoarseCheck:
    """Of these `blocks`. Where the pilots are seen, they give the first block's `frame_position`
    and settle the whole part of the `offset`. `drift` is the delay gained in a block, in samples.
    """

    blocks: Blocks
    offset: CfoEstimate
    pilots: Pilots = Pilots.UNSURE
    frame_position: int | None = None
    drift: float = 0.0
    fading: bool = False


@lru_cache(maxsize=8)
def _step_patterns(cells: CellModel, count: int) -> Array:
    """Return each pilot times its next value, as (pilots, `count` blocks, first one's position)."""
    steps = np.sum(np.roll(cells.known, -1, axis=0) * cells.known, axis=1).T
    steps /= np.sqrt(np.mean(steps**2, axis=1, keepdims=True) + 1e-30)
    return steps.take(
        np.arange(count)[:, None] + np.arange(cells.frame_blocks), axis=1, mode="wrap"
    )


def _pilot_scores(steps: Array, cells: CellModel) -> Array:
    """Return how well (pilots, candidates, blocks) steps match, by candidate and frame position.

    Each pilot adds 1 by chance, and at most the number of blocks.
    """
    parts = np.concatenate([steps.real, steps.imag], axis=1)
    matches = (parts @ _step_patterns(cells, steps.shape[2])) ** 2
    energy = (steps.real**2 + steps.imag**2).sum(axis=2, keepdims=True) + 1e-30
    return (sum(np.split(matches, 2, axis=1)) / energy).sum(axis=0)


@compiled
def _changes(spectra: Array) -> tuple[float, float, float]:
    """Return the magnitudes' squared change between the ends and side by side, and the power."""
    blocks, antennas, carriers = spectra.shape
    pairs = blocks // 8
    # The even and the odd blocks of the first and the last quarter.
    sums, power = np.zeros((2, 2, carriers)), 0.0
    for block in range(blocks):
        end, half = int(block >= blocks - 2 * pairs), block % 2
        counts = end or block < 2 * pairs
        for j in range(antennas):
            for d in range(carriers):
                level = (
                    float(spectra[block, j, d].real) ** 2 + float(spectra[block, j, d].imag) ** 2
                )
                sums[end, (half + end * blocks) % 2, d] += counts * level
                power += level
    sizes = np.sqrt(sums / (pairs * antennas))
    apart = beside = 0.0
    for side in range(2):
        for d in range(carriers):
            apart += (sizes[1, side, d] - sizes[0, side, d]) ** 2
            beside += (sizes[side, 1, d] - sizes[side, 0, d]) ** 2
    return apart / (2 * carriers), beside / (2 * carriers), power / spectra.size


def is_fading(spectra: Array) -> bool:
    """Tell whether (blocks, J, carriers) spectra differ more between the ends than side by side."""
    apart, beside, power = _changes(np.ascontiguousarray(spectra, np.complex64))
    return apart - beside > _FAST_CHANGE * power + beside / 2


def _find_pilots(
    check: CoarseCheck, spectra: Array, cells: CellModel, notched: bool
) -> CoarseCheck:
    """Look for the pilots in the spectra of all bins, at each whole offset and mirrored."""
    blocks, offset, waveform = check.blocks, check.offset, cells.waveform
    size, places = waveform.fft_size, waveform.pilot_positions
    used = waveform.used_carriers + size // 2
    rivals = [round(rival - offset.offset) for rival in offset.rivals]
    reach = min(_NOTCHED_REACH if notched else _REACH, (size - 1) // 2)
    shifts = np.unique([*range(-reach, reach + 1), *rivals])
    bins = (np.stack([used[places], used[::-1][places]])[:, None] + shifts[:, None]) % size
    steps = (spectra[1:] * spectra[:-1].conj()).sum(axis=1).T[bins.reshape(-1, len(places)).T]
    scores = _pilot_scores(steps, cells).reshape(2, len(shifts), -1)
    mirrored, shift, frame_position = np.unravel_index(scores.argmax(), scores.shape)
    threshold = special.gammainccinv(len(places), _FALSE_MATCH / scores.size)
    if scores.max() >= threshold:
        if mirrored:
            return replace(check, pilots=Pilots.MIRRORED)
        settled = math.remainder(offset.offset + shifts[shift], size)
        found = replace(offset, offset=settled, rivals=())
        return CoarseCheck(blocks, found, Pilots.SEEN, int(frame_position))

    levels = carrier_powers(spectra)[used]
    clarity = 1 - blocks.noise_variance / (levels[places] + 1e-30)
    expected = steps.shape[2] * np.sum(clarity.clip(0) ** 2) / waveform.transmitters
    # A rival at another fraction, as padding may leave, would hide them too.
    whole = all(abs(r - offset.offset - n) < _SAME_FRACTION for r, n in zip(offset.rivals, rivals))
    narrow = np.median(levels) < _NARROW * levels.mean()
    absent = narrow or (whole and expected > _EXPECTED_MARGIN * threshold)
    return replace(check, pilots=Pilots.ABSENT) if absent else check


def coarse_check(
    blocks: Blocks, offset: CfoEstimate, cells: CellModel | None, notched: bool = False
) -> CoarseCheck:
    """Look at blocks whose rough `offset` is known, and for the pilots of any `cells`.

    Spread symbols show nothing.
    """
    waveform, size, check = blocks.waveform, blocks.waveform.fft_size, CoarseCheck(blocks, offset)
    if waveform.precoder != "ofdm" or blocks.count < _FEWEST_BLOCKS:
        return check
    spectra = blocks.spectra(offset.offset, carriers=np.arange(size) - size // 2)
    if cells:
        check = _find_pilots(check, spectra, cells, notched)
    if check.pilots is Pilots.ABSENT or check.pilots is Pilots.MIRRORED:
        return check
    shift = round(check.offset.offset - offset.offset) + size // 2
    data = spectra.take(waveform.data_carriers + shift, axis=-1, mode="wrap")
    return replace(check, drift=find_drift(data, waveform), fading=is_fading(data))
