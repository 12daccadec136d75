"""Use the pilots to find where frames start, and which stream is which at what rotation."""

from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np
from scipy import fft

from ..arrays import Array
from ..compiled import compiled
from ..waveform.cells import CellModel
from .result import SignalState

# A wrong alignment's score is Rayleigh with unit power: it passes this once in exp(25) tries.
CERTAIN_SCORE = 5.0
# Of the correlation that the right pilots have. Chance gives 0, and noise takes some away.
_STILL_ALIGNED = 0.4
PILOT_BLOCKS = 32  # whose pilots are enough to tell, even in noise


@dataclass(frozen=True)
class Alignment:
    """Transmitter k is `rotations[k]` times stream `streams[k]`.

    `frame_position` is that of the first block. `score` is the weakest transmitter's correlation
    with its pilots, in standard deviations of chance.
    """

    frame_position: int
    streams: Array
    rotations: Array
    score: float

    @property
    def certain(self) -> bool:
        return self.score > CERTAIN_SCORE

    def apply(self, state: SignalState) -> SignalState:
        """Return the state from which a tracker gives the transmitters' own symbols."""
        response = state.response[:, self.streams] * self.rotations.conj()[:, None]
        return replace(state, response=response)


@compiled
def _weigh(pilots: Array, sinr: Array) -> tuple[Array, Array]:
    values, weights = np.zeros(pilots.shape, np.complex128), np.empty(pilots.shape)
    for index in np.ndindex(pilots.shape):
        quality = sinr[index[0] % len(sinr), index[1], index[2]]
        weights[index] = quality / (1 + quality)
        value = pilots[index] * weights[index]
        if np.isfinite(value):
            # The limit keeps a burst of interference from outvoting the rest.
            values[index] = value / max(abs(value), 1.0)
    return values, weights


def _weighted_pilots(symbols: Array, sinr: Array, cells: CellModel) -> tuple[Array, Array]:
    """Return the pilots times how far they can be believed, and those weights."""
    positions = cells.waveform.pilot_positions
    pilots, quality = symbols.take(positions, axis=-1), sinr.take(positions, axis=-1)
    return _weigh(pilots.astype(complex), quality.reshape(-1, *pilots.shape[1:]).astype(float))


@compiled
def _least_margin(values: Array, weights: Array, pattern: Array, frame_position: int) -> float:
    """Return by how much the worst transmitter's pilots are nearer to `pattern` than to chance."""
    margins = np.zeros(values.shape[1])
    for block, k, pilot in np.ndindex(values.shape):
        sent = pattern[(frame_position + block) % len(pattern), k, pilot]
        margins[k] += (
            values[block, k, pilot].real * sent - _STILL_ALIGNED * weights[block, k, pilot]
        )
    return float(margins.min())


def correlate_with_frame(values: Array, pattern: Array) -> Array:
    """Correlate (blocks, S, pilots) `values` with a (frame blocks, T, pilots) repeating `pattern`.

    The result is (frame position of the first block, T, S).
    """
    folded = np.zeros((-(-len(values) // len(pattern)), len(pattern), *values.shape[1:]), complex)
    folded.reshape(-1, *values.shape[1:])[: len(values)] = values
    spectra = fft.fft(np.concatenate([pattern, folded.sum(axis=0)], axis=1), axis=0)
    known, seen = spectra[:, : pattern.shape[1]], spectra[:, pattern.shape[1] :]
    return fft.ifft(np.einsum("ftp,fsp->fts", known, seen.conj()), axis=0)


def find_alignments(
    symbols: Array, sinr: Array, cells: CellModel, count: int = 1, frame_position: int | None = None
) -> list[Alignment]:
    """Return the `count` likeliest alignments of (blocks, K, carriers) symbols, best first.

    If the first block's `frame_position` is known, no other is considered.
    """
    streams = range(cells.waveform.transmitters)
    values = _weighted_pilots(symbols, sinr, cells)[0]
    spread = np.sqrt((np.abs(values) ** 2).sum(axis=(0, 2))) + 1e-30
    correlation = correlate_with_frame(values, cells.known) / spread
    orders = np.array(list(permutations(streams)))
    matched = correlation[:, streams, orders]
    sizes = np.abs(matched).sum(axis=-1)
    if frame_position is not None:
        sizes[np.arange(len(sizes)) != frame_position % len(sizes)] = -1
    ranking = np.argsort(-sizes, axis=None)[:count]
    step = 2 * np.pi / cells.waveform.constellation.symmetry
    return [
        Alignment(
            position,
            orders[order],
            np.exp(1j * step * np.rint(np.angle(matched[position, order]) / step)),
            float(np.abs(matched[position, order]).min()),
        )
        for position, order in (divmod(int(index), len(orders)) for index in ranking)
    ]


def still_aligned(symbols: Array, sinr: Array, cells: CellModel, frame_position: int = 0) -> bool:
    """Tell whether these blocks' pilots are nearer to what was sent than to chance."""
    values, weights = _weighted_pilots(symbols, sinr, cells)
    return _least_margin(values, weights, cells.known, int(frame_position)) > 0
