"""The simulated channel as a stage."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..simulation import Channel
from .stage import Output, Stage, Tag


class Propagation(Stage):
    """Runs a `Channel`. `on_progress` is told its output's length after every `interval` inputs."""

    def __init__(self, channel: Channel, interval: int, on_progress: Callable[[int], None]) -> None:
        self.channel, self._interval, self._on_progress = channel, interval, on_progress
        self._given = self._until_report = 0

    def reads(self, key: str) -> bool:
        return False

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        outputs = []
        while items.shape[1]:
            if self._until_report == 0:
                self._until_report = self._interval
                self._on_progress(self._given)
            piece, items = np.split(items, [self._until_report], axis=1)
            outputs.append(Output(self.channel.process(piece)))
            self._until_report -= piece.shape[1]
            self._given += outputs[-1].items.shape[1]
        return outputs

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
        lost += offset // faults.lose_every if faults.lose_every else 0
        lost -= offset // faults.repeat_every if faults.repeat_every else 0
        return max(offset - lost - faults.skip, 0)
