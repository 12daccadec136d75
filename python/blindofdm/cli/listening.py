"""The samples of `rx`, which end quietly however they end, so that what came is kept."""

from collections.abc import Callable, Iterable, Iterator

from ..arrays import Array
from ..errors import BlindOfdmError, InputError


class Interrupted(BlindOfdmError):
    exit_status = 130


class Listening:
    """Yields the `chunks` until `done`, `stop` or a failure. `cut_by` is what ended them early."""

    def __init__(self, chunks: Iterable[Array], done: Callable[[], bool]) -> None:
        self._chunks, self._done = chunks, done
        self._reading = False
        self.cut_by: BlindOfdmError | None = None

    def stop(self) -> None:
        """For a signal handler. It breaks into a wait for samples, and into nothing else."""
        self.cut_by = Interrupted("interrupted")
        if self._reading:
            self._reading = False
            raise KeyboardInterrupt

    def __iter__(self) -> Iterator[Array]:
        chunks = iter(self._chunks)
        while (chunk := self._next(chunks)) is not None:
            yield chunk
            if self._done():
                return

    def _next(self, chunks: Iterator[Array]) -> Array | None:
        try:
            try:
                self._reading = True
                return None if self.cut_by else next(chunks, None)
            finally:
                self._reading = False
        except KeyboardInterrupt:
            self.stop()
        except BlindOfdmError as error:
            self.cut_by = error
        except OSError as error:
            self.cut_by = InputError(f"cannot read on: {error.strerror or error}")
        return None
