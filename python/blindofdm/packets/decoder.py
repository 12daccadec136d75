"""From frames of equalised symbols to checked packets."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..waveform import Constellation
from .convolutional import SOFT_LIMIT
from .format import Packet, Unpacker
from .layout import Link
from .rotations import TRELLIS_BITS, combination_metrics, stretches_between_gaps

# The soft bit of half a level step at the frame's mean SINR. It leaves room above and below.
_SOFT_SCALE = 64.0


@compiled
def soft_bits(
    symbols: Array, sinr: Array, runs: Array, axes: int, bits: int, step: float, soft: Array
) -> None:
    """Write the max-log soft bits of one frame's (rows, carriers) symbols, positive for 1.

    `runs` holds the first and past-the-last position of each stretch of data carriers.
    """
    limit, per_step = np.float32(SOFT_LIMIT), np.float32(1 / step)
    scale = np.float32(2 * _SOFT_SCALE * sinr.size / (sinr.sum() + 1e-30))
    done = 0
    for row in range(len(symbols)):
        for run in range(len(runs)):
            values = symbols[row, runs[run, 0] : runs[run, 1]]
            weights = sinr[row, runs[run, 0] : runs[run, 1]]
            out = soft[done : done + len(values) * axes * bits]
            done += len(out)
            if axes == 2 and bits == 1:  # QPSK apart, so that its loop vectorises
                for index in range(len(values)):
                    weight = weights[index] * scale * per_step
                    out[2 * index] = min(max(values[index].real * weight, -limit), limit)
                    out[2 * index + 1] = min(max(values[index].imag * weight, -limit), limit)
                continue
            for index in range(len(values)):
                weight = weights[index] * scale
                for axis in range(axes):
                    level = (values[index].imag if axis else values[index].real) * per_step
                    for bit in range(bits):
                        place = (index * axes + axis) * bits + bit
                        out[place] = min(max(level * weight, -limit), limit)
                        # Each further Gray bit folds the axis about the last one's threshold.
                        level = np.float32((1 << bits) >> (bit + 2)) - abs(level)


@compiled
def _demap_frames(
    symbols: Array, sinr: Array, axes: int, bits: int, step: float, places: Array
) -> Array:
    """Return the int16 soft bits at these `places` of each of (frames, 1, cells) symbols.

    The pilots are demapped too, since one long loop is faster than many short ones.
    """
    cells = symbols.shape[2]
    soft, whole = np.empty(cells * axes * bits, np.float32), np.array([[0, cells]])
    rounded = np.zeros(len(soft) + 1, np.int16)  # the last stands for punctured bits
    ordered = np.empty((len(symbols), len(places)), np.int16)
    for frame in range(len(symbols)):
        soft_bits(symbols[frame], sinr[frame], whole, axes, bits, step, soft)
        for index in range(len(soft)):
            # Away from 0, so that the weakest bit keeps its sign.
            value = soft[index]
            rounded[index] = np.int32(np.ceil(value) if value > 0 else np.floor(value))
        for index in range(len(places)):
            ordered[frame, index] = rounded[places[index]]
    return ordered


def demap_frames(
    symbols: Array, sinr: Array, points: Constellation, places: Array, cells: int
) -> Array:
    """Return the (frames, places) soft bits of frames of so many `cells`.

    A place counts the bits of a frame's cells, and one past the last stands for a punctured bit.
    """
    return _demap_frames(
        np.ascontiguousarray(symbols, np.complex64).reshape(-1, 1, cells),
        np.ascontiguousarray(sinr, np.float32).reshape(-1, 1, cells),
        points.axes,
        points.bits_per_axis,
        points.step,
        places,
    )


class FrameDecoder:
    """Decodes whole frames whose ambiguity is resolved. It keeps nothing between calls."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.unpacker = Unpacker(link.format_version)

    @cached_property
    def _places(self) -> Array:
        """Where each packet's coded bits stand among the bits of all of a frame's cells."""
        link, waveform = self.link, self.link.waveform
        per_symbol = waveform.constellation.bits_per_symbol
        shape = (link.frame_blocks * waveform.transmitters, len(waveform.used_carriers), per_symbol)
        every = np.arange(np.prod(shape), dtype=np.uint32).reshape(shape)
        data = every.take(waveform.data_positions, axis=1).ravel()
        sent = np.full((link.frame_packets, link.packet_symbols * per_symbol + 1), every.size, "u4")
        sent[:, :-1] = data[: sent[:, :-1].size].reshape(len(sent), -1)
        return sent.take(link.bit_places, axis=1).ravel()

    def demap(self, symbols: Array, sinr: Array) -> Array:
        """Return the (packets, coded bits) soft bits of (blocks, K, carriers) symbols."""
        link, points = self.link, self.link.waveform.constellation
        cells = link.frame_blocks * symbols.shape[1] * symbols.shape[2]
        soft = demap_frames(symbols, sinr, points, self._places, cells)
        return soft.reshape(-1, len(link.bit_places))

    def decode_bytes(self, symbols: Array, sinr: Array) -> Array:
        """Return the scrambled, unchecked (packets, bytes) in (blocks, K, carriers) symbols."""
        return self.link.code.decode(self.demap(symbols, sinr), self.link.packet_bytes)

    def decode(self, symbols: Array, sinr: Array) -> tuple[list[bool], list[Packet | None]]:
        """Return, for each packet's place, whether it passed and what there is to hand out."""
        return self.unpacker.unpack(self.decode_bytes(symbols, sinr))

    def likeliest_rotations(self, symbols: Array, sinr: Array) -> Array | None:
        """Return the factor on each carrier that suits the code best, or None if that is 1 on all.

        This is for one failed frame of a coded link, with one OFDM transmitter.
        """
        link, waveform, points = self.link, self.link.waveform, self.link.waveform.constellation
        stretches = stretches_between_gaps(sinr.mean(axis=(0, 1)))
        count, roots = stretches[-1] + 1, np.arange(points.symmetry)
        roots = np.exp(2j * np.pi * roots / points.symmetry).astype(np.complex64)
        soft = self.demap(
            np.concatenate(roots[:, None, None, None] * symbols), np.tile(sinr, (len(roots), 1, 1))
        )
        soft = np.ascontiguousarray(soft[:: link.frame_packets, :TRELLIS_BITS])
        carriers = self._places[: soft.shape[1]] // points.bits_per_symbol % len(stretches)
        metrics = combination_metrics(soft, stretches[carriers], count)
        factors = roots[int(metrics.argmax()) // len(roots) ** stretches % len(roots)]
        # The code cannot tell a word from its inverse, except by its first few bits.
        pilots = waveform.pilot_positions
        agreement = (symbols * sinr)[..., pilots] * factors[pilots] * link.pilots
        factors = -factors if agreement.real.sum() < 0 else factors
        return None if np.allclose(factors, 1) else factors
