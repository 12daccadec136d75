"""From measured lengths to the whole numbers that a designer chose."""

import math
from dataclasses import dataclass

from .peaks import likeliest_whole
from .structure import Structure

# Two ordinary crystals differ by less than this.
_CLOCK_TOLERANCE = 110e-6
# LTE and 5G NR give a body of 2048 a prefix of 144, and lengthen one in each half millisecond so
# that the mean period is 15/14 of the body.
CELLULAR_PREFIX, CELLULAR_MEAN = 144 / 2048, 1 / 14  # of the body
_CELLULAR_PERIOD = 1 + CELLULAR_MEAN
_SHORTEST_CELLULAR = 100  # samples of a body; the narrowest cell has 128
_NARROW_ERROR = 0.025  # of the body, as a dozen carriers measure it
_ROUGH = 5e-4  # a quarter of what the longer prefixes add to the mean period


@dataclass(frozen=True)
class Numerology:
    """`irregularity` says why whole numbers do not describe the blocks, if they do not.

    The guard is `uneven` if it may differ from block to block.
    """

    body: float
    period: float
    guard_length: int
    irregularity: str | None
    uneven: bool = False


def is_cellular(body: float, period: float, body_error: float) -> bool:
    """Tell whether the lengths may be those of LTE or 5G NR."""
    slack = 3 * body_error + _ROUGH * body
    return body > _SHORTEST_CELLULAR and abs(period / _CELLULAR_PERIOD - body) < slack


def numerology_of(structure: Structure) -> Numerology:
    body, period = structure.body, structure.period
    tolerance = 4 * structure.period_error + _CLOCK_TOLERANCE * period
    whole_body = body.is_integer()
    from_whole = abs(period - round(period))
    from_cellular = abs(period - _CELLULAR_PERIOD * body)
    # Short packets that abut can mimic a slight drift, so one within a part of the guard is none.
    longest = max(len(run.starts) for run in structure.runs)
    unnoticed = min((period - body) / (3 * longest), 0.25)
    regular = whole_body and from_whole <= max(tolerance, unnoticed)
    slack = tolerance + (0 if whole_body and body % 64 == 0 else 3 * structure.body_error)
    # A narrow band shows its body poorly, but hardly has just a cell's period by chance.
    if from_whole > tolerance > abs(math.remainder(period, 128 * _CELLULAR_PERIOD)):
        slack = max(slack, _NARROW_ERROR * period)
    cellular = structure.guard == "cp" and body > _SHORTEST_CELLULAR and from_cellular <= slack
    # Where the data cannot tell, a prefix of 9/128 of the body is likelier cellular than not.
    variance = structure.period_error**2 + (_CLOCK_TOLERANCE * period / 3) ** 2
    odds = (from_whole**2 - from_cellular**2) / (2 * variance) + (3 if body % 128 == 0 else -3)
    if cellular and (not regular or odds > 0):
        if from_cellular > tolerance or not whole_body:
            body = period / _CELLULAR_PERIOD
        cause = "the prefix is uneven, as in LTE and 5G NR"
        return Numerology(body, _CELLULAR_PERIOD * body, round(CELLULAR_PREFIX * body), cause, True)
    if regular:
        guard = min(likeliest_whole(period - body, structure.period_error), round(body))
        return Numerology(body, body + guard, guard, None)
    cause = "the guard is uneven, or the sample rate is not a multiple of the block rate"
    if not whole_body:
        cause = "the sample rate is not a multiple of the carrier spacing"
    return Numerology(body, period, round(period - body), cause, whole_body)
