"""One block, from its samples to its decisions and how well they fit."""

import math
from typing import NamedTuple

import numpy as np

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
    prefetch,
    store,
    swapped,
    times,
    times_conjugate,
    total,
)
from .state import Carriers, LoopState, Record, Scratch, Window

# A pilot counts for so many nats at most, since a tone or a fade may have spoiled it. Its channel
# is only interpolated, which limits its SINR.
PILOT_WEIGHT, _PILOT_SINR = 10.0, 80.0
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


@step
def _add_rest(samples: Array, spur: complex, rotation: Array, size: int, body: Array) -> complex:
    """Finish `body` with the samples after its last whole vector. Padding is overlap-added."""
    rest, padding, factors = np.complex64(0), samples[size:], rotation[size:]
    for n in range(size & -LANES, size):
        rest += samples[n]
        body[n] = (samples[n] - spur) * rotation[n]
    for n in range(len(factors)):
        body[n] += (padding[n] - spur) * factors[n]
    return complex(rest)


@inlined
def _cut(source: Array, spur: complex, rotation: Array, now: Record, body: Array) -> complex:
    """Fill `body` with the FFT's window, without spur and offset. Return its samples' sum."""
    size, ahead = now.size, 2 * now.direction * now.period
    first = 0 if now.padded else now.period - size
    samples, factors, sums = source[first:], rotation[first:], filled(0j)
    for n in range(0, size & -LANES, LANES):
        prefetch(samples, n + ahead)
        sums += load(samples, n)
        store(body, n, times(load(samples, n) - filled(spur), load(factors, n)))
    rest = _add_rest(samples, spur, factors, size, body) if now.padded or size % LANES else 0j
    return complex(total(sums)) + rest


@step
def _add_product(sums: Array, first: Array, second: Array, begun: bool) -> None:
    for d in range(0, len(sums), LANES):
        term = times(load(first, d), load(second, d))
        store(sums, d, term + load(sums, d) if begun else term)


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
            value = times(load(spectrum, d), times(load(ramp, d), factor))
            store(received[j], d, value)
            term = times(value, load(weights[0, j], d))
            store(equalised, d, term + load(equalised, d) if j else term)
        for k in range(1, len(equalised)):
            _add_product(equalised[k], weights[k, j], received[j], j > 0)
    for k in range(len(equalised) if len(carriers.spreader) else 0):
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
