"""Blank noise impulses: short runs of samples far above the level on both of their sides.

A CUSUM of each sample's log-likelihood ratio finds a run. A burst's start or a step in gain is no
impulse, since the level stays up after it.
"""

import math

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..waveform import Waveform

CHUNK = 16  # samples whose power is screened together
_RECENT, _SIDE = 8, 16  # chunks behind the screen's level, and behind each side's
# Times the recent level. The least run that counts takes one of two chunks this high.
_SCREEN = 2.0
_LONGEST = 128  # samples; three impulses of 40 may run together
_FLANK = 24  # samples beside a run, which show a level that is still falling
# A rise of so many times from flank to flank, which chance gives once in 1,000, is a burst's start.
# Its power may overshoot this much.
_RISE, _OVERSHOOT = 4.0, 4.0
_DROP = 5.0  # from a long run's end to its flank: halfway in dB from a slow decay's to an impulse's
_RATIO = 11.0  # the power under the weakest impulse that is sought, 10 dB above the signal
_SLOPE, _COST = 1 - 1 / _RATIO, math.log(_RATIO)  # a sample's ratio is slope * power - cost
# Independent Gaussian samples gain so many nats once in exp(20). Echoes correlate them, and two
# equal paths halve the exponent at worst.
_EVIDENCE = 20.0
_QUARTILE = 0.8  # the lower one of a chunk's power, against the mean
HISTORY = (_SIDE + 1) * CHUNK
"""The samples before a chunk on which its fate depends."""


@compiled
def _powers(samples: Array) -> Array:
    return samples.real**2 + samples.imag**2


@compiled
def _wide_energy(run: Array) -> float:
    """Return the energy that is not foretold by each sample's predecessor.

    A narrow station that swells for a moment has none, and is better left to the notch.
    """
    energy, product = _powers(run).sum(), np.complex128((run[1:] * run[:-1].conjugate()).sum())
    return energy - abs(product) ** 2 / energy


@compiled
def chunk_powers(values: Array, powers: Array, width: int) -> None:
    """Take `values` with I and Q interleaved, and `width` of them in a chunk."""
    for chunk in range(len(powers)):
        total = np.float32(0)
        # With a constant width the outer loop would be vectorised, which is five times as slow.
        for index in range(np.uint64(width * chunk), np.uint64(width * (chunk + 1))):
            total += values[index] * values[index]
        powers[chunk] = total * np.float32(2 / width)


@compiled
def _quantile(powers: Array, share: float) -> float:
    best = np.float32(0)
    for power in powers:  # counting is faster than sorting so few
        below = 0
        for index in range(len(powers)):
            below += powers[index] < power
        best = max(best, power if below <= share * len(powers) else best)
    return float(best)


@compiled
def _find_run(row: Array, first: int, level: float, evidence: float) -> tuple[int, int]:
    """Return the first run that begins in the two chunks from `first`, or else an empty one."""
    score, begin, end = 0.0, first, first
    for index in range(first, min(first + 3 * CHUNK + _LONGEST, len(row))):
        score += _SLOPE * (row[index].real ** 2 + row[index].imag ** 2) / level - _COST
        if score >= evidence:
            score, end = evidence, index + 1
        elif score <= 0:
            if end > begin or index >= first + 2 * CHUNK:
                break
            score, begin = 0.0, index + 1
    return begin, end if begin < end <= begin + _LONGEST else begin


@compiled
def _stands_out(
    row: Array, begin: int, end: int, level: float, padding: int, evidence: float
) -> bool:
    """Tell whether a run is far above its flanks too, and ends abruptly, unlike a gain."""
    reach = _FLANK + padding
    middle = 1 - _FLANK / 2 / reach  # the median of what is not padding; ln 2 of the mean
    before = _quantile(_powers(row[begin - reach : begin]), middle) / math.log(2)
    after = _quantile(_powers(row[end : end + reach]), middle) / math.log(2)
    level = max(level, before, after * (_OVERSHOOT if after > _RISE * before else 1.0))
    if end - begin > 2 * _FLANK and _powers(row[end - _FLANK : end]).mean() < _DROP * level:
        return False
    ratio = _SLOPE * _wide_energy(row[begin - 1 : end + 1]) / level - _COST * (end - begin)
    return ratio > evidence


@compiled
def _blank(row: Array, width: int, ended: bool, shape: tuple[float, int, float]) -> tuple[int, int]:
    duty, padding, evidence = shape
    values, powers = row.view(np.float32), np.empty(len(row) // CHUNK, np.float32)
    chunk_powers(values, powers, width)
    screen, blanked = np.float32(_SCREEN / duty / _RECENT), 0
    for chunk in range(HISTORY // CHUNK, len(powers)):
        recent = np.float32(0)
        for back in range(_RECENT):
            recent += powers[np.uint64(chunk - _RECENT + back)]
        if powers[chunk] <= screen * recent:
            continue
        if chunk + _SIDE >= len(powers) and not ended:
            return chunk * CHUNK, blanked
        # What lies ahead holds this impulse and maybe others, hence the low quantile there.
        before = _quantile(powers[chunk - _SIDE : chunk], 1 - duty / 2)
        after = _quantile(powers[chunk + 1 : chunk + 1 + _SIDE], 1 - 0.75 * duty) / _QUARTILE
        level = max(before, after, 1e-30)
        begin, end = _find_run(row, (chunk - 1) * CHUNK, level, evidence)
        if end > begin and _stands_out(row, begin, end, level, padding, evidence):
            row[begin:end], blanked = 0, blanked + end - begin
            low, high = begin // CHUNK, end // CHUNK + 1
            chunk_powers(values[2 * CHUNK * low :], powers[low:high], width)
    return len(powers) * CHUNK, blanked


class Blanker:
    """Zeroes the impulses in one antenna's samples."""

    def __init__(self, waveform: Waveform) -> None:
        size, padding = waveform.fft_size, waveform.guard_length * (waveform.guard == "zp")
        # Null carriers make neighbouring samples alike, so each tells less.
        evidence = _EVIDENCE * size / len(waveform.used_carriers)
        self._shape = size / (size + padding), min(padding, 2 * _FLANK), evidence

    def blank(self, row: Array, ended: bool) -> tuple[int, int]:
        """Work in place on all but the first `HISTORY` of contiguous samples.

        Return how many more it has dealt with, and how many it has zeroed. It stops at a suspect
        whose sequel has not come, unless the stream has `ended`. The last chunk may yet be zeroed.
        """
        stop, blanked = _blank(row, 2 * CHUNK, ended, self._shape)
        return max(stop - HISTORY, 0), blanked
