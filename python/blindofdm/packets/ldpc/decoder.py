"""A layered min-sum decoder on vectors of bytes, which stops once every check holds.

A belief is a log-likelihood ratio, positive for 0. Each column is kept twice in a row, at the shift
of its last use, so that any other shift of it is one contiguous read.
"""

import numpy as np

from ...arrays import Array
from ...compiled import compiled, inlined
from ...dsp import byte_lanes as lanes
from ...dsp.byte_lanes import BYTES, filled, load, store

# Finer units let beliefs saturate too early, and lose more than they gain.
UNITS_PER_NAT = 4
# Min-sum overstates a message by up to log 2, where its two weakest inputs are alike. So a quarter
# of what their difference lacks of the first number is taken off. The third weakest is not kept,
# and the second number stands for that.
_ALIKE, _USUAL_EXCESS = 14, 2
_MOST_ENTRIES = 19  # in a row


@inlined
def _message_sizes(least: lanes.Bytes, second: lanes.Bytes) -> tuple[lanes.Bytes, lanes.Bytes]:
    """Return the size of a check's message to its weakest input, and that to the others."""
    closeness = lanes.quarter(lanes.excess(filled(_ALIKE), lanes.excess(second, least)))
    return lanes.excess(second, filled(_USUAL_EXCESS)), lanes.excess(least, closeness)


@compiled
def decode_in_place(
    beliefs: Array, starts: Array, columns: Array, shifts: Array, iterations: int
) -> int:
    """Improve (columns, lifting) int8 `beliefs` by the rows that have these `starts`.

    Return the iterations made, or one more than allowed if the checks still fail.
    """
    count, lifting = beliefs.shape
    width = -(-lifting // BYTES) * BYTES
    stride = 2 * width + BYTES
    held, rotated = np.zeros(count * stride, np.int8), np.zeros(count, np.int64)
    for column in range(count):
        for copy in range(2):
            part, source = held[column * stride + copy * lifting :], beliefs[column]
            for index in range(lifting):
                part[index] = source[index]
    messages = np.zeros(starts[-1] * width, np.int8)
    inputs, summary = np.empty(_MOST_ENTRIES * width, np.int8), np.empty(3 * width, np.int8)
    in_use = np.zeros(width, np.int8)
    in_use[:lifting] = -1

    made = iterations + 1
    for iteration in range(iterations):
        failed = filled(0)
        for row in range(len(starts) - 1):
            first, stop = starts[row], starts[row + 1]
            for lane in range(0, width, BYTES):
                least = second = filled(127)
                signs = parity = filled(0)
                for entry in range(first, stop):
                    column = columns[entry]
                    shift = shifts[entry] - rotated[column]
                    belief = load(held, column * stride + shift + lifting * (shift < 0) + lane)
                    value = belief - load(messages, entry * width + lane)
                    store(inputs, (entry - first) * width + lane, value)
                    size = lanes.size(value)
                    second = lanes.minimum(second, lanes.maximum(least, size))
                    least = lanes.minimum(least, size)
                    signs, parity = signs ^ value, parity ^ belief
                failed |= parity & load(in_use, lane)
                store(summary, lane, least)
                store(summary, width + lane, second)
                store(summary, 2 * width + lane, signs)
            # Backward, so that the second copy overwrites what the first has past its end.
            for lane in range(width - BYTES, -1, -BYTES):
                least, signs = load(summary, lane), load(summary, 2 * width + lane)
                to_weakest, to_others = _message_sizes(least, load(summary, width + lane))
                for entry in range(first, stop):
                    value = load(inputs, (entry - first) * width + lane)
                    size = lanes.where_equal(lanes.size(value), least, to_weakest, to_others)
                    belief = value + lanes.negated_where(signs ^ value, size)
                    # Only what fitted is kept, or taking it back would erode a saturated belief.
                    store(messages, entry * width + lane, belief - value)
                    store(held, columns[entry] * stride + lane, belief)
                    store(held, columns[entry] * stride + lifting + lane, belief)
            for entry in range(first, stop):
                rotated[columns[entry]] = shifts[entry]
        if not lanes.any_negative(failed):
            made = iteration + 1
            break

    for column in range(count):
        part, target = held[column * stride + lifting - rotated[column] :], beliefs[column]
        for index in range(lifting):
            target[index] = part[index]
    return made
