"""What the tracker's loop needs of a waveform, computed once."""

import math
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..dsp.delay_prior import DelayPrior, beyond_guard, delay_grid
from ..waveform import Waveform
from ..waveform.framing import precode, unbroken_runs

_VECTOR = 16  # carriers that the widest vector registers hold
_CENTRING = 0.1  # the cost of a whole guard off centre, against 1 for each sample outside it


@lru_cache(maxsize=8)
def band_of(waveform: Waveform) -> Array:
    """Return every carrier from the lowest used one on, to a whole number of vectors."""
    used = waveform.used_carriers
    return used[0] + np.arange(math.ceil((used[-1] - used[0] + 1) / _VECTOR) * _VECTOR)


@lru_cache(maxsize=32)
def smoother(waveform: Waveform, variance: float) -> tuple[Array, Array]:
    """Return the tiles of the guard-wide smoother, for errors of this variance."""
    band = band_of(waveform)
    span = band[band <= waveform.used_carriers[-1]]
    variances = np.full(len(span), variance)
    tiles = list(DelayPrior.within_guard(waveform).tiles(span, variances, span))
    width = min(math.ceil(tiles[0][2].shape[1] / _VECTOR) * _VECTOR, len(band))
    matrices = np.zeros((len(tiles), len(tiles[0][2]), width), np.complex64)
    for padded, (_, _, matrix) in zip(matrices, tiles):
        padded[: matrix.shape[0], : matrix.shape[1]] = matrix
    bounds = [(out.start, out.start + len(matrix), near.start) for out, near, matrix in tiles]
    return np.array(bounds), matrices


@lru_cache(maxsize=8)
def window_costs(waveform: Waveform) -> tuple[Array, Array]:
    """Return moves of the FFT window, and what a unit of power at each delay costs after each."""
    guard = waveform.guard_length
    moves = np.unique(np.round(np.linspace(-guard / 2, guard / 2, 17))).astype(int)
    delays = delay_grid(waveform) - moves[:, None]
    # Interference grows with the distance outside the guard. Inside, the middle is the safest.
    centring = _CENTRING * np.minimum(np.abs(delays / guard - 0.5), 1) ** 2
    return moves, np.minimum(beyond_guard(delays, waveform), guard / 2 + 1) + centring


@lru_cache(maxsize=8)
def carrier_tables(waveform: Waveform) -> tuple[tuple[Array, Array, Array, Array], Array]:
    """Return the `mask`, `symbol_mask`, `slope` and `spreader` of `LoopSettings`, and the runs."""
    band = band_of(waveform)
    places = waveform.used_carriers - band[0]
    mask, symbol_mask = np.zeros((2, len(band)), np.float32)
    if waveform.precoder == "ofdm":
        mask[places[waveform.data_positions]] = symbol_mask[places[waveform.data_positions]] = 1
        spreader = np.zeros((0, len(band)), np.complex64)
        runs = unbroken_runs(places)
    else:
        mask[places] = symbol_mask[waveform.data_positions] = 1
        spreader = np.zeros((len(places), len(band)), np.complex64)
        spreader[:, places] = precode(np.eye(len(places)), waveform)
        runs = np.array([(0, len(places))])
    slope = -2 * np.pi * (band - waveform.used_carriers.mean()) / waveform.fft_size
    return (mask, symbol_mask, slope.astype(np.float32), spreader), runs


@lru_cache(maxsize=8)
def band_shift(waveform: Waveform) -> Array:
    """Return the factors on a block's samples that bring its band to bin 0 of a unitary FFT."""
    size = waveform.fft_size
    times = np.arange(size if waveform.guard == "cp" else waveform.block_length)
    return np.exp(-2j * np.pi * band_of(waveform)[0] * times / size) / math.sqrt(size)
