"""A station as a stage."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..station import Station
from .stage import Output, Stage, Tag

_HEAD_START = 2 / 3  # of the latency: the share that lies in a radio's transmit buffers


class Conversing(Stage):
    """Its output begins with silence, which fills the radio's buffers.

    A push of twice the latency shows that the host was late. Some silence is then left out, or
    the delay would stay for good. `on_progress` is called in each push.
    """

    def __init__(self, station: Station, on_progress: Callable[[], None]) -> None:
        self.station, self._on_progress = station, on_progress
        self._latency = round(station.latency * station.sample_rate)
        self._head_start = np.zeros((1, round(_HEAD_START * self._latency)), np.complex64)

    def reads(self, key: str) -> bool:
        return True

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        outgoing = self.station.exchange(items)
        self._on_progress()
        head_start, self._head_start = self._head_start, self._head_start[:, :0]
        if items.shape[1] >= 2 * self._latency and not outgoing[:, : self._latency].any():
            outgoing = outgoing[:, self._latency :]
        return [Output(head_start), Output(outgoing)]
