"""The simulated channel as a stage."""

from collections.abc import Callable, Sequence

from ..arrays import Array
from ..simulation import Channel
from .stage import Note, Output, Stage


class Propagation(Stage):
    """Runs a `Channel`. `on_progress` is told how many samples it has given."""

    def __init__(self, channel: Channel, on_progress: Callable[[int], None]) -> None:
        self.channel, self._on_progress = channel, on_progress
        self._given = 0

    def reads(self, key: str) -> bool:
        return False

    def push(self, items: Array, notes: Sequence[Note] = ()) -> list[Output]:
        received = self.channel.process(items)
        self._given += received.shape[1]
        self._on_progress(self._given)
        return [Output(received)]

    def finish(self) -> list[Output]:
        return [Output(self.channel.flush())]

    def place(self, offset: int) -> int:
        """A sample stands where a path of no delay brings it."""
        settings = self.channel.settings
        faults = settings.faults
        if faults.burst_length:
            offset += offset // faults.burst_length * faults.silence
        offset = round(
            (offset + settings.delay + self.channel.lead) * (1 + faults.clock_ppm * 1e-6)
        )
        lost = sum(min(max(offset - start, 0), length) for start, length in faults.drops)
        return max(offset - lost - faults.skip, 0)
