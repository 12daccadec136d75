"""The silence that pushes a stream's end out of a radio."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from blindofdm.arrays import MAX_ANTENNAS, Array
from blindofdm.radios.sink import DRAIN_BUFFERS
from blindofdm.stages.stage import Output, Stage, Tag
from blindofdm.waveform.description import whole_number

from ._ports import Ports
from ._stage_block import StageBlock


def checked_buffer(buffer_size: int) -> int:
    return whole_number("buffer_size", buffer_size, 1, 1 << 22)


class _Draining(Stage):
    def __init__(self, silence: Array) -> None:
        self._silence = silence
        self._added = 0

    def reads(self, key: str) -> bool:
        return False

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        # A burst ends in silence. Any other pause is a stall, which must not become a gap.
        self.can_pause = not items[:, -1].any()
        return [Output(items)]

    def pause(self) -> list[Output]:
        self.can_pause = False
        self._added += self._silence.shape[1]
        return [Output(self._silence)]

    def finish(self) -> list[Output]:
        return [Output(self._silence)]

    def place(self, offset: int) -> int:
        return offset + self._added


class radio_drain(StageBlock):
    """Passes samples on, and adds the silence that pushes their end out of a radio's buffers.

    gr-iio's sink sends only whole buffers, and the radio discards those it holds when it stops.
    """

    def __init__(self, buffer_size: int = 32768, antennas: int = 1) -> None:
        self._buffer_size = checked_buffer(buffer_size)
        length = (DRAIN_BUFFERS + 1) * buffer_size
        ports = Ports(whole_number("antennas", antennas, 1, MAX_ANTENNAS))
        super().__init__(
            lambda: _Draining(np.zeros((antennas, length), np.complex64)), ports, ports
        )

    def sent_through(self, sink: Any) -> bool:
        """Tell whether the stream has ended, and `sink` has taken all its whole buffers."""
        worker = self._worker
        return (
            worker.exhausted and worker.nitems_written(0) - sink.nitems_read(0) < self._buffer_size
        )
