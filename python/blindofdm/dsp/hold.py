"""The samples that the receiver still needs, addressed by their index in the stream."""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from ..arrays import Array
from ..compiled import compiled

Result = TypeVar("Result")
# A procedure that yields whenever it needs samples that have not come, and returns its result.
Waiting: TypeAlias = Generator[None, None, Result]

_LARGEST = np.float32(1e18)  # its square still fits single precision


@compiled
def _copy_finite(source: Array, target: Array) -> None:
    for index in range(len(source)):
        value = source[index]
        target[index] = value if abs(value) < _LARGEST else np.float32(0)


class SampleHold:
    """A growing (antennas, time) buffer. NaN and infinite values are stored as 0."""

    def __init__(self, antennas: int) -> None:
        self._buffer = np.empty((antennas, 1 << 16), np.complex64)
        self._origin = 0  # the stream index of the buffer's first column
        self.start = 0
        self.end = 0
        self.ended = False

    def append(self, samples: Array) -> None:
        count, held = samples.shape[1], self.end - self.start
        if self.end + count - self._origin > self._buffer.shape[1]:
            kept = self._buffer[:, self.start - self._origin : self.end - self._origin]
            # The slack makes this move rare beside the appends.
            if 2 * (held + count) > self._buffer.shape[1]:
                self._buffer = np.empty((len(kept), 3 * (held + count)), np.complex64)
            self._buffer[:, :held] = kept
            self._origin = self.start
        for source, target in zip(samples, self._buffer[:, self.end - self._origin :]):
            values = np.ascontiguousarray(source, np.complex64).view(np.float32)
            _copy_finite(values, target.view(np.float32))
        self.end += count

    def keep_rows(self, rows: slice) -> None:
        """Forget the other antennas."""
        self._buffer = self._buffer[rows].copy()

    def wait(self, stop: int) -> Waiting[int]:
        """Pause until the samples before `stop` are held. Return `stop`, or the stream's end."""
        while self.end < stop and not self.ended:
            yield
        return min(stop, self.end)

    def release(self, before: int) -> None:
        """Forget the samples before a stream index."""
        self.start = min(max(self.start, before), self.end)

    def read(self, first: int, stop: int) -> Array:
        """Return contiguous samples, valid until the next `append`. Those not held read as 0."""
        low = min(max(first, self.start), stop)
        high = max(min(stop, self.end), low)
        held = self._buffer[:, max(low - self._origin, 0) : max(high - self._origin, 0)]
        if held.shape[1] == stop - first:
            return np.ascontiguousarray(held)
        padded = np.zeros((len(held), stop - first), np.complex64)
        padded[:, low - first : high - first] = held
        return padded
