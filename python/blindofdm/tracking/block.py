"""One block, from its samples to its decisions and how well they fit."""

import math
from typing import NamedTuple

from ..arrays import Array
from ..compiled import inlined, step
from ..dsp.fourier import transform
from ..dsp.lanes import (
    LANES,
    filled,
    floor,
    if_below,
    load,
    maximum,
    minimum,
    store,
    swapped,
    times,
    times_conjugate,
    total,
)
from .state import Carriers, LoopState, Record, Scratch, Window

# A pilot counts for so many nats at most, since a tone or a fade may have spoiled it. Its channel
# is only interpolated, which limits its SINR.
PILOT_WEIGHT, _PILOT_SINR = 10.0, 30.0
_SILENCE = 1e-6  # of the predicted power


class Fit(NamedTuple):
    """The complex `gain` from the decisions to the cells, with the `variance` of each of its parts.

    `misfit` is the mean squared error that it leaves, over the noise: about 1 if all is well.
    """

    gain: complex
    variance: float
    misfit: float


@inlined
def power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inlined
def phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@step
def tune(now: Record, frequency: float, rotation: Array) -> None:
    """Fill `rotation`. The `frequency` pivots on the FFT window's middle, and so adds no phase."""
    shift = 2 * math.pi * now.lowest / now.size
    for row in range(2):
        factor = phasor(frequency * now.middle + row * shift * (now.middle - now.size / 2))
        advance = phasor(-now.offset - frequency - row * shift)
        for n in range(now.period):
            rotation[row, n] = factor
            factor *= advance


@step
def fill_edge(window: Window, antenna: int, start: int, now: Record, edge: Array) -> None:
    """Copy a block that slips have moved out of bounds. A prefix stands in for what it repeats."""
    wrap = 0j if now.padded else phasor((now.offset + now.frequency) * now.size)
    for n in range(len(edge)):
        index, factor = start + n, 1 + 0j
        if index >= window.high:
            index, factor = index - now.size, wrap
        held = window.low <= index < window.high
        edge[n] = window.samples[antenna, index] * factor if held else 0j


@inlined
def _add_rotated(samples: Array, spur: complex, rotation: Array, body: Array) -> complex:
    """Add so many `samples` as `rotation` has, without the spur, to `body`. Return their sum."""
    count, offset, sums = len(rotation), filled(spur), filled(0j)
    for n in range(0, count - LANES + 1, LANES):
        sums += load(samples, n)
        store(body, n, load(body, n) + times(load(samples, n) - offset, load(rotation, n)))
    rest = total(sums)
    for n in range(count - 1, (count & -LANES) - 1, -1):
        rest += samples[n]
        body[n] += (samples[n] - spur) * rotation[n]
    return complex(rest)


@inlined
def _cut(source: Array, spur: complex, rotation: Array, now: Record, body: Array) -> complex:
    """Drop the prefix or overlap-add the padding. Return the sum of the window's samples."""
    size = now.size
    first = 0 if now.padded else now.period - size
    for n in range(0, size, LANES):
        store(body, n, filled(0j))
    if now.padded:
        _add_rotated(source[size:], spur, rotation[size:], body)
    return _add_rotated(source[first:], spur, rotation[first : first + size], body)


@step
def _despread(cells: Array, spreader: Array, spectrum: Array) -> None:
    for d in range(len(cells)):
        spectrum[d] = cells[d]
    for place in range(len(spreader)):
        sums = filled(0j)
        for d in range(0, len(cells), LANES):
            sums += times_conjugate(load(spectrum, d), load(spreader[place], d))
        cells[place] = total(sums)


@inlined
def equalise(
    window: Window, slip: int, carriers: Carriers, state: LoopState, work: Scratch
) -> None:
    """Fill `received` and `equalised`, under the predicted gain and the present `rotation`."""
    now, received, equalised, weights = state.now, work.received, work.equalised, work.weights
    factor = filled(phasor(-now.phase) * (now.scale / (now.level * math.sqrt(now.size))))
    start, ramp = window.start + slip, state.ramp
    for j in range(len(received)):
        source = window.samples[j, start:]
        if start < window.low or start + now.period > window.high:
            source = work.edge
            fill_edge(window, j, start, now, source)
        work.totals[j] = _cut(source, state.spur[j], work.rotation[1], now, work.rows[0])
        spectrum = work.rows[transform(carriers.fourier, work.rows)]
        for d in range(0, len(ramp), LANES):
            store(received[j], d, times(times(load(spectrum, d), load(ramp, d)), factor))
    for k in range(len(equalised)):
        for d in range(0, len(ramp), LANES):
            store(equalised[k], d, times(load(weights[k, 0], d), load(received, d)))
        for j in range(1, len(received)):
            for d in range(0, len(ramp), LANES):
                term = times(load(weights[k, j], d), load(received[j], d))
                store(equalised[k], d, load(equalised[k], d) + term)
        if len(carriers.spreader):
            _despread(equalised[k], carriers.spreader, work.spare[0])


@inlined
def decide(now: Record, work: Scratch, factor: complex) -> Fit:
    """Fill `decided` from the equalised cells times `factor`.

    A cell that lies a whole step outside the constellation counts as just that far, and shows no
    gain. So a tone on a few carriers does not condemn the block.
    """
    top, one, scaled = (now.levels - 1) / 2, filled(1 + 1j), filled(factor / now.step)
    corner, spacing = complex(top, top if now.axes == 2 else 0), filled(now.step * (1 + 1j))
    errors = energies = along = across = filled(0j)
    for index in range(0, work.equalised.size, LANES):
        value, weight = times(load(work.equalised, index), scaled), load(work.data_sinr, index)
        point = minimum(maximum(floor(value) + filled(0.5 + 0.5j), filled(-corner)), filled(corner))
        store(work.decided, index, point * spacing)
        miss = value - point
        distance = miss * miss + swapped(miss * miss)
        errors += weight * minimum(distance, one)
        weighted = if_below(distance, one, weight) * point
        energies += weighted * point
        along += weighted * miss
        across += weighted * swapped(miss)
    energy = total(energies + swapped(energies)).real + 1e-30
    change = complex(total(along + swapped(along)).real, total(across - swapped(across)).real)
    change *= 1 / energy
    left, size = max(total(errors).real - power(change) * energy, 0.0), power(1 + change)
    # Cells that have shrunk are not the better for it.
    misfit = left * now.step**2 / (now.cells * min(size, 1.0)) if size > _SILENCE else math.inf
    return Fit(1 + change, 1 / (2 * energy * now.step**2), misfit)


@inlined
def pilot_cost(sent: Array, places: Array, work: Scratch, factor: complex) -> float:
    """Return the negative log-likelihood of the pilots times `factor`, for (K, pilots) `sent`."""
    cost = 0.0
    for k in range(len(sent)):
        for index in range(sent.shape[1]):
            place = places[index]
            miss = power(work.equalised[k, place] * factor - sent[k, index])
            cost += min(miss * min(work.sinr[k, place], _PILOT_SINR), PILOT_WEIGHT)
    return cost
