"""Where a stage's input items end up in its output, when no fixed ratio says so."""

import bisect

_KEPT = 1 << 14


class Landmarks:
    """Remembers the latest runs of input, and where in the output each begins."""

    def __init__(self) -> None:
        self._input_stops: list[float] = []
        self._runs: list[tuple[int, int | None]] = []

    def add(self, input_stop: float, output_start: int, input_start: int | None = None) -> None:
        """Record that the input not yet placed, up to `input_stop`, went to `output_start`.

        From `input_start` on, if that is given, the items went one for one.
        """
        if len(self._runs) >= 2 * _KEPT:
            del self._input_stops[:_KEPT], self._runs[:_KEPT]
        self._input_stops.append(input_stop)
        self._runs.append((output_start, input_start))

    def place(self, offset: int) -> int | None:
        index = bisect.bisect_right(self._input_stops, offset)
        if index == len(self._runs):
            return None
        output_start, input_start = self._runs[index]
        return output_start + (0 if input_start is None else max(offset - input_start, 0))
