"""The K=7 convolutional code (133, 171 octal) and its soft Viterbi decoder.

A state is the last six input bits, the newest lowest. Bits are taken from each byte's top.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..arrays import Array
from ..compiled import compiled

# 133 and 171 octal with the newest bit lowest, as gr-fec writes them.
POLYNOMIALS = (109, 79)
TAIL_BITS = 6
# The two outputs, filtered by these and added, give the input back.
_INVERSE = (20, 31)
# Path metrics have 16 bits. They differ by at most 24 SOFT_LIMIT and gain at most 2 SOFT_LIMIT a
# step, so they fit if they are brought back to zero after every _STRETCH steps.
SOFT_LIMIT, _STRETCH = 255, 48
# Bytes at either end of a piece of an endless codeword, in which the survivors merge. At rate 7/8
# that takes about 150 steps.
_MARGIN = 32

_OUTPUTS = np.array(
    [[(register & taps).bit_count() & 1 for taps in POLYNOMIALS] for register in range(128)],
    dtype=np.uint8,
)


@compiled
def encode(message: Array, coded: Array) -> None:
    """Write two bits to `coded` for each bit of the bytes in `message`, then for the zero tail."""
    register = 0
    for index in range(len(coded) // 2):
        byte = message[index >> 3] if index >> 3 < len(message) else 0
        register = (register << 1 | byte >> (7 - (index & 7)) & 1) & 127
        coded[2 * index] = _OUTPUTS[register, 0]
        coded[2 * index + 1] = _OUTPUTS[register, 1]


@compiled
def _encode_rows(messages: Array, bits: Array) -> None:
    for row in range(len(messages)):
        encode(messages[row], bits[row])


def _trellis_steps(_context: Any, metrics: Any, soft: Any, choices: Any) -> Any:
    """Advance all 64 `metrics` by one step for each of `choices`, and store each step's there.

    Bit `s // 2 + 32 * (s % 2)` is set if state s came from the upper half of the states. This is
    written in LLVM's portable vector types: from a plain loop the compiler finds neither the
    butterfly's shuffle nor that the metrics can stay in registers.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half, whole = (ir.VectorType(ir.IntType(16), size) for size in (32, 64))
        metrics, soft, choices = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments)
        )

        def pick(first: Any, second: Any, lanes: Iterable[int]) -> Any:
            order = list(lanes)
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
            return builder.shuffle_vector(first, second, mask)

        def agreement(step: Any, output: int) -> Any:
            place = builder.add(builder.add(step, step), step.type(output))
            value = builder.load(builder.gep(soft.data, [place]))
            lane = builder.insert_element(ir.Constant(half, None), value, ir.IntType(32)(0))
            signs = [2 * int(_OUTPUTS[2 * state, output]) - 1 for state in range(32)]
            return builder.mul(pick(lane, lane, [0] * 32), ir.Constant(half, signs))

        stored = builder.bitcast(metrics.data, whole.as_pointer())
        current = cgutils.alloca_once_value(builder, builder.load(stored, align=2))
        with cgutils.for_range(builder, choices.nitems) as loop:
            old = builder.load(current)
            low, high = pick(old, old, range(32)), pick(old, old, range(32, 64))
            branch = builder.add(agreement(loop.index, 0), agreement(loop.index, 1))
            # Both polynomials tap both ends: flipping the oldest or newest bit negates the branch.
            from_low = pick(builder.add(low, branch), builder.sub(low, branch), range(64))
            from_high = pick(builder.sub(high, branch), builder.add(high, branch), range(64))
            choice = builder.icmp_signed("<", from_low, from_high)
            best = builder.select(choice, from_high, from_low)
            builder.store(pick(best, best, (s // 2 + 32 * (s % 2) for s in range(64))), current)
            bits = builder.bitcast(choice, ir.IntType(64))
            builder.store(bits, builder.gep(choices.data, [loop.index]))
        builder.store(builder.load(current), stored, align=2)
        return context.get_dummy_value()

    return types.none(metrics, soft, choices), generate


_add_compare_select: Any = intrinsic(_trellis_steps)


@compiled
def _run_trellis(soft: Array, choices: Array) -> tuple[int, int]:
    """Fill `choices`. Return the metric of the path that ends in state 0, and the best one's."""
    metrics, total = np.full(64, -24 * SOFT_LIMIT, np.int16), 0
    metrics[0] = 0
    for first in range(0, len(choices), _STRETCH):
        _add_compare_select(metrics, soft[2 * first :], choices[first : first + _STRETCH])
        level = metrics[0]
        total += level
        for state in range(64):
            metrics[state] -= level
    return total, total + metrics.max()


@compiled
def best_metric(soft: Array) -> int:
    """Return how well the beginning of any codeword can match these soft bits."""
    return _run_trellis(soft, np.empty(len(soft) // 2, np.int64))[1]


@compiled
def decode(soft: Array, message: Array) -> int:
    """Write the most likely bytes to `message`, from contiguous int16 `soft` bits.

    A soft bit is positive for 1, at most SOFT_LIMIT in size, and 0 if unknown. The result is the
    codeword's correlation with them.
    """
    steps = len(soft) // 2
    choices = np.empty(steps, np.int64)
    metric = _run_trellis(soft, choices)[0]
    place = bits = 0  # the state's bit in `choices`, whose top bit is the newest input
    for step in range(steps - 1, -1, -1):
        bits = bits >> 1 | (place & 32) << 2
        if step & 7 == 0 and step >> 3 < len(message):
            message[step >> 3] = bits
        place = (place & 30) >> 1 | (place & 1) << 5 | (choices[step] >> place & 1) << 4
    return metric


@compiled
def _filter(bits: Array, taps: tuple[int, int], output: Array) -> None:
    """Add, modulo 2, each of two rows of `bits` filtered by its `taps`."""
    for row in range(2):
        for delay in range(TAIL_BITS + 1):
            if taps[row] >> delay & 1:
                later = output[delay:]
                for index in range(bits.shape[1]):
                    later[index] ^= bits[row, index]


@compiled
def _decode_rows(soft: Array, messages: Array) -> None:
    """Where the signs form a codeword already, no other is likelier, and the trellis is spared."""
    steps = soft.shape[1] // 2
    signs = np.empty((2, steps), np.uint8)
    for row in range(len(soft)):
        for index in range(steps):
            signs[0, index], signs[1, index] = (
                soft[row, 2 * index] > 0,
                soft[row, 2 * index + 1] > 0,
            )
        bits = np.zeros(steps + TAIL_BITS, np.uint8)
        _filter(signs, (POLYNOMIALS[1], POLYNOMIALS[0]), bits)
        if bits.sum():
            decode(soft[row], messages[row])
            continue
        _filter(signs, _INVERSE, bits)
        for index in range(messages.shape[1]):
            byte = 0
            for bit in range(8):
                byte |= bits[8 * index + bit] << (7 - bit)
            messages[row, index] = byte


@dataclass(frozen=True)
class ConvolutionalCode:
    """The `puncturing` repeats, and tells which of the rate-1/2 code's bits are sent."""

    puncturing: tuple[int, ...] = (1,)

    def sent(self, size: int) -> Array:
        count = 2 * (8 * size + TAIL_BITS)
        return np.tile(np.array(self.puncturing, bool), count // len(self.puncturing) + 1)[:count]

    def encode(self, messages: Array) -> Array:
        bits = np.empty((len(messages), 2 * (8 * messages.shape[1] + TAIL_BITS)), np.uint8)
        _encode_rows(messages, bits)
        return bits

    def decode(self, soft: Array, size: int) -> Array:
        messages = np.empty((len(soft), size), np.uint8)
        _decode_rows(soft, messages)
        return messages


def punctured_places(puncturing: tuple[int, ...], places: Array, erased: int) -> Array:
    """Return where each bit of the rate-1/2 code is found, given the `places` of those sent.

    A bit that is not sent is found at the place `erased`.
    """
    sent = np.tile(np.array(puncturing, bool), len(places) // sum(puncturing))
    every = np.full(len(sent), erased, np.uint32)
    every[sent] = places
    return every


class EndlessDecoder:
    """Decodes a codeword that has no known beginning and no end, piece by piece."""

    def __init__(self) -> None:
        self._held = np.zeros(16 * _MARGIN, np.int16)

    def push(self, soft: Array) -> Array:
        """Take more soft bits, and return the bytes that later ones can no longer change."""
        held = np.concatenate([self._held, soft])
        settled = max(len(held) // 16 - 2 * _MARGIN, 0)
        message = np.empty(_MARGIN + settled, np.uint8)
        decode(held, message)
        self._held = held[16 * settled :].copy()
        return message[_MARGIN:]

    def finish(self) -> Array:
        """Return the whole bytes that are left."""
        return self.push(np.zeros(16 * _MARGIN, np.int16))
