"""Use the pilots to find where frames start, and which stream is which at what rotation."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import fft

from ..arrays import Array
from ..packets.layout import Link

# A wrong alignment's score is Rayleigh with unit power: it passes this once in exp(25) tries.
CERTAIN_SCORE = 5.0


@dataclass(frozen=True)
class Alignment:
    """Transmitter k is `rotations[k]` times stream `streams[k]`.

    `place` is the first block's place in its frame. `score` is the weakest transmitter's
    correlation with its pilots, in standard deviations of chance.
    """

    place: int
    streams: Array
    rotations: Array
    score: float

    def apply(self, symbols: Array, sinr: Array) -> tuple[Array, Array]:
        """Return (blocks, K, carriers) symbols and their SINR in the transmitters' order."""
        rotations = self.rotations.astype(np.complex64)[:, None]
        return symbols[:, self.streams] * rotations, sinr[:, self.streams]


def _weighted_pilots(symbols: Array, sinr: Array, link: Link) -> Array:
    positions = link.waveform.pilot_positions
    values, quality = symbols[..., positions].astype(complex), sinr[..., positions]
    values = values * (quality / (1 + quality))
    # The limit keeps a burst of interference from outvoting the rest.
    return np.nan_to_num(values / np.maximum(np.abs(values), 1))


def find_alignments(symbols: Array, sinr: Array, link: Link, count: int = 1) -> list[Alignment]:
    """Return the `count` likeliest alignments of (blocks, K, carriers) symbols, best first."""
    period, streams = link.frame_blocks, np.arange(link.waveform.transmitters)
    values = _weighted_pilots(symbols, sinr, link)
    spread = np.sqrt(np.sum(np.abs(values) ** 2, axis=(0, 2))) + 1e-30
    padded = np.pad(values, ((0, -len(values) % period), (0, 0), (0, 0)))
    folded = padded.reshape(-1, period, *values.shape[1:]).sum(axis=0) / spread[:, None]
    cross = np.einsum("ftp,fsp->fts", fft.fft(link.pilots, axis=0), fft.fft(folded, axis=0).conj())
    correlation = fft.ifft(cross, axis=0)  # (place, transmitter, stream)
    orders = np.array(list(permutations(streams)))
    matched = correlation[:, streams, orders]
    ranking = np.argsort(-np.abs(matched).sum(axis=-1), axis=None)[:count]
    turn = 2 * np.pi / link.waveform.constellation.symmetry
    return [
        Alignment(
            int(place),
            orders[order],
            np.exp(1j * turn * np.round(np.angle(matched[place, order]) / turn)),
            float(np.abs(matched[place, order]).min()),
        )
        for place, order in zip(*np.unravel_index(ranking, matched.shape[:2]))
    ]


def still_aligned(symbols: Array, sinr: Array, link: Link) -> bool:
    """Tell whether one frame's pilots are nearer to what was sent than to chance."""
    values = _weighted_pilots(symbols, sinr, link)
    quality = sinr[..., link.waveform.pilot_positions]
    expected = np.sum(quality / (1 + quality), axis=(0, 2))
    return bool(np.all(np.sum(values.real * link.pilots, axis=(0, 2)) > 0.4 * expected))
