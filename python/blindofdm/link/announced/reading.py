"""Read one frame of link format 3 from its grid, and measure it against what was sent."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...acquisition.alignment import still_aligned
from ...arrays import Array
from ...compiled import compiled
from ...demodulation.grid import Grid
from ...packets.format import Packet, Unpacker
from ...packets.frame import Frame, frame_pilots
from ...packets.ldpc.code import Decoded
from ...waveform.cells import CellModel

_MEASURED_CELLS = 1000  # which give the SNR to 0.2 dB
# Of the bits that a cell carries: a lower capacity is not worth the decoder's time.
_LEAST_CAPACITY = 0.8
_SPOILED = 0.1  # of the best block's SINR
_CLEAR = 200  # the summed SINR of pilots, from which chance cannot make right ones look wrong
_LEAST_TRUST, _MOST_TRUST = 0.1, 2.0  # in the SINR, since the header may be spoiled alone
# Of a header that the tracker has right. In much noise its wrong decisions lower the gain.
_LEAST_GAIN, _MOST_PHASE, _MOST_ERROR = 0.4, 0.2, 2.0


class Match(NamedTuple):
    """Cells are `gain` times what was sent, with an `error` of so many times what their SINR says.

    A tracker's wrong decisions hide part of the noise, so that these are not 1 for a weak signal.
    """

    gain: complex
    error: float

    @property
    def snr_factor(self) -> float:
        return abs(self.gain) ** 2 / self.error


@compiled
def _match(cells: Array, sinr: Array, sent: Array) -> tuple[complex, float]:
    along, energy, power, count = 0j, 1e-30, 0.0, 1e-30
    for index in np.ndindex(sent.shape):
        along += cells[index] * sent[index].conjugate() * sinr[index]
        energy += (sent[index].real ** 2 + sent[index].imag ** 2) * sinr[index]
        power += (cells[index].real ** 2 + cells[index].imag ** 2) * sinr[index]
        count += sinr[index] > 0
    return along / energy, max((power - abs(along) ** 2 / energy) / count, 1e-3)


def match(grid: Grid, sent: Array) -> Match:
    """Compare the first blocks with those that were `sent`."""
    return Match(*_match(np.ascontiguousarray(grid.cells, np.complex64), grid.sinr, sent))


def has_broken_off(frame: Frame, opening: Grid) -> bool:
    """Tell whether a frame's `opening` ends with wrong pilots, for as long as a codeword lasts."""
    if (first := len(opening.cells) - frame.codeword_blocks) < frame.header_blocks:
        return False
    sinr = opening.sinr[frame.header_blocks - 1]
    if sinr[:, frame.waveform.pilot_positions].sum() * frame.codeword_blocks < _CLEAR:
        return False
    cells = CellModel(frame.waveform, frame_pilots(frame.waveform))
    return not still_aligned(opening.cells[first:], sinr, cells, first)


@compiled
def _capacity(sinr: Array, factor: float, axes: int, bits: int) -> float:
    """Return an upper bound on the bits that a cell carries, from a few of the blocks."""
    some, total = sinr[len(sinr) // 8 :: len(sinr) // 4 + 1], 0.0
    for value in some.ravel():
        total += min(np.log1p(2 / axes * factor * value) / np.log(4), bits)
    return total * axes / some.size


@dataclass
class Reading:
    """A `frame` in its `grid`. It is not `decoded` if the channel is plainly too poor for it."""

    frame: Frame
    grid: Grid
    match: Match
    decoded: Decoded | None = None
    packet: Packet | None = None
    passed: bool = False

    @property
    def may_be_overlaid(self) -> bool:
        """Whether it has failed, or has blocks that the tracker could make nothing of."""
        levels = self.grid.sinr[:, 0, :: self.grid.sinr.shape[2] // 4].sum(axis=1)
        return not self.passed or bool(levels.min() < _SPOILED * levels.max())

    @property
    def is_past_help(self) -> bool:
        """Whether the channel is too poor for the mode, although the header came out right."""
        gain, error = self.match
        right = gain.real > _LEAST_GAIN and abs(gain.imag) < _MOST_PHASE and error < _MOST_ERROR
        return right and not self.decoded


def read_frame(frame: Frame, grid: Grid, unpacker: Unpacker) -> Reading:
    reading, points = Reading(frame, grid, match(grid, frame.header)), frame.waveform.constellation
    gain, error = reading.match
    payload = np.s_[frame.header_blocks :]
    factor = max(reading.match.snr_factor, _LEAST_TRUST)
    capacity = _capacity(grid.sinr[payload], factor, points.axes, points.bits_per_axis)
    if not capacity > _LEAST_CAPACITY * frame.bits_per_cell:
        return reading
    trust = min(max(abs(gain) / error, _LEAST_TRUST), _MOST_TRUST)
    reading.decoded = frame.decode(grid.cells[payload], grid.sinr[payload], trust)
    (reading.passed,), (reading.packet,) = unpacker.unpack(reading.decoded.message[None])
    if reading.passed:
        blocks = frame.header_blocks + _MEASURED_CELLS // grid.cells[0].size + 1
        reading.match = match(grid, frame.likeliest(reading.decoded, blocks))
    return reading
