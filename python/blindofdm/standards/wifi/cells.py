"""Wi-Fi's cells: those that every frame has, and between the others and their bits."""

import numpy as np

from ...arrays import Array
from ...demodulation.grid import Grid
from ...packets.convolutional import decode, encode
from ...packets.decoder import demap_frames
from ..bits import shift_register
from .rates import HEADER_RATE, Rate

LEGACY = HEADER_RATE.waveform
_PILOTS = np.array([1, 1, 1, -1])
_LONG = np.array(
    [int(f"{sign}1") for sign in "++--++-+-++++++--++-+-+++++--++-+-+-----++--+-+-++++"]
)
# The long training field has one double prefix. That makes two usual blocks, the first one delayed.
LONG_TRAINING = _LONG * np.exp(-2j * np.pi * np.outer([0.25, 0], LEGACY.used_carriers))[:, None]
HT_TRAINING = np.r_[1, 1, _LONG, -1, -1][None, None] + 0j


def scrambling(first: Array | list[int]) -> Array:
    """Return one period of the scrambler's sequence that begins with these seven bits."""
    return shift_register([int(bit) for bit in first], (4, 7), 127)


_POLARITY = 1.0 - 2 * scrambling([0, 0, 0, 0, 1, 1, 1])  # as from a register of ones


def pilots(rate: Rate, first: int, count: int) -> Array:
    """Return the (blocks, 1, 4) pilots from block `first` on, where the SIGNAL field is block 0."""
    blocks = np.arange(first, first + count)[:, None, None]
    shifts = 0 if rate.mcs is None else blocks - first  # those of 802.11n move on in every block
    return _POLARITY[blocks % 127] * _PILOTS[(np.arange(4) + shifts) % 4]


def pilot_cells(rate: Rate, first: int, count: int) -> Array:
    """Return those blocks' (blocks, 1, used carriers) cells, with 0 for the data."""
    cells = np.zeros((count, 1, len(rate.waveform.used_carriers)), complex)
    cells[..., rate.waveform.pilot_positions] = pilots(rate, first, count)
    return cells


def data_cells(rate: Rate, bits: Array) -> Array:
    """Return the (blocks, 1, used carriers) cells of whole blocks' bits, with 0 for the pilots."""
    waveform, points = rate.waveform, rate.waveform.constellation
    coded = np.empty((len(bits) // rate.block_bits, len(rate.bit_places)), np.uint8)
    encode(np.packbits(bits), coded.ravel())
    shape = len(coded), 1, len(waveform.used_carriers), points.bits_per_symbol
    sent = np.zeros((len(coded), shape[2] * shape[3] + 1), np.uint8)
    sent[:, rate.bit_places] = coded
    cells = points.points[sent[:, :-1].reshape(shape) @ (1 << np.arange(shape[3])[::-1])]
    cells[..., waveform.pilot_positions] = 0
    return cells


def decoded_bits(rate: Rate, grid: Grid, count: int) -> tuple[Array, float]:
    """Return the likeliest `count` bits, which end with the code's tail, and their agreement.

    That is the codeword's correlation with the soft bits, and 1 if it has all of their signs.
    """
    points, cells = rate.waveform.constellation, grid.cells.shape[2]
    soft = demap_frames(grid.cells, grid.sinr, points, rate.bit_places, cells)
    soft, message = soft.ravel()[: 2 * count], np.empty(-(-count // 8), np.uint8)
    agreement = decode(soft, message) / (np.abs(soft).sum() + 1e-9)
    return np.unpackbits(message, count=count), agreement
