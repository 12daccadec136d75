"""From checked packets to frames of symbols."""

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from .format import pseudo_random_bytes
from .layout import Link


@compiled
def _label_packets(bits: Array, sources: Array, labels: Array) -> None:
    """Interleave each codeword. `sources` is (symbols, bits): each bit's index, or one past all."""
    padded = np.zeros(bits.shape[1] + 1, np.uint8)
    for row in range(len(bits)):
        for index in range(bits.shape[1]):
            padded[index] = bits[row, index]
        for symbol in range(len(sources)):
            label = 0
            for bit in range(sources.shape[1]):
                label = label << 1 | padded[sources[symbol, bit]]
            labels[row, symbol] = label


@compiled
def _place_symbols(labels: Array, points: Array, positions: Array, symbols: Array) -> None:
    """Fill the data positions of (rows, used carriers) `symbols` from (rows, data) `labels`."""
    for row in range(len(labels)):
        for index in range(len(positions)):
            symbols[row, positions[index]] = points[labels[row, index]]


class FrameEncoder:
    """Turns whole frames' scrambled (packets, bytes) into (blocks, transmitters, carriers)."""

    def __init__(self, link: Link) -> None:
        self.link = link
        constellation = link.waveform.constellation
        self._points = constellation.points.astype(np.complex64)
        places = link.bit_places
        sources = np.full(link.packet_symbols * constellation.bits_per_symbol + 1, len(places))
        sources[places] = np.arange(len(places))
        self._sources = sources[:-1].reshape(link.packet_symbols, -1).astype(np.uint32)
        spare = link.frame_blocks * link.block_symbols - link.frame_packets * link.packet_symbols
        self._padding = pseudo_random_bytes("padding", spare) % len(self._points)

    def encode(self, rows: Array) -> Array:
        link, waveform = self.link, self.link.waveform
        frames, used = len(rows) // link.frame_packets, len(waveform.used_carriers)
        symbols = np.empty((frames, link.frame_blocks, waveform.transmitters, used), np.complex64)
        if frames:
            labels = np.empty((len(rows), link.packet_symbols), np.uint8)
            _label_packets(link.code.encode(rows), self._sources, labels)
            padding = np.broadcast_to(self._padding, (frames, len(self._padding)))
            labels = np.concatenate([labels.reshape(frames, -1), padding], axis=1)
            positions = waveform.data_positions.astype(np.uint32)
            rows_of_labels = labels.reshape(-1, len(positions))
            _place_symbols(rows_of_labels, self._points, positions, symbols.reshape(-1, used))
            symbols[..., waveform.pilot_positions] = link.pilots
        return symbols.reshape(frames * link.frame_blocks, waveform.transmitters, used)
