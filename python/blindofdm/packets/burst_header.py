"""The header of a burst: its payload's length, under a stronger code than any payload has.

Once decoded it is known, and then shows each carrier's rotation.
"""

import zlib
from functools import cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..compiled import compiled
from ..waveform.framing import unbroken_runs
from . import convolutional
from .decoder import soft_bits
from .format import pilot_pattern, pseudo_random_bytes
from .layout import Link
from .rotations import stretches_between_gaps

_CHECK_BITS = 12
_CODED_BITS = 2 * (16 + _CHECK_BITS + convolutional.TAIL_BITS)
_STRIDE = (
    7  # between the coded bits of neighbouring places; the trellis's are 29 or 39 places apart
)
# Of the soft bits' sizes, which the best codeword must match. One in random symbols seldom does.
_AGREEMENT = 0.75
_RIVALS = 6  # combinations of rotations whose check is tried


class Header(NamedTuple):
    """It begins at `block`, gives the payload `length`, and needed `factors` on the carriers."""

    block: int
    length: int
    factors: Array


def _word(length: int) -> bytes:
    field = length.to_bytes(2, "big")
    return field + ((zlib.crc32(field) % (1 << _CHECK_BITS)) << 4).to_bytes(2, "big")


@compiled
def _likeliest_word(
    soft: Array, stretches: Array, count: int, sources: Array, signs: Array, checks: Array
) -> tuple[int, int]:
    """Return the length and the combination of rotations that give a header, or -1 for both.

    `soft` is (rotations, places). See `combination_metrics` for the combinations.
    """
    rotations, places = soft.shape
    sums = np.zeros((count, rotations, _CODED_BITS), np.float32)
    sizes, share = (
        np.zeros((count, rotations), np.float32),
        np.float32(1 / -(-places // _CODED_BITS)),
    )
    for rotation in range(rotations):
        for place in range(places):
            value = soft[rotation, place] * share
            sums[stretches[place], rotation, sources[place]] += value * signs[place]
            sizes[stretches[place], rotation] += abs(value)
    agreements, words = np.empty(rotations**count), np.empty((rotations**count, 4), np.uint8)
    total, rounded = np.empty(_CODED_BITS, np.float32), np.empty(_CODED_BITS, np.int16)
    for combination in range(rotations**count):
        total[:], size = 0, np.float32(1e-9)
        for stretch in range(count):
            rotation = combination // rotations**stretch % rotations
            total += sums[stretch, rotation]
            size += sizes[stretch, rotation]
        for index in range(_CODED_BITS):
            rounded[index] = np.int16(np.rint(total[index]))
        agreements[combination] = convolutional.decode(rounded, words[combination]) / size
    for _ in range(_RIVALS):
        best = int(agreements.argmax())
        length, check = words[best, 0] * 256 + words[best, 1], words[best, 2] * 256 + words[best, 3]
        if agreements[best] > _AGREEMENT and check == checks[length]:
            return length, best
        agreements[best] = 0
    return -1, -1


@compiled
def _first_header(
    symbols: Array,
    sinr: Array,
    roots: Array,
    stretches: Array,
    demapping: tuple[Array, int, int, float],
    code: tuple[Array, Array, Array, Array],
) -> tuple[int, int, Array]:
    """Return the fields of the first `Header` in the symbols, with block -1 for none."""
    positions, sources, signs, checks = code
    streams, carriers = sinr.shape
    per_block = (
        streams * np.sum(demapping[0][:, 1] - demapping[0][:, 0]) * demapping[1] * demapping[2]
    )
    blocks, soft = len(signs) // per_block, np.empty((len(roots), len(signs)), np.float32)
    weights = np.empty((blocks, streams, carriers), np.float32)
    weights[:] = sinr
    for start in range(len(symbols) - blocks + 1):
        for rotation, root in enumerate(roots):
            rotated = (symbols[start : start + blocks] * root).reshape(-1, carriers)
            soft_bits(rotated, weights.reshape(-1, carriers), *demapping, soft[rotation])
        count = stretches[-1] + 1
        length, combination = _likeliest_word(
            soft, stretches[positions], count, sources, signs, checks
        )
        if length >= 0:
            digits = combination // len(roots) ** np.arange(count) % len(roots)
            return start, length, roots[digits][stretches]
    return -1, -1, roots


@cache
def _checks() -> Array:
    """Return the last two bytes of each length's word. A CRC is linear, but for a constant."""
    checks = np.array([int.from_bytes(_word(0)[2:], "big")])
    for bit in range(16):
        checks = np.append(checks, checks ^ checks[0] ^ int.from_bytes(_word(1 << bit)[2:], "big"))
    return checks.astype(np.uint16)


class HeaderCodec:
    """Between lengths and the (header blocks, transmitters, used carriers) symbols of a link."""

    def __init__(self, link: Link) -> None:
        self._link, waveform = link, link.waveform
        points = waveform.constellation
        places = np.arange(link.header_blocks * link.block_symbols * points.bits_per_symbol)
        self._sources = places * _STRIDE % _CODED_BITS
        self._key = pseudo_random_bytes("burst header", len(places)) & 1
        positions = np.resize(waveform.data_positions.repeat(points.bits_per_symbol), len(places))
        self._code = positions, self._sources, 1 - 2 * self._key.astype(np.float32), _checks()
        runs = unbroken_runs(waveform.data_positions)
        self._demapping = runs, points.axes, points.bits_per_axis, points.step
        self._one_stretch = np.zeros(len(waveform.used_carriers), int)
        self._roots = np.exp(2j * np.pi * np.arange(points.symmetry) / points.symmetry).astype(
            np.complex64
        )
        self._pilots = pilot_pattern("header pilots", link.header_blocks, waveform)

    def encode(self, length: int) -> Array:
        waveform, coded = self._link.waveform, np.empty(_CODED_BITS, np.uint8)
        convolutional.encode(np.frombuffer(_word(length), np.uint8), coded)
        per_symbol = waveform.constellation.bits_per_symbol
        bits = (coded[self._sources] ^ self._key).reshape(*self._pilots.shape[:2], -1, per_symbol)
        symbols = np.empty((*bits.shape[:2], len(waveform.used_carriers)), np.complex64)
        labels = bits @ (1 << np.arange(per_symbol)[::-1])
        symbols[..., waveform.data_positions] = waveform.constellation.points[labels]
        symbols[..., waveform.pilot_positions] = self._pilots
        return symbols

    def find(self, symbols: Array, sinr: Array, across_gaps: bool = False) -> Header | None:
        """Return the first header in (blocks, K, carriers) symbols of (K, carriers) `sinr`.

        All carriers may be rotated alike. `across_gaps`, each stretch between fades has its own.
        """
        stretches = stretches_between_gaps(sinr[0]) if across_gaps else self._one_stretch
        cells, weights = (
            np.ascontiguousarray(symbols, np.complex64),
            np.ascontiguousarray(sinr, np.float32),
        )
        found = _first_header(cells, weights, self._roots, stretches, self._demapping, self._code)
        return Header(*found) if found[0] >= 0 else None
