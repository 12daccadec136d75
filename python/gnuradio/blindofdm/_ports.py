"""Stream and message ports, as the blocks of this module use them."""

import math
import mmap
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import gnuradio.gr as gr
import numpy as np
import pmt

from blindofdm import InputError
from blindofdm.arrays import Array

from ._values import Pmt, address_in


class Ports(NamedTuple):
    """So many stream ports, whose items are vectors if they have a `width`."""

    number: int
    dtype: Any = np.complex64
    width: int | None = None

    @property
    def item_size(self) -> int:
        return int(np.dtype(self.dtype).itemsize * (self.width or 1))

    @property
    def types(self) -> list[Any]:
        return [self.dtype if self.width is None else (self.dtype, (self.width,))] * self.number

    @property
    def signature(self) -> Any:
        return gr.io_signature(self.number, self.number, self.item_size if self.number else 0)

    def view(self, buffer: Any, count: int) -> Array:
        """Return `count` items of a buffer that the scheduler hands over."""
        layout = {
            "data": (address_in(buffer, None), False),
            "typestr": np.dtype(self.dtype).str,
            "shape": (count,) if self.width is None else (count, self.width),
            "version": 3,
        }
        return np.asarray(SimpleNamespace(__array_interface__=layout))


NO_PORTS = Ports(0)
BYTES = Ports(1, np.uint8)


def reserve(block: Any, outputs: Ports, items: int) -> None:
    """Ask for output buffers of at least so many items."""
    # Buffers are whole pages, and the allocator warns if it has to round up for an odd item size.
    step = mmap.PAGESIZE // math.gcd(outputs.item_size, mmap.PAGESIZE)
    for port in range(outputs.number):
        # The form without a port logs a line, to standard output.
        block.set_min_output_buffer(port, -(-items // step) * step)


def complain(block: Any, problem: Exception | str) -> None:
    # GNU Radio's logger may write to standard output, which may be carrying data.
    print(f"{block.name()}: {problem}", file=sys.stderr, flush=True)


class Inbox:
    """A message input of a Python block. A message that `handle` refuses is logged and dropped."""

    def __init__(self, block: Any, port: str, handle: Callable[[Pmt], None]) -> None:
        self._block, self._port, self._handle = block, pmt.intern(port), handle
        # The gateway looks a handler up on the block, by the handler's name.
        self.__name__ = f"_handle_{port}"
        setattr(block, self.__name__, self)
        block.message_port_register_in(self._port)
        block.set_msg_handler(self._port, self)

    def __call__(self, message: Pmt) -> None:
        try:
            self._handle(message)
        except (InputError, OSError) as error:
            complain(self._block, error)

    def drain(self) -> None:
        """Handle what is queued. The scheduler may act on a sender's end before its last words."""
        while self._block.nmsgs(self._port):
            self(self._block.delete_head_nowait(self._port))


class Outbox:
    """A message output of a Python block."""

    def __init__(self, block: Any, port: str) -> None:
        self._block, self._port = block, pmt.intern(port)
        block.message_port_register_out(self._port)

    @property
    def connected(self) -> bool:
        return not pmt.is_null(self._block.message_subscribers(self._port))

    def publish(self, message: Pmt) -> None:
        self._block.message_port_pub(self._port, message)
