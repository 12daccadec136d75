"""OFDM's header: each carrier keeps or changes its sign from block to block, by a coded bit."""

from functools import cache

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...compiled import compiled, inlined
from ...waveform import Waveform
from .. import convolutional
from ..format import pseudo_random_bytes
from ..modes import Mode
from .announcer import CHECK_BITS, CHECKS, WORD_BITS, Announcer, Heard, with_check

CODED_BITS = 2 * (WORD_BITS + convolutional.TAIL_BITS)
_STRIDE = 7  # between the coded bits of neighbouring carriers; the trellis's are 11 carriers apart
_SOURCES = np.arange(CODED_BITS) * _STRIDE % CODED_BITS
# The squares of the summed steps must add up to this share of the steps' energy. A header that can
# be read gives about 1 or more, and chance has a standard deviation of 0.11.
_LEAST_SQUARES = 0.4
# Nats, by which they must also stand above chance, since a few carriers may be loud. A weak header
# often does not, so it is asked only of a search: where a frame ends, the next is no surprise.
_SURPRISE = 5.0
# Of the soft bits' sizes, which the best codeword must match. With the check, chance passes once
# in some million places.
_AGREEMENT = 0.8
_SOFT_MEAN = 48.0  # the size of the usual soft bit


@cache
def _check_terms() -> Array:
    """Return what each bit of the fields adds to the linear check, and last its constant."""
    terms = [with_check(1 << bit) ^ with_check(0) for bit in range(WORD_BITS - CHECK_BITS)]
    return np.array([*terms, with_check(0)]) % CHECKS


@inlined
def _checked(word: Array, terms: Array) -> int:
    """Return the fields in a word's bytes, or -1 if its check fails."""
    value = 0
    for byte in word:
        value = value << 8 | int(np.int64(byte))
    check = terms[-1]
    for bit in range(len(terms) - 1):
        check ^= terms[bit] * (value >> (CHECK_BITS + bit) & 1)
    return value >> CHECK_BITS if check == value % CHECKS else -1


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
    word = np.empty(WORD_BITS // 8, np.uint8)
    return _checked(word, terms) if convolutional.decode(soft, word) > _AGREEMENT * size else -1


@compiled
def _first_header(
    steps: Array, starts: int, keys: Array, stops: Array, terms: Array
) -> tuple[int, int]:
    """Return the block and the fields of the first header, or -1 for both.

    It is looked for at so many `starts`, and with each number of steps in `stops`.
    """
    sums, surprise = np.empty(CODED_BITS, np.complex64), _SURPRISE * (starts > 1)
    for start in range(starts):
        ahead, done, energy, sums[:] = steps[start:].ravel(), 0, np.float32(1e-30), 0
        for stop in stops[: np.searchsorted(stops, len(ahead), "right")]:
            while done < stop:
                count = min(CODED_BITS - done % CODED_BITS, stop - done)
                target, source, key = sums[done % CODED_BITS :], ahead[done:], keys[done:]
                for index in range(count):
                    value = source[index] * key[index]
                    target[index] += value
                    energy += value.real**2 + value.imag**2
                done += count
            squares, chance = 0j, 0.0
            for value in sums:
                square = np.complex128(value) * value
                squares, chance = squares + square, chance + square.real**2 + square.imag**2
            if not abs(squares) > max(_LEAST_SQUARES * energy, np.sqrt(surprise * chance)):
                continue
            for phasor in np.sqrt(squares / abs(squares)), -np.sqrt(squares / abs(squares)):
                fields = _decoded(sums, complex(phasor), terms)
                if fields >= 0:
                    return start, fields
    return -1, -1


class SignAnnouncer(Announcer):
    """Several transmitters take the same steps, and a row of signs each, one for each section.

    That keeps their channels apart, and spoils only the steps between sections.
    """

    def __init__(self, waveform: Waveform) -> None:
        self._carriers = carriers = len(waveform.data_carriers)
        sections = 1 << (waveform.transmitters - 1).bit_length()
        self._signs = linalg.hadamard(sections)[: waveform.transmitters]
        self._section = 1 + -(-CODED_BITS // carriers)
        self._unit = self._section * sections if sections > 1 else 1
        super().__init__(waveform, waveform.data_positions)
        self._key = pseudo_random_bytes("announcement", self.longest * carriers) & 1
        keys = 1 - 2 * self._key.astype(np.float32).reshape(self.longest, carriers)
        if sections > 1:
            keys[:: self._section] = 0
        self._keys = keys[1:].ravel()

    def blocks(self, mode: Mode) -> int:
        blocks = 1 + -(-mode.header_steps // self._carriers)
        return -(-blocks // self._unit) * self._unit

    def _stepped(self, word: int, points: Array, blocks: int) -> Array:
        coded = np.empty(CODED_BITS, np.uint8)
        convolutional.encode(np.frombuffer(word.to_bytes(WORD_BITS // 8, "big"), np.uint8), coded)
        bits = self._key[: blocks * self._carriers].reshape(blocks, 1, -1).copy()
        bits[1:] ^= np.resize(coded[_SOURCES], bits[1:].shape)
        signs = self._signs[:, np.arange(blocks) // self._section % self._signs.shape[1]]
        return np.cumprod(1 - 2 * bits.astype(np.float32), axis=0) * signs.T[..., None] * points

    def _first(self, steps: Array, starts: int, lengths: list[int]) -> Heard | None:
        stops = np.array([(blocks - 1) * self._carriers for blocks in lengths])
        block, fields = _first_header(steps, starts, self._keys, stops, _check_terms())
        return Heard.of(block, fields) if block >= 0 else None
