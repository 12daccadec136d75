"""What the standards' streaming decoders share."""

from typing import Generic, TypeVar

from numpy.typing import ArrayLike

from ..arrays import MAX_ANTENNAS, Array, as_antennas
from ..blas import one_blas_thread
from ..dsp.hold import Waiting
from ..errors import InputError
from ..waveform.description import whole_number

Payload = TypeVar("Payload")

_PIECE = 1 << 16  # samples taken in at a time, so that memory is flat for any size of call


class StandardDecoder(Generic[Payload]):
    """Feeds a procedure that pauses for samples, so that no result depends on their cut."""

    def __init__(self, antennas: int) -> None:
        self.antennas = whole_number("antennas", antennas, 1, MAX_ANTENNAS)
        self._procedure, self._ended = self._receive(), False

    def _receive(self) -> Waiting[None]:
        raise NotImplementedError

    def _feed(self, samples: Array | None) -> None:
        """Hold more samples for the procedure, or with None end them."""
        raise NotImplementedError

    def _take(self) -> Payload:
        """Return what the procedure has given since the last call."""
        raise NotImplementedError

    def push(self, samples: ArrayLike) -> Payload:
        """Take more (time,) or (antennas, time) samples, and return what they complete."""
        array = as_antennas(samples)
        if len(array) != self.antennas:
            raise InputError(f"expected samples of {self.antennas} antenna(s), not {len(array)}")
        if self._ended:
            raise InputError("the stream is finished; a new one needs a new decoder")
        with one_blas_thread:
            for first in range(0, array.shape[1], _PIECE):
                self._feed(array[:, first : first + _PIECE])
                next(self._procedure, None)
        return self._take()

    def finish(self) -> Payload:
        """End the stream, and return what was still held."""
        if not self._ended:
            self._ended = True
            self._feed(None)
            with one_blas_thread:
                next(self._procedure, None)
        return self._take()
