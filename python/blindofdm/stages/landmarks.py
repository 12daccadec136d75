"""Where a stage's input items end up in its output, when no fixed ratio says so."""

import bisect

_KEPT = 1 << 16


class Landmarks:
    """Remembers, for the latest runs of output, the input offset at which each ends."""

    def __init__(self) -> None:
        self._input_stops: list[float] = []
        self._output_starts: list[int] = []

    def add(self, input_stop: float, output_start: int) -> None:
        """Record that the input left over before `input_stop` went to `output_start`."""
        if len(self._input_stops) >= 2 * _KEPT:
            del self._input_stops[:_KEPT], self._output_starts[:_KEPT]
        self._input_stops.append(input_stop)
        self._output_starts.append(output_start)

    def place(self, offset: int) -> int | None:
        index = bisect.bisect_right(self._input_stops, offset)
        return self._output_starts[index] if index < len(self._output_starts) else None
