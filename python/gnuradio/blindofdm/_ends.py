"""The source and the sink that join a flowgraph to Python code."""

import threading
from collections.abc import Callable

import gnuradio.gr as gr
import numpy as np

from blindofdm.arrays import Array

from ._ports import Ports, complain, reserve
from ._worker import WORK_DONE

_BUFFER_BYTES = 1 << 21
_PATIENCE = 0.1  # seconds; Ctrl-C cannot break into an endless wait everywhere


class QueueSource(gr.sync_block):
    """Gives the (ports, count) arrays that another thread puts in. It holds one at a time."""

    def __init__(self, ports: Ports) -> None:
        super().__init__("blindofdm_source", None, ports.types)
        # Bytes grow tenfold downstream, and all that is queued is still sent after Ctrl-C.
        if ports.item_size > 1:
            reserve(self, ports, _BUFFER_BYTES // ports.item_size)
        self._changed = threading.Condition()
        self._held: Array | None = None
        self._open = True

    def put(self, items: Array) -> bool:
        """Wait for room and hand `items` over. Return False if the flowgraph has ended."""
        with self._changed:
            while self._held is not None and self._open:
                self._changed.wait(_PATIENCE)
            if items.shape[1] and self._open:
                self._held = items
                self._changed.notify_all()
            return self._open

    def close(self) -> None:
        """End the stream after what is held."""
        with self._changed:
            self._open = False
            self._changed.notify_all()

    def stop(self) -> bool:
        self.close()
        return True

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        with self._changed:
            # A source that returns nothing is put to sleep, so this one waits here instead.
            self._changed.wait_for(lambda: self._held is not None or not self._open)
            if (items := self._held) is None:
                return WORK_DONE
            count = min(items.shape[1], len(output_items[0]))
            self._held = items[:, count:] if count < items.shape[1] else None
            self._changed.notify_all()
        for source, target in zip(items, output_items):
            target[:count] = source[:count]
        return count


class CallbackSink(gr.sync_block):
    """Passes (ports, count) arrays to `write`, which may keep them."""

    def __init__(self, ports: Ports, write: Callable[[Array], None]) -> None:
        super().__init__("blindofdm_sink", ports.types, None)
        self._write = write

    def report(self, error: Exception) -> None:
        complain(self, error)

    def work(self, input_items: list[Array], output_items: list[Array]) -> int:
        try:
            self._write(np.stack(input_items))
        except Exception as error:
            self.report(error)
            return WORK_DONE
        return len(input_items[0])
