"""`StageBlock`: the frame of every block that streams through a `Stage`."""

import weakref
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gnuradio.blocks as blocks
import gnuradio.gr as gr

from blindofdm.link.warm_up import warm_up
from blindofdm.stages.stage import Stage

from ._ports import BYTES, NO_PORTS, Outbox, Ports, reserve
from ._worker import Worker

_BATCH_BYTES, _INTAKE_BYTES = 1 << 20, 1 << 22


def _untie(block: Any, edge: tuple[Any, str, Any, str]) -> None:
    # For an input port, GNU Radio removes the edge and then complains of a subscription.
    with suppress(RuntimeError):
        block.primitive_msg_disconnect(*edge)
    block.disconnect_all()


class StageBlock(gr.hier_block2):
    """A `Worker` behind a C++ copy block.

    The copy serves twice. Its large buffer gathers input while Python is busy. And Python can ask
    it whether it is done, which is the only way to learn of a stream's end in time to flush.
    A `feed` is a source inside this block, which takes the place of its inputs.
    """

    _batch_bytes, _intake_bytes = _BATCH_BYTES, _INTAKE_BYTES
    _warms_up = False

    def __init__(
        self,
        make_stage: Callable[[], Stage],
        inputs: Ports,
        outputs: Ports,
        *,
        batch: int | None = None,
        optional_output: bool = False,
        worker: Callable[..., Worker] = Worker,
        room: int | None = None,
        feed: Any = None,
    ) -> None:
        if self._warms_up:
            warm_up()
        name = f"blindofdm_{type(self).__name__}"
        super().__init__(name, (inputs if feed is None else NO_PORTS).signature, outputs.signature)
        shown = outputs.number
        if not shown:
            # The scheduler ends a block with no output without asking it, so a sink hides one.
            outputs, optional_output = BYTES, True
        batch = batch or max(self._batch_bytes // inputs.item_size, 1)
        intake = blocks.copy(inputs.item_size) if inputs.number else None
        self._worker = worker(name, make_stage, intake, inputs, outputs, batch)
        self._worker.owner = self  # which must not be collected while the worker is in use
        if intake is not None:
            intake.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
            reserve(intake, inputs, batch * max(self._intake_bytes // self._batch_bytes, 2))
            # A block that seems to decimate gets a large buffer from the one before it, which
            # saves many thread switches. `Worker.start` takes the pretence back.
            intake.set_relative_rate(1, max(batch // 4, 1))
        calls = 2 if room else 4  # to fill the buffer; a short one would otherwise take small steps
        room = room or max(self._batch_bytes // outputs.item_size, 4)
        reserve(self._worker, outputs, room)
        # Short of input, the scheduler halves its request down to this, and asks Python each time.
        self._worker.set_output_multiple(min(room // calls, batch))
        for port in range(inputs.number):
            self.connect((self if feed is None else feed, port), (intake, port))
            self.connect((intake, port), (self._worker, port))
        for port in range(outputs.number):
            if shown:
                self.connect((self._worker, port), (self, port))
            if optional_output:
                self.connect((self._worker, port), blocks.null_sink(outputs.item_size))

    def exit_status(self) -> int:
        """Return 0, or the status of the error that ended this block's stream."""
        error = self._worker.error
        return getattr(error, "exit_status", 2) if error else 0

    @property
    def _stage(self) -> Any:
        return self._worker.stage

    def _outbox(self, port: str) -> Outbox:
        outbox = self._worker.outboxes[port] = Outbox(self._worker, port)
        self.message_port_register_hier_out(port)
        self._pass_messages(self._worker, self, port)
        return outbox

    def _pass_messages(self, source: Any, target: Any, port: str) -> None:
        """Connect a message port of the worker and the same port of this block."""
        edge = (source.to_basic_block(), port, target.to_basic_block(), port)
        self.primitive_msg_connect(*edge)
        # The edge makes this block own itself in C++. Left in place, it would keep the buffers,
        # and a program that runs some hundreds of flowgraphs would run out of them.
        weakref.finalize(self, _untie, self._impl, edge).atexit = False
