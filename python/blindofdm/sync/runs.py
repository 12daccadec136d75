"""Cut samples into runs of blocks that keep one symbol period and phase.

Every place is scored as the start of a block, by its guard. Dynamic programming then finds the
best chains of places a period apart, so bursts may abut and blocks within one may be empty.
"""

import math

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from .symbol_clock import Layout

# In nats. Noise scores one for each block, on average.
_BLOCK_PRICE, _SLIP_PRICE, _RUN_PRICE = 1.5, 7.0, 14.0
# A run costs less where the power rises so many times from one block to the next. Else a chain
# would rather cross the silence between two packets, and break within one.
_RISE, _ONSET_PRICE = 10.0, 2.0
# More independent samples, or a closer match, would let echoes outbid the price of a run.
_MOST_LOOKS, _BEST_MATCH = 12, 0.95
_PLACES_IN_GUARD = 8
_SCRAP, _BRIDGED, _LONG = 4, 16, 100  # blocks
_IDLE = -2  # in place of a slip: the run begins here


@compiled
def _scores(
    samples: Array, size: int, guard: int, prefixed: bool, step: float, looks: float
) -> tuple[Array, Array]:
    """Return the log-likelihood ratio and the power of a block at every multiple of `step`."""
    count = max(int((samples.shape[1] - size - guard) / step), 0)
    product, power = np.zeros(count, np.complex128), np.full(count, 1e-30)
    for row in samples:
        # The sums slide in double precision, so that a loud burst leaves no trace in a quiet gap.
        cross, early, late, ahead, behind, done = 0j, 0j, 0j, 0.0, 0.0, -guard
        for place in range(count):
            start = int(place * step + 0.5)
            for index in range(done, start):
                a, b = complex(row[index + guard]), complex(row[index + guard + size])
                c, d = 0j, 0j
                if index >= 0:
                    c, d = complex(row[index]), complex(row[index + size])
                cross += b * a.conjugate() - d * c.conjugate()
                early, late = early + (a - c), late + (b - d)
                ahead += a.real**2 + a.imag**2 - c.real**2 - c.imag**2
                behind += b.real**2 + b.imag**2 - d.real**2 - d.imag**2
            done = start
            # Each window loses its own mean: a DC spur matches everywhere, even while it moves.
            first = ahead - (early.real**2 + early.imag**2) / guard
            second = behind - (late.real**2 + late.imag**2) / guard
            product[place] += (
                cross - late * early.conjugate() / guard if prefixed else first - second
            )
            power[place] += (first + second) / 2 if prefixed else first + second
    scores, floor = np.empty(count), 1e-9 * power.max() if count else 0.0
    for place in range(count):
        match = product[place] / (abs(power[place]) + floor)
        share = match.real**2 + match.imag**2 if prefixed else max(match.real, 0) ** 2
        scores[place] = -looks * math.log(1 - min(share, _BEST_MATCH)) - _BLOCK_PRICE
    return scores, power


@compiled
def _chains(scores: Array, powers: Array, period: int, overlap: int) -> tuple[Array, Array]:
    """Return the best chains' places, from the last back, and which of them begin a run."""
    totals, slips = np.empty(len(scores)), np.empty(len(scores), np.int8)
    best = np.full(len(scores), -1)  # the best place at which to end, up to each
    for place in range(len(scores)):
        before = best[place - period + overlap] if place >= period - overlap else -1
        rises = place < period or powers[place] > _RISE * powers[place - period]
        total, slip = -(_ONSET_PRICE if rises else _RUN_PRICE), _IDLE
        total += totals[before] if before >= 0 else 0.0
        for step in (0, -1, 1):
            last = place - period + step
            if last >= 0 and totals[last] - _SLIP_PRICE * abs(step) > total:
                total, slip = totals[last] - _SLIP_PRICE * abs(step), step
        totals[place], slips[place] = total + scores[place], slip
        rival = best[place - 1] if place else -1
        best[place] = place if totals[place] > (totals[rival] if rival >= 0 else 0) else rival
    places, place = [], best[-1] if len(best) else -1
    while place >= 0:
        places.append(place)
        if slips[place] != _IDLE:
            place += slips[place] - period
        else:
            place = best[place - period + overlap] if place >= period - overlap else -1
    found = np.array(places, np.int64)
    return found, slips[found] == _IDLE


def find_chains(
    samples: Array, size: int, period: float, guard: int, share: float, prefixed: bool = True
) -> list[Array]:
    """Return, for each chain in (antennas, time) samples, roughly where each of its blocks starts.

    The signal fills this `share` of the band.
    """
    places = _places(period, guard)
    step, independent = period / places, (guard * share - 1) * len(samples)
    looks = min(max(independent - 1, 2), _MOST_LOOKS) * (1 if prefixed else 0.5)
    scored = _scores(samples, size, guard, prefixed, step, float(looks))
    found, begins = (array[::-1] for array in _chains(*scored, places, int(guard / 2 / step)))
    return np.split(found * step, np.flatnonzero(begins))[1:]


def _places(period: float, guard: int) -> int:
    return math.ceil(period / max(guard / _PLACES_IN_GUARD, 1))


def find_runs(samples: Array, layout: Layout, uneven: bool, goes_on: bool = False) -> list[Array]:
    """Do as `find_chains`, but take those that are nearly in step for one.

    `uneven` prefixes put them further out of step. With `goes_on`, the first continues a signal.
    """
    guard, share, runs = layout.guard, len(layout.band) / layout.size, list[Array]()
    step, prefixed = layout.period / _places(layout.period, guard), layout.waveform.guard == "cp"
    for run in find_chains(samples, layout.size, layout.period, guard, share, prefixed):
        apart = run[0] - runs[-1][-1] if runs else math.inf
        abuts = apart < 1.5 * layout.period
        slack = guard / 2 + step if uneven else guard / 3 if abuts else step / 2
        # The best place flits between a signal's paths. Packets that near are two, but a long
        # signal is one, and a scrap is part of its neighbour.
        lengths = (len(runs[-1]), len(run)) if abuts else ()
        if abuts and (sum(lengths) > _LONG or min(lengths) <= _SCRAP or (goes_on and not runs[1:])):
            slack = 0.8 * guard
        if apart < _BRIDGED * layout.period and abs(math.remainder(apart, layout.period)) < slack:
            between = np.linspace(runs[-1][-1], run[0], round(apart / layout.period) + 1)
            run = np.r_[runs.pop(), between[1:-1], run]
        runs.append(run)
    return runs
