"""The exact period of the blocks, and the pattern of their prefixes, from the cells themselves."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..dsp.combining import combined
from ..dsp.hold import SampleHold
from ..sync.clock import CRYSTAL_ERROR, fine_drift
from ..sync.fourth_power import alignment, fourth_powers
from ..sync.symbol_clock import Layout, SymbolClock
from .numerology import CELLULAR_MEAN, CELLULAR_PREFIX
from .peaks import likeliest_whole

_CELLULAR_PATTERNS = 7, 14, 28, 56  # blocks in half a millisecond, at spacings of 15 to 120 kHz
_LONGEST_PATTERN = 16  # of any other system
_WHOLE = 0.15  # samples by which a pattern's longer prefix may miss a whole number
_ROUGH_SHARE, _ROUGH_SAMPLES = 0.02, 1.5  # of the guard, and more, that the analysis may be off
_BETTER = 0.02  # the share by which a less regular period must align the blocks better


def patterns(layout: Layout, usual: float = math.inf) -> Iterator[Layout]:
    """Yield layouts of the same mean period in which one prefix of several is longer.

    `usual` is the length that most prefixes seem to have.
    """
    size, mean = layout.size, layout.period - layout.size
    # Cellular systems keep their shares of the body at any sample rate.
    if abs(mean / size - CELLULAR_MEAN) < 2 * CRYSTAL_ERROR:
        short, spare = size * CELLULAR_PREFIX, size * (CELLULAR_MEAN - CELLULAR_PREFIX)
        for count in _CELLULAR_PATTERNS:
            yield layout.with_guards(round(short + count * spare, 9), *[short] * (count - 1))
        return
    short = min(math.floor(mean), round(min(usual, mean)))
    for count in range(2, _LONGEST_PATTERN + 1):
        extra = count * (mean - short)
        if short >= 1 and extra > 0.5 and abs(math.remainder(extra, 1)) < _WHOLE:
            yield layout.with_guards(short + round(extra), *[short] * (count - 1))


def likely_clocks(
    hold: SampleHold, clock: SymbolClock, count: int, noise: float
) -> list[SymbolClock]:
    """Return the clock whose period and pattern align the blocks best, and then a regular one."""
    layout, band = clock.layout, clock.layout.band
    fourth = fourth_powers(combined(clock.spectra(hold, count, band)), noise)
    mean = layout.period - layout.size
    reach = min(_ROUGH_SHARE * mean + _ROUGH_SAMPLES, mean / 2)
    mean += fine_drift(fourth, band, layout.size, reach)
    regular = layout.with_guards(likeliest_whole(mean, CRYSTAL_ERROR * layout.period / 3))
    rivals = [regular, layout, layout.with_guards(mean), *patterns(layout, mean)]
    best, most, clocks = regular, -np.inf, {}
    for other in dict.fromkeys(rivals):
        time = clock.time + (clock.period - other.period) * count / 2
        trial = replace(clock, layout=other, time=time, period=other.period)
        clocks[other] = trial = trial.aligned(clock.recut(fourth, band, trial), band, count / 2)
        score = alignment(clock.recut(fourth, band, trial))
        if other is regular or score > most + _BETTER * abs(most):
            best, most = other, score
    return [clocks[one] for one in dict.fromkeys([best, regular])]
