"""Explain a block that does not fit: by a jump of the gain, the timing or the carrier's frequency.

Each hypothesis is scored by the likelihood of the block's decisions and pilots under it.
"""

import math
from typing import NamedTuple

from ..arrays import Array
from ..compiled import step
from .block import PILOT_WEIGHT, Fit, decide, equalise, phasor, pilot_cost, power, tune
from .state import Carriers, LoopState, Record, Scratch, Window

# Nats by which a jump must be likelier than none: more than one pilot can give, and less than two.
_JUMP = 1.2 * PILOT_WEIGHT
_MARGIN = 3.0  # nats by which a hypothesis must beat a simpler one; chance does so once in 70
_LONGEST_SLIP = 4  # samples
_WIDEST_STEP, _FINEST_STEP = 1.0, 0.008  # of the frequency, in carrier spacings
# A vain search is allowed once in so many blocks, which bounds the time that noise can take.
SEARCH_INTERVAL, SAVED_SEARCHES = 32, 3
SETTLED_ALARMS = 2  # in a row: what outlasts them is no impulse


class _Hypothesis(NamedTuple):
    cost: float
    slip: int
    frequency: float
    gain: complex
    misfit: float


@step
def shows_constellation(misfit: float, now: Record, work: Scratch) -> bool:
    """Tell whether the error is under half of step²/6, which cells that lie anywhere would have.

    With 30 cells of equal weight, that is 4 standard deviations from chance.
    """
    return bool(misfit * now.cells < work.data_sinr.sum().real * now.step**2 / 12)


@step
def _cost(misfit: float, now: Record) -> float:
    """Return the negative log-likelihood of a block whose noise may have risen."""
    return float(now.cells * (math.log(misfit) if misfit > 1 else misfit - 1))


@step
def _decided(now: Record, work: Scratch, gain: complex) -> Fit:
    fit = decide(now, work, 1 / gain if power(gain) > 0 else 0j)
    return Fit(fit.gain * gain, fit.variance, fit.misfit)


@step
def _equalised(
    window: Window, slip: int, frequency: float, carriers: Carriers, state: LoopState, work: Scratch
) -> None:
    tune(state.now, frequency, work.rotation)
    equalise(window, slip, carriers, state, work)


@step
def _likeliest_gain(now: Record, work: Scratch) -> Fit:
    """Fit a gain, up to the constellation's symmetry, from the cells' power and a few phases."""
    energy = weight = 1e-30
    for k in range(len(work.equalised)):
        for d in range(work.equalised.shape[1]):
            energy += work.data_sinr[k, d].real * power(work.equalised[k, d])
            weight += work.data_sinr[k, d].real
    best, starts = Fit(1 + 0j, 0.0, math.inf), 2 * now.levels
    for start in range(starts):
        gain = math.sqrt(energy / weight) * phasor(math.pi / now.axes * start / starts)
        fit = _decided(now, work, gain)
        if fit.misfit < best.misfit:
            best = fit
    return _decided(now, work, _decided(now, work, best.gain).gain)


@step
def _better(
    best: _Hypothesis,
    slip: int,
    frequency: float,
    window: Window,
    sent: Array,
    carriers: Carriers,
    state: LoopState,
    work: Scratch,
) -> _Hypothesis:
    """Return the hypothesis of this slip and frequency if it is clearly likelier, or the `best`."""
    now = state.now
    _equalised(window, slip, frequency, carriers, state, work)
    fit = _likeliest_gain(now, work)
    # Without pilots, a step in frequency is taken to have come one block ago.
    expected = phasor((frequency - now.frequency) * now.period * now.direction)
    least, chosen = math.inf, fit.gain
    for root in range(2 * now.axes):
        gain = fit.gain * phasor(math.pi / now.axes * root)
        cost = pilot_cost(sent, carriers.pilot_places, work, gain.conjugate() * (1 / power(gain)))
        cost += 1 - (gain * expected.conjugate()).real / abs(gain)
        if cost < least:
            least, chosen = cost, gain
    cost = least + _cost(fit.misfit, now)
    if cost + _MARGIN < best.cost:
        return _Hypothesis(cost, slip, frequency, chosen, fit.misfit)
    return best


@step
def _search(
    best: _Hypothesis,
    window: Window,
    sent: Array,
    carriers: Carriers,
    state: LoopState,
    work: Scratch,
) -> _Hypothesis:
    """Try each slip, then a grid of frequencies, and then ever finer ones around the best."""
    now = state.now
    spacing = 2 * math.pi / now.size
    # A quarter of the FFT would rotate each carrier onto the constellation again.
    for size in range(1, min(_LONGEST_SLIP, now.size // 8) + 1):
        for slip in now.slip - size, now.slip + size:
            best = _better(best, slip, now.frequency, window, sent, carriers, state, work)
    # Half of this interval off, the carriers' leakage is a ninth of the constellation's step.
    interval = min(now.step / 8, 0.2)
    for index in range(1, int(_WIDEST_STEP / interval) + 1):
        for change in -index * interval, index * interval:
            frequency = now.frequency + change * spacing
            best = _better(best, now.slip, frequency, window, sent, carriers, state, work)
    while interval > 2 * _FINEST_STEP:
        interval, centre = interval / 2, best.frequency
        for frequency in centre - interval * spacing, centre + interval * spacing:
            best = _better(best, best.slip, frequency, window, sent, carriers, state, work)
    return best


@step
def recover(
    fit: Fit, window: Window, sent: Array, carriers: Carriers, state: LoopState, work: Scratch
) -> Fit:
    """Adopt the jump that explains a block, if one does, and return the block's fit anew.

    `sent` has the block's (K, pilots) values, or no rows if they are not known.
    """
    now = state.now
    cost = _cost(fit.misfit, now) + pilot_cost(sent, carriers.pilot_places, work, 1 + 0j)
    none = _Hypothesis(cost - _JUMP + _MARGIN, now.slip, now.frequency, 1 + 0j, fit.misfit)
    best = _better(none, now.slip, now.frequency, window, sent, carriers, state, work)
    # A weak signal never shows its constellation in one block, but may be as clean as before.
    usual = best.cost < none.cost and best.misfit < now.limit
    sure = usual and now.alarms >= SETTLED_ALARMS
    # The first block to misfit holds the jump itself, so that no hypothesis would suit it.
    # If only the pilots are wrong, a rotation may mend them by chance, so slips are tried too.
    search = (fit.misfit < now.limit or (now.alarms > 0 and not usual)) and now.searches >= 1
    if search:
        best = _search(best, window, sent, carriers, state, work)
    if best.cost < none.cost and (sure or shows_constellation(best.misfit, now, work)):
        now.phase += math.atan2(best.gain.imag, best.gain.real)
        now.level *= abs(best.gain)
        now.slip, now.frequency, now.tuned = best.slip, best.frequency, best.frequency
    elif search:
        now.searches -= 1
    _equalised(window, now.slip, now.tuned, carriers, state, work)
    return _decided(now, work, 1 + 0j)


@step
def discount(fit: Fit, now: Record, work: Scratch) -> tuple[float, float]:
    """Fill `own_sinr` for a block above the limit, from its own errors.

    Return how far it may teach the loops, and the factor on its errors that keeps the noise's
    estimate from rising by more than half of the usual in it.
    """
    sinr = work.own_sinr
    clear, excess, total = shows_constellation(fit.misfit, now, work), now.limit / fit.misfit, 0.0
    # Decisions hide most of the error of cells that lie anywhere.
    common = fit.misfit if clear else fit.misfit / excess
    for k in range(len(sinr)):
        for d in range(sinr.shape[1]):
            error = work.data_sinr[k, d].real * power(work.equalised[k, d] - work.decided[k, d])
            sinr[k, d] = work.sinr[k, d] / max(common, error)
            total += error
    if clear and now.alarms > SETTLED_ALARMS:
        return 1.0, 1.0
    return excess**2, min(1.5 * now.cells / total, 1.0)
