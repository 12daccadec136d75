"""From DVB-T's cells to transport packets, through its interleavers and its two codes."""

from functools import lru_cache

import numpy as np

from ...arrays import Array
from ...demodulation.grid import Grid
from ...packets.convolutional import EndlessDecoder, punctured_places
from ...packets.decoder import demap_frames
from ...packets.reed_solomon import CHECK_BYTES, ReedSolomonCode
from ...waveform import MODULATIONS
from ..bits import shift_register
from .cells import CYCLE
from .signalling import DvbtParameters

PACKET_BYTES, SYNC_BYTE, ERROR_FLAG = 188, 0x47, 0x80
_WORD = PACKET_BYTES + CHECK_BYTES
_BRANCHES = 12  # of the outer interleaver, each a word longer than the last
_GROUP = 8  # packets, from one start of the scrambler to the next
# Which of the outputs X and Y are sent, step by step.
_PUNCTURING = {
    "1/2": (1, 1),
    "2/3": (1, 1, 0, 1),
    "3/4": (1, 1, 0, 1, 1, 0),
    "5/6": (1, 1, 0, 1, 1, 0, 0, 1, 1, 0),
    "7/8": (1, 1, 0, 1, 0, 1, 0, 1, 1, 0, 0, 1, 1, 0),
}
_BIT_BLOCK, _BIT_SHIFTS = 126, np.array([0, 63, 105, 42, 21, 84])


@lru_cache(maxsize=2 * CYCLE)
def _bit_places(parameters: DvbtParameters, row: int) -> Array:
    """Return where each bit of the rate-1/2 code lies among those of a block's carriers."""
    mode, count = parameters.mode, MODULATIONS[parameters.modulation].bits_per_symbol
    words, bits = np.arange(mode.data_cells)[:, None], np.arange(count)
    # A word's bits take turns between the axes, and each has an interleaver of its own.
    shifts = _BIT_SHIFTS[bits % (count // 2) * 2 + bits // (count // 2)]
    cells = words - words % _BIT_BLOCK + (words - shifts) % _BIT_BLOCK
    sent = (mode.data_places(row)[cells] * count + bits).ravel()
    places = punctured_places(_PUNCTURING[parameters.code_rate], sent, mode.carriers * count)
    return places.reshape(-1, 2)[:, ::-1].ravel()  # the decoder takes Y before X


@lru_cache(maxsize=1)
def _scrambling() -> Array:
    """Return what a group's packets have added. It marks the first by inverting its sync byte."""
    start = [0, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 0, 0, 1]
    bits = shift_register(start, (14, 15), len(start) + 8 * (_GROUP * PACKET_BYTES - 1))
    added = np.r_[0xFF, np.packbits(bits[len(start) :])].astype(np.uint8).reshape(_GROUP, -1)
    added[1:, 0] = 0
    return added


class TransportDecoder:
    """Takes consecutive grids, the first at this `position` in a superframe.

    It returns (packets, 188) bytes, and how many of each were corrected. That is -1 for a packet
    that is beyond correction, which also has its error flag set.
    """

    def __init__(self, parameters: DvbtParameters, position: int) -> None:
        self._parameters, self._position = parameters, position
        self._inner, self._outer = EndlessDecoder(), ReedSolomonCode()
        # A superframe begins with a packet, so that tells how much is left of this one.
        self._skipped = 2 * (-position * parameters.block_bits % (8 * _WORD))
        self._bytes, self._count = np.empty(0, np.uint8), 0
        self._starts = np.zeros(_GROUP, int)  # how often each packet of eight has begun a group

    def push(self, grid: Grid) -> tuple[Array, Array]:
        parameters, points = self._parameters, MODULATIONS[self._parameters.modulation]
        soft = np.empty((len(grid.cells), 2 * parameters.block_bits), np.int16)
        for first in range(CYCLE):
            places = _bit_places(parameters, (self._position + first) % CYCLE)
            # Here a 1 is negative. Otherwise the bits of an axis are those of 802.11.
            cells, sinr = -grid.cells[first::CYCLE], grid.sinr[first::CYCLE]
            soft[first::CYCLE] = demap_frames(cells, sinr, points, places, cells.shape[2])
        self._position += len(soft)
        kept, self._skipped = soft.ravel()[self._skipped :], max(self._skipped - soft.size, 0)
        return self._packets(self._inner.push(kept), least=_GROUP)

    def finish(self) -> tuple[Array, Array]:
        return self._packets(self._inner.finish(), least=1)

    def _deinterleaved(self, more: Array, least: int) -> Array:
        held = np.concatenate([self._bytes, more])
        rows = held[: len(held) // _WORD * _WORD].reshape(-1, _WORD)
        count = len(rows) - _BRANCHES + 1
        words = np.empty((count if count >= least else 0, _WORD), np.uint8)
        for branch in range(_BRANCHES):
            words[:, branch::_BRANCHES] = rows[branch : branch + len(words), branch::_BRANCHES]
        self._bytes = held[words.size :]
        return words

    def _packets(self, more: Array, least: int) -> tuple[Array, Array]:
        packets, corrected = self._outer.correct(self._deinterleaved(more, least))
        numbers, self._count = self._count + np.arange(len(packets)), self._count + len(packets)
        np.add.at(self._starts, numbers[packets[:, 0] == SYNC_BYTE ^ 0xFF] % _GROUP, 1)
        packets = packets ^ _scrambling()[(numbers - self._starts.argmax()) % _GROUP]
        failed = (corrected < 0) | (packets[:, 0] != SYNC_BYTE) | (not self._starts.any())
        packets[:, 0] = SYNC_BYTE
        packets[failed, 1] |= ERROR_FLAG
        return packets, np.where(failed, -1, corrected)
