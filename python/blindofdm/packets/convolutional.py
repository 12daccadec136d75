"""The K=7 convolutional code (133, 171 octal) and its soft Viterbi decoder.

A state is the last six input bits, the newest lowest. Bits are taken from each byte's top.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..arrays import Array
from ..compiled import compiled

# 133 and 171 octal with the newest bit lowest, as gr-fec writes them.
POLYNOMIALS = (109, 79)
TAIL_BITS = 6
# Path metrics wrap in 16 bits. They differ by at most 2 * 6 * 2 * SOFT_LIMIT, far below 2**15.
SOFT_LIMIT = 255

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


@intrinsic
def _add_compare_select(_context: Any, metrics: Any, _first: Any, _second: Any) -> Any:
    """Advance all 64 `metrics` by one pair of soft bits, and return the 64 choices as bits.

    This is written in LLVM's portable vector types, because the compiler does not find the
    butterfly's shuffles in a plain loop.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half, whole = (ir.VectorType(ir.IntType(16), size) for size in (32, 64))

        def pick(first: Any, second: Any, lanes: list[int]) -> Any:
            mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
            return builder.shuffle_vector(first, second, mask)

        def agreement(soft: Any, output: int) -> Any:
            lane = builder.insert_element(ir.Constant(half, None), soft, ir.IntType(32)(0))
            signs = [2 * int(_OUTPUTS[2 * state, output]) - 1 for state in range(32)]
            return builder.mul(pick(lane, lane, [0] * 32), ir.Constant(half, signs))

        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        pointer = builder.bitcast(array.data, whole.as_pointer())
        old = builder.load(pointer, align=2)
        low, high = pick(old, old, list(range(32))), pick(old, old, list(range(32, 64)))
        branch = builder.add(agreement(arguments[1], 0), agreement(arguments[2], 1))
        # Both polynomials tap both ends, so flipping the oldest or newest bit negates the branch.
        interleaved = [state // 2 + 32 * (state % 2) for state in range(64)]
        from_low = pick(builder.add(low, branch), builder.sub(low, branch), interleaved)
        from_high = pick(builder.sub(high, branch), builder.add(high, branch), interleaved)
        choice = builder.icmp_signed("<", builder.sub(from_low, from_high), whole([0] * 64))
        builder.store(builder.select(choice, from_high, from_low), pointer, align=2)
        return builder.bitcast(choice, ir.IntType(64))

    return types.int64(metrics, types.int16, types.int16), generate


@compiled
def decode(soft: Array, message: Array) -> None:
    """Write the most likely bytes to `message`. A soft bit is positive for 1 and 0 if unknown."""
    steps = len(soft) // 2
    metrics = np.full(64, -16 * SOFT_LIMIT, np.int16)
    metrics[0] = 0
    choices = np.empty(steps, np.int64)
    for step in range(steps):
        choices[step] = _add_compare_select(metrics, soft[2 * step], soft[2 * step + 1])
    state = byte = 0
    for step in range(steps - 1, -1, -1):
        byte = byte >> 1 | (state & 1) << 7
        if step & 7 == 0 and step >> 3 < len(message):
            message[step >> 3] = byte
        state = state >> 1 | (choices[step] >> state & 1) << 5
