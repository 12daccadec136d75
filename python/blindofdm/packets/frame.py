"""A frame of link format 3: a header, and one packet under an LDPC code."""

import math
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Array
from ..waveform import Waveform
from . import mapping
from .announcement import announcer
from .format import OVERHEAD, pilot_pattern
from .ldpc.code import Decoded, LdpcCode
from .modes import MODES, Mode

PILOT_PERIOD = 256  # blocks
# What the detector needs. A guard's sample shows as much as a step of the header, so a weak mode
# also has as many of those as of these.
_LEAST_BLOCKS, _LEAST_GUARD_SAMPLES = 8, 128
# A carrier that has slipped in a fade is sure and wrong. So no belief exceeds these nats, over the
# root of the code's redundancy. That costs under 0.05 dB on white noise.
_SUREST = 4.0


def _least_blocks(waveform: Waveform, mode: Mode) -> int:
    header = announcer(waveform).blocks(mode)
    return max(
        header + 1,
        _LEAST_BLOCKS,
        -(-max(mode.header_steps, _LEAST_GUARD_SAMPLES) // waveform.guard_length),
    )


def shortest_frame(waveform: Waveform) -> int:
    """Return the blocks of the shortest frame of any mode."""
    return min(_least_blocks(waveform, mode) for mode in MODES.values())


@lru_cache(maxsize=8)
def frame_pilots(waveform: Waveform) -> Array:
    """Return the (blocks, transmitters, pilot carriers) values that repeat from a frame's start."""
    return pilot_pattern("frame pilots", PILOT_PERIOD, waveform)


@lru_cache(maxsize=32)
def _modulated(waveform: Waveform, modulation: str) -> Waveform:
    return (
        waveform if waveform.modulation == modulation else waveform.replace(modulation=modulation)
    )


class Frame:
    """For payloads of this `length`. Its `waveform` has the mode's modulation."""

    def __init__(self, waveform: Waveform, mode: Mode, length: int) -> None:
        self.waveform = waveform = _modulated(waveform, mode.modulation)
        self.mode, self.length, self.header_blocks = mode, length, announcer(waveform).blocks(mode)
        cells, size = waveform.transmitters * len(waveform.data_carriers), length + OVERHEAD
        coded = math.ceil(8 * size / (mode.bits_per_cell * cells))
        self.blocks = max(self.header_blocks + coded, _least_blocks(waveform, mode))
        """With the header's."""
        self._cells, points = (self.blocks - self.header_blocks) * cells, waveform.constellation
        self.bits_per_cell = 8 * size / self._cells
        self._code = LdpcCode(size, self._cells, points.bits_per_symbol)
        self.codeword_blocks = max(self.blocks // self._code.parts, _LEAST_BLOCKS)
        self._limit = _SUREST / (1 - 8 * size / (self._cells * points.bits_per_symbol)) ** 0.5
        self._shape = mapping.shape_of(waveform)

    def pilots(self, blocks: int) -> Array:
        """Return those of its first blocks."""
        return frame_pilots(self.waveform).take(np.arange(blocks), axis=0, mode="wrap")

    def _with_pilots(self, blocks: int) -> Array:
        waveform = self.waveform
        cells = np.empty((blocks, waveform.transmitters, len(waveform.used_carriers)), np.complex64)
        cells[..., waveform.pilot_positions] = self.pilots(blocks)
        return cells

    @cached_property
    def header(self) -> Array:
        """Its (header blocks, transmitters, used carriers) cells."""
        cells = announcer(self.waveform).encode(self.mode, self.length)
        cells[..., self.waveform.pilot_positions] = self.pilots(self.header_blocks)
        return cells

    def _filled(self, beliefs: Array, blocks: int, soft: bool) -> tuple[Array, Array]:
        cells = self._with_pilots(blocks)
        variances = np.zeros(cells.shape, np.float32)
        cells[: self.header_blocks], payload = self.header, np.s_[self.header_blocks :]
        mapping.map_beliefs(beliefs, soft, *self._shape, cells[payload], variances[payload])
        return cells, variances

    def encode(self, packet: Array) -> Array:
        """Return the (blocks, transmitters, used carriers) cells for a scrambled packet's bytes."""
        return self._filled(-self._code.encode(packet).view(np.int8), self.blocks, False)[0]

    def decode(self, cells: Array, sinr: Array, trust: float = 1.0) -> Decoded:
        """Decode the cells after the header. Their true SINR is `trust` times the given one."""
        beliefs = np.empty((self._code.parts, self._code.sent), np.int8)
        cells, sinr = np.ascontiguousarray(cells, np.complex64), np.ascontiguousarray(sinr, "f4")
        mapping.demap(cells, sinr, trust, self._limit, *self._shape, beliefs)
        return self._code.decode(beliefs)

    def likeliest(self, decoded: Decoded, blocks: int | None = None) -> Array:
        """Return the cells of the decoder's bits, in so many blocks or in all."""
        return self._filled(decoded.beliefs, min(blocks or self.blocks, self.blocks), False)[0]

    def expected(self, decoded: Decoded) -> tuple[Array, Array]:
        """Return the cells' means and variances, under the decoder's beliefs."""
        return self._filled(decoded.beliefs, self.blocks, True)


@lru_cache(maxsize=64)
def frame_of(waveform: Waveform, mode: Mode, length: int) -> Frame:
    return Frame(waveform, mode, length)
