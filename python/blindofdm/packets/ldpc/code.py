"""`LdpcCode`: a message of any size in any number of sent bits."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...compiled import compiled
from .decoder import decode_in_place
from .encoder import fill_parity
from .graphs import (
    CORE_ROWS,
    LARGEST_LIFTING,
    MESSAGE_COLUMNS,
    PUNCTURED_COLUMNS,
    choose_base_graph,
    graph_for,
)

ITERATIONS = 40  # twice as many gain under 0.05 dB
_CERTAIN = 127


class Decoded(NamedTuple):
    """The likeliest `message` bytes, and the `beliefs` in the sent bits after decoding."""

    message: Array
    beliefs: Array
    converged: bool


@compiled
def _runs(bits: int, sent: int, lifting: int, known: int, columns: int) -> Array:
    """Return the (first in the word, count) of each run of sent bits, in their order.

    They skip the punctured columns and the filler, and begin again after the last column.
    """
    first = min(PUNCTURED_COLUMNS * lifting, bits)
    spans = (first, bits - first), (known * lifting, (columns - known) * lifting)
    runs = np.empty((2 * (sent // (spans[0][1] + spans[1][1]) + 1), 2), np.int64)
    for index in range(len(runs)):
        runs[index, 0], runs[index, 1] = spans[index % 2][0], min(spans[index % 2][1], sent)
        sent -= runs[index, 1]
    return runs


@compiled
def _gather(word: Array, runs: Array, sent: Array) -> None:
    done = 0
    for run in range(len(runs)):
        source, target = word[runs[run, 0] :], sent[done:]
        for index in range(runs[run, 1]):
            target[index] = source[index]
        done += runs[run, 1]


@compiled
def _scatter(sent: Array, runs: Array, word: Array) -> None:
    """Add the beliefs in the sent bits to their places in the word."""
    done = 0
    for run in range(len(runs)):
        source, target = sent[done:], word[runs[run, 0] :]
        for index in range(runs[run, 1]):
            total = np.int16(np.int16(target[index]) + np.int16(source[index]))
            target[index] = min(max(total, np.int16(-_CERTAIN)), np.int16(_CERTAIN))
        done += runs[run, 1]


@compiled
def _encode(message: Array, shape: tuple[int, int, int], graph: tuple, sent: Array) -> None:
    lifting, known, columns = shape
    for part in range(len(message)):
        word = np.zeros(columns * lifting, np.uint8)
        word[: message.shape[1]] = message[part]
        fill_parity(word.reshape(columns, lifting), known, *graph)
        _gather(word, _runs(message.shape[1], sent.shape[1], *shape), sent[part])


@compiled
def _decode(
    beliefs: Array,
    shape: tuple[int, int, int],
    graph: tuple[Array, Array, Array],
    iterations: int,
    message: Array,
) -> bool:
    (lifting, known, columns), bits, converged = shape, message.shape[1], True
    runs = _runs(bits, beliefs.shape[1], *shape)
    for part in range(len(message)):
        word, decided = np.zeros(columns * lifting, np.int8), message[part]
        word[bits : known * lifting] = _CERTAIN
        _scatter(beliefs[part], runs, word)
        made = decode_in_place(word.reshape(columns, lifting), *graph, iterations)
        converged &= made <= iterations
        _gather(word, runs, beliefs[part])
        for index in range(bits):
            decided[index] = word[index] < 0
    return converged


class LdpcCode:
    """Sends `size` bytes in so many `cells` of `bits` each, as `parts` codewords of `sent` bits.

    Each codeword has whole cells.
    """

    def __init__(self, size: int, cells: int, bits: int = 1) -> None:
        base_graph = choose_base_graph(8 * size, 8 * size / (cells * bits))
        longest = MESSAGE_COLUMNS[base_graph] * LARGEST_LIFTING
        self.size, self.parts = size, -(-8 * size // longest)
        self._bits, self.sent = -(-8 * size // self.parts), cells // self.parts * bits
        lifting, known, starts, columns, shifts = graph_for(base_graph, self._bits)
        # A row whose own parity column is not sent tells the decoder nothing.
        parity = self.sent - max(self._bits - PUNCTURED_COLUMNS * lifting, 0)
        rows = min(max(-(-parity // lifting), CORE_ROWS), len(starts) - 1)
        self._shape, self._graph = (
            (lifting, known, known + rows),
            (starts[: rows + 1], columns, shifts),
        )

    def encode(self, message: Array) -> Array:
        """Return the (parts, sent) bits for the message's bytes."""
        bits = np.unpackbits(message, count=self.parts * self._bits).reshape(self.parts, -1)
        sent = np.empty((self.parts, self.sent), np.uint8)
        _encode(bits, self._shape, self._graph, sent)
        return sent

    def decode(self, beliefs: Array, iterations: int = ITERATIONS) -> Decoded:
        """Decode (parts, sent) int8 `beliefs` in place. Their unit is that of the decoder."""
        bits = np.empty((self.parts, self._bits), np.uint8)
        converged = _decode(beliefs, self._shape, self._graph, iterations, bits)
        return Decoded(np.packbits(bits)[: self.size], beliefs, converged)
