"""The header of link format 3, which announces a frame's mode and length.

Its bits are the steps of each carrier from one block to the next: +1 or -1. So it is read through
any channel, and without knowing the constellation, although its cells are points of the frame's own.
None of them is known beforehand, and all are once it has been read.
"""

import zlib
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..arrays import Array
from ..compiled import compiled, inlined
from ..waveform import MODULATIONS, Waveform
from . import convolutional
from .format import pseudo_random_bytes
from .modes import MODES, NUMBERED, Mode

_CHECK_BITS = 12
_WORD_BITS = 32
CODED_BITS = 2 * (_WORD_BITS + convolutional.TAIL_BITS)
_STRIDE = 7  # between the coded bits of neighbouring carriers; the trellis's are 11 carriers apart
_SOURCES = np.arange(CODED_BITS) * _STRIDE % CODED_BITS
_POINT_CHOICES = 1 << _CHECK_BITS
# Of each constellation, the point in its first quadrant whose power is nearest to 1, in half steps.
_POINTS = {"bpsk": 1, "qpsk": 1 + 1j, "16qam": 3 + 1j, "64qam": 7 + 1j}
# The squares of the summed steps must add up to this share of the steps' energy. A header that can
# be read gives about 1 or more, and chance has a standard deviation of 0.11.
_LEAST_SQUARES = 0.4
# Of the soft bits' sizes, which the best codeword must match. With the check, chance passes once
# in some million places.
_AGREEMENT = 0.8
_AMPLE = 600.0  # the energy of the steps over their noise: 8 dB more than a header needs
_LOUDEST = 4.0  # times the mean size, to which a step is limited, so that no tone outvotes the rest
_SOFT_MEAN = 48.0  # the size of the usual soft bit


class Heard(NamedTuple):
    """A header at `block`, for a payload of this `length`."""

    block: int
    mode: Mode
    length: int


def _word(mode_number: int, length: int) -> int:
    fields = length << 4 | mode_number
    return fields << _CHECK_BITS | zlib.crc32(fields.to_bytes(3, "big")) % (1 << _CHECK_BITS)


@cache
def _check_terms() -> Array:
    """Return what each bit of the fields adds to the check, and last the constant. A CRC is linear."""
    zero = _word(0, 0)
    terms = [(_word(1 << bit & 15, 1 << bit >> 4) ^ zero) % _POINT_CHOICES for bit in range(20)]
    return np.array([*terms, zero])


@inlined
def _checked(word: Array, terms: Array) -> int:
    """Return the fields in a word's bytes, or -1 if its check fails."""
    value = 0
    for byte in word:
        value = value << 8 | np.int64(byte)
    check = terms[-1]
    for bit in range(len(terms) - 1):
        check ^= terms[bit] * (value >> (_CHECK_BITS + bit) & 1)
    return value >> _CHECK_BITS if check == value % _POINT_CHOICES else -1


@compiled
def _decoded(sums: Array, phasor: complex, terms: Array) -> int:
    """Return the likeliest fields for steps that are rotated by `phasor`, or -1 if they fail."""
    parts = (sums * np.complex64(phasor.conjugate())).real
    limit = np.float32(convolutional.SOFT_LIMIT)
    parts *= np.float32(-_SOFT_MEAN * CODED_BITS) / (np.abs(parts).sum() + np.float32(1e-30))
    soft, size = np.empty(CODED_BITS, np.int16), 0
    for place in range(CODED_BITS):
        soft[_SOURCES[place]] = np.int16(min(max(parts[place], -limit), limit))
        size += abs(soft[_SOURCES[place]])
    word = np.empty(_WORD_BITS // 8, np.uint8)
    return _checked(word, terms) if convolutional.decode(soft, word) > _AGREEMENT * size else -1


@compiled
def _steps(cells: Array, positions: Array) -> Array:
    """Return each of these carriers times its conjugate in the block before, over all antennas."""
    steps = np.zeros((len(cells) - 1, len(positions)), np.complex64)
    for block in range(len(steps)):
        row, total = steps[block], np.float32(0)
        for j in range(cells.shape[1]):
            for index, d in enumerate(positions):
                row[index] += cells[block + 1, j, d] * cells[block, j, d].conjugate()
        for value in row:
            total += abs(value.real) + abs(value.imag)
        limit = np.float32(_LOUDEST / len(row)) * total + np.float32(1e-30)
        for index in range(len(row)):
            row[index] *= limit / max(abs(row[index].real) + abs(row[index].imag), limit)
    return steps


@compiled
def _first_header(
    cells: Array, positions: Array, starts: int, keys: Array, stops: Array, terms: Array
) -> tuple[int, int]:
    """Return the block and the fields of the first header, or -1 for both.

    It is looked for at so many `starts`, and with each number of steps in `stops`.
    """
    steps, carriers = _steps(cells, positions).ravel(), len(positions)
    sums = np.empty(CODED_BITS, np.complex64)
    for start in range(starts):
        ahead, done, energy, sums[:] = steps[start * carriers :], 0, np.float32(1e-30), 0
        for stop in stops[: np.searchsorted(stops, len(ahead), "right")]:
            while done < stop:
                count = min(CODED_BITS - done % CODED_BITS, stop - done)
                target, source, key = sums[done % CODED_BITS :], ahead[done:], keys[done:]
                for index in range(count):
                    value = source[index] * key[index]
                    target[index] += value
                    energy += value.real**2 + value.imag**2
                done += count
            squares = np.complex64(0)
            for value in sums:
                squares += value * value
            if not abs(squares) > _LEAST_SQUARES * energy:
                continue
            for phasor in np.sqrt(squares / abs(squares)), -np.sqrt(squares / abs(squares)):
                fields = _decoded(sums, complex(phasor), terms)
                if fields >= 0:
                    return start, fields
    return -1, -1


class Announcer:
    """Writes and reads the headers of one waveform, whatever its modulation."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, carriers = waveform, len(waveform.data_carriers)
        # Several transmitters take a row of signs each, one for each section of the header. That
        # keeps their channels apart, and spoils the steps between sections.
        sections = 1 << (waveform.transmitters - 1).bit_length()
        self._signs = linalg.hadamard(sections)[: waveform.transmitters]
        self._section = 1 + -(-CODED_BITS // carriers)
        self._unit = self._section * sections if sections > 1 else 1
        self._lengths = sorted({self.blocks(mode) for mode in MODES.values()})
        self.longest = self._lengths[-1]
        """The blocks of the slowest mode's header."""
        self._key = pseudo_random_bytes("announcement", self.longest * carriers) & 1
        keys = 1 - 2 * self._key.astype(np.float32).reshape(self.longest, carriers)
        if sections > 1:
            keys[:: self._section] = 0
        self._keys = keys[1:].ravel()
        self._stops = (np.array(self._lengths) - 1) * carriers
        self._choices = pseudo_random_bytes(
            "announcement points", _POINT_CHOICES + waveform.transmitters * carriers
        )

    def blocks(self, mode: Mode) -> int:
        """Return the length of this mode's header."""
        blocks = 1 + -(-mode.header_steps // len(self._waveform.data_carriers))
        return -(-blocks // self._unit) * self._unit

    def enough(self, snr: float) -> int:
        """Return how many of a header's blocks are worth reading, at this SNR of a carrier."""
        steps = _AMPLE * (2 * snr + 1) / (snr**2 + 1e-9)
        return self._lengths[min(int(np.searchsorted(self._stops, steps)), len(self._stops) - 1)]

    def encode(self, mode: Mode, length: int) -> Array:
        """Return the header's (blocks, transmitters, data carriers) cells."""
        waveform, word, blocks = self._waveform, _word(mode.number, length), self.blocks(mode)
        carriers, coded = len(waveform.data_carriers), np.empty(CODED_BITS, np.uint8)
        convolutional.encode(np.frombuffer(word.to_bytes(4, "big"), np.uint8), coded)
        bits = self._key[: blocks * carriers].reshape(blocks, 1, carriers).copy()
        bits[1:] ^= np.resize(coded[_SOURCES], bits[1:].shape)
        signs = self._signs[:, np.arange(blocks) // self._section % self._signs.shape[1]]
        steps = np.cumprod(1 - 2 * bits.astype(np.float32), axis=0) * signs.T[..., None]
        choices = self._choices[word % _POINT_CHOICES :][: waveform.transmitters * carriers]
        points = _header_points(mode.modulation)[choices % 8].reshape(-1, carriers)
        return (steps * points).astype(np.complex64)

    def find(
        self, cells: Array, starts: int, longest: int = 0, positions: Array | None = None
    ) -> Heard | None:
        """Return the first header that begins within so many blocks of (blocks, J, carriers) cells.

        They need no equaliser unless they are spread, but their noise should be even. Headers are
        read as far as the `longest`, from the data carriers or else from those at `positions`.
        """
        positions = self._waveform.data_positions if positions is None else positions
        stops = self._stops[: sum(blocks <= (longest or self.longest) for blocks in self._lengths)]
        cells, starts = np.ascontiguousarray(cells, np.complex64), min(starts, len(cells) - 1)
        if starts < 1:
            return None
        block, fields = _first_header(cells, positions, starts, self._keys, stops, _check_terms())
        mode = NUMBERED.get(fields & 15) if block >= 0 else None
        return mode and Heard(block, mode, fields >> 4)


@cache
def _header_points(modulation: str) -> Array:
    """Return a point times 1, j, -1 and -j, and then their conjugates. BPSK has only 1 and -1."""
    constellation = MODULATIONS[modulation]
    rotations = np.array([1, 1j, -1, -1j]) ** (4 // constellation.symmetry)
    points = _POINTS[modulation] * constellation.step / 2 * rotations
    return np.concatenate([points, points.conj()])


@lru_cache(maxsize=32)
def announcer(waveform: Waveform) -> Announcer:
    return Announcer(waveform)
