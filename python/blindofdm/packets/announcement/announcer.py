"""What the headers of OFDM and of a single carrier share: their word, and their first block."""

import zlib
from abc import ABC, abstractmethod
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from ...waveform import MODULATIONS, Waveform
from ..format import pseudo_random_bytes
from ..modes import MODES, NUMBERED, Mode

WORD_BITS, CHECK_BITS, _MODE_BITS = 32, 12, 4
CHECKS = 1 << CHECK_BITS
# Of each constellation, a point whose power is near 1, in half steps.
_POINTS = {"bpsk": 1, "qpsk": 1 + 1j, "16qam": 3 + 1j, "64qam": 7 + 1j}
_AMPLE = 600.0  # the energy of the steps over their noise: 8 dB more than a header needs
_LOUDEST = 4.0  # times the mean size, to which a step is limited, so that no tone outvotes the rest


class Heard(NamedTuple):
    """A header at `block`, for a payload of this `length`."""

    block: int
    mode: Mode
    length: int

    @classmethod
    def of(cls, block: int, fields: int) -> "Heard | None":
        """A mode that a later release has added gives None."""
        mode = NUMBERED.get(fields % (1 << _MODE_BITS))
        return mode and cls(block, mode, fields >> _MODE_BITS)


def with_check(fields: int) -> int:
    return fields << CHECK_BITS | zlib.crc32(fields.to_bytes(3, "big")) % CHECKS


@compiled
def block_steps(spectra: Array, positions: Array) -> Array:
    """Return each of these carriers times its conjugate in the block before, over all antennas."""
    steps = np.zeros((len(spectra) - 1, len(positions)), np.complex64)
    for block in range(len(steps)):
        row, total = steps[block], np.float32(0)
        for j in range(spectra.shape[1]):
            for index, d in enumerate(positions):
                row[index] += spectra[block + 1, j, d] * spectra[block, j, d].conjugate()
        for value in row:
            total += abs(value.real) + abs(value.imag)
        limit = np.float32(_LOUDEST / len(row)) * total + np.float32(1e-30)
        for index in range(len(row)):
            row[index] *= limit / max(abs(row[index].real) + abs(row[index].imag), limit)
    return steps


class Announcer(ABC):
    """Writes and reads the headers of one waveform, whatever its modulation.

    A header has so many steps from each block to the next, one on each of its `carriers`.
    """

    def __init__(self, waveform: Waveform, carriers: Array) -> None:
        self._waveform, self._positions = waveform, carriers
        self._lengths = sorted({self.blocks(mode) for mode in MODES.values()})
        self.longest = self._lengths[-1]
        """The blocks of the slowest mode's header."""
        cells = waveform.transmitters * len(carriers)
        self._choices = pseudo_random_bytes("announcement points", CHECKS + cells) % 8

    @abstractmethod
    def blocks(self, mode: Mode) -> int:
        """Return the length of this mode's header."""

    @abstractmethod
    def _stepped(self, word: int, points: Array, blocks: int) -> Array:
        """Return the (blocks, transmitters, carriers) cells that go on from these `points`."""

    @abstractmethod
    def _first(self, steps: Array, starts: int, lengths: list[int]) -> Heard | None:
        """Look among (blocks, carriers) `steps` for a header, with each of these lengths."""

    def enough(self, snr: float) -> int:
        """Return how many of a header's blocks are worth reading, at this SNR of a carrier."""
        steps = _AMPLE * (2 * snr + 1) / (snr**2 + 1e-9)
        index = bisect_left(self._lengths, 1 + steps / len(self._positions))
        return self._lengths[min(index, len(self._lengths) - 1)]

    def encode(self, mode: Mode, length: int) -> Array:
        """Return a header's (blocks, transmitters, used carriers) cells, without the pilots."""
        waveform, word = self._waveform, with_check(length << _MODE_BITS | mode.number)
        constellation, shape = MODULATIONS[mode.modulation], (waveform.transmitters, -1)
        rotations = np.array([1, 1j, -1, -1j]) ** (4 // constellation.symmetry)
        points = _POINTS[mode.modulation] * constellation.step / 2 * rotations
        choices = self._choices[word % CHECKS :][: len(self._choices) - CHECKS].reshape(shape)
        stepped = self._stepped(word, np.append(points, points.conj())[choices], self.blocks(mode))
        cells = np.zeros((*stepped.shape[:2], len(waveform.used_carriers)), np.complex64)
        cells[..., self._positions] = stepped
        return cells

    def find(
        self, spectra: Array, starts: int, longest: int = 0, mirrored: bool = False
    ) -> Heard | None:
        """Return the first header that begins within so many of (blocks, J, used carriers) spectra.

        They need no equaliser, but their noise should be even. Headers are read as far as the
        `longest`, and from the top carrier down if `mirrored`.
        """
        longest = min(longest or self.longest, len(spectra))
        if not (lengths := [blocks for blocks in self._lengths if blocks <= longest]):
            return None
        positions = spectra.shape[2] - 1 - self._positions if mirrored else self._positions.copy()
        steps = block_steps(np.ascontiguousarray(spectra, np.complex64), positions)
        return self._first(steps, min(starts, len(spectra) - lengths[0] + 1), lengths)
