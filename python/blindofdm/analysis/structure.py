"""What a search finds: a body and a guard that repeat."""

import math
from dataclasses import dataclass

from ..arrays import Array

# Fewer independent samples in a body than this, and one pulse of a single carrier fits as well.
MIN_CARRIERS = 5
# -ln of the chance of a false alarm in one search. A recording gets a few hundred searches.
MIN_EVIDENCE = 18


@dataclass(frozen=True)
class GuardRun:
    """Where the guards of one transmission start, and its carrier offset in spacings, modulo 1."""

    starts: Array
    offset: float


@dataclass(frozen=True)
class Structure:
    """Lengths are in samples and need not be whole. Each error is a standard deviation.

    `lag_profile` is the statistic whose peak is at the length of the body.
    """

    guard: str
    body: float
    body_error: float
    period: float
    period_error: float
    offset: float
    runs: list[GuardRun]
    evidence: float
    lag_profile: Array

    @property
    def blocks(self) -> int:
        return sum(len(run.starts) for run in self.runs)


def wrapped(cycles: float) -> float:
    """Return `cycles` modulo 1, between -0.5 and 0.5."""
    return cycles - math.floor(cycles + 0.5)
