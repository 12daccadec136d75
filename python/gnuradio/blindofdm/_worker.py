"""The Python block that drives a `Stage`: it moves items and tags, and flushes at the end."""

import contextlib
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from typing import Any

import gnuradio.gr as gr
import numpy as np
import pmt

from blindofdm import BlindOfdmError
from blindofdm.arrays import Array
from blindofdm.stages.stage import Output, Stage, Tag

from ._lifetime import KeptAlive
from ._ports import Outbox, Ports, complain
from ._tag_values import tag_pmt, tag_value

WORK_DONE = -1
# The scheduler looks at a block with no input four times a second, too seldom for a time-out.
_POLL_SECONDS = 0.002
_WAITING_TAGS = 1 << 16  # the latest are kept while a stage has no output to put them on
# A block that takes messages may see our end before our last message, unless it has a moment.
_PARTING_SECONDS = 0.05
# NumPy hands the interpreter to another thread at nearly every step, and each handover costs more
# than a small step does. Stages of small steps therefore wait for each other here instead.
_TURN, _LONG_TURN = threading.Lock(), threading.Lock()
_TURN_ITEMS = 1 << 15  # in one turn, so that a transmitter's next comes before its radio runs dry


class Worker(KeptAlive, gr.basic_block):
    """`intake` is the block that feeds this one, or None for a source."""

    def __init__(
        self,
        name: str,
        make_stage: Callable[[], Stage],
        intake: Any,
        inputs: Ports,
        outputs: Ports,
        batch: int,
    ) -> None:
        gr.basic_block.__init__(self, name, inputs.types, outputs.types)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.make_stage, self._intake, self._batch = make_stage, intake, batch
        self._inputs, self._outputs = inputs, outputs
        self._one_to_one = inputs.number == outputs.number
        self.owner: object = None
        self.outboxes: dict[str, Outbox] = {}
        self._begin()

    def _begin(self) -> None:
        self.stage = self.make_stage()
        self.error: Exception | None = None
        self._ended = self._may_pause = False
        self._pending: deque[Array] = deque()
        self._tags: deque[Tag] = deque()
        self._passing: deque[tuple[int, int, Any]] = deque(maxlen=_WAITING_TAGS)
        self._taken = self._given = 0
        self._last_input = time.monotonic()

    def start(self) -> bool:
        if self._intake is not None:
            self._intake.set_relative_rate(1, 1)
            self._intake_detail = self._intake.detail()
        self._last_input = time.monotonic()
        # A flowgraph that ran to its end starts afresh. One that was only locked goes on.
        if self._ended and not self._pending:
            self._begin()
        return super().start()

    @property
    def exhausted(self) -> bool:
        """Whether the input has ended, and all output has been given."""
        return self._ended and not self._pending and not self.error

    @property
    def starved_seconds(self) -> float:
        """How long this running block has had nothing to read."""
        if self._intake.nitems_written(0) > self.nitems_read(0):
            return 0.0
        return time.monotonic() - self._last_input

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # The intake is marked done before its buffer is, so the scheduler cannot end this block
        # for want of input without a last call.
        due = self._pending or self._intake_detail.done() or self._may_pause
        return [0 if due else 1] * ninputs

    def handle_general_work(
        self, room: int, counts: list[int], inputs: list[Any], outputs: list[Any]
    ) -> int:
        # GNU Radio's own makes a class for each buffer in each call. With a live link's thousands
        # of calls a second, collecting those stops every block for tens of milliseconds.
        return self.general_work(
            [self._inputs.view(buffer, count) for buffer, count in zip(inputs, counts)],
            [self._outputs.view(buffer, room) for buffer in outputs],
        )

    def general_work(self, input_items: list[Array], output_items: list[Array]) -> int:
        try:
            taken = self._taken
            self._produce(input_items, len(output_items[0]))
            if self._pending or not self._ended:
                given = self._give(output_items)
                if self._taken > taken:
                    # A stage may hand its input on, and that is about to be overwritten.
                    self._pending = deque(_detached(part, input_items[0]) for part in self._pending)
                    self.consume_each(self._taken - taken)
                return given
        except Exception as error:
            # An exception that reached the scheduler would leave the other blocks waiting.
            self.error, self._ended = error, True
            self._pending.clear()
            self.report(error)
        if any(outbox.connected for outbox in self.outboxes.values()):
            time.sleep(_PARTING_SECONDS)
        return WORK_DONE

    def _produce(self, inputs: list[Array], room: int) -> None:
        if not self._pending and not self._ended:
            self._keep(self._advance(inputs))

    def _keep(self, outputs: list[Output]) -> None:
        for output in outputs:
            self._tags.extend(output.tags)
            if output.items.shape[1]:
                self._pending.append(output.items)

    def report(self, error: Exception) -> None:
        expected = isinstance(error, BlindOfdmError | OSError)
        complain(self, error if expected else "".join(traceback.format_exception(error)))

    def _turn(self) -> contextlib.AbstractContextManager[object]:
        if self.stage.takes_long_turns:
            return _LONG_TURN
        return _TURN if self.stage.takes_turns else contextlib.nullcontext()

    def _advance(self, inputs: list[Array]) -> list[Output]:
        count = min(_TURN_ITEMS if self.stage.takes_turns else self._batch, *map(len, inputs))
        if count:
            tags = self._read_tags(len(inputs), count)
            items = inputs[0][None, :count] if len(inputs) == 1 else _stacked(inputs, count)
            self.stage.more = self._intake.nitems_written(0) > self.nitems_read(0) + count
            with self._turn():
                outputs = self.stage.push(items, tags)
            self._may_pause = self.stage.can_pause
            self._taken += count
            self._last_input = time.monotonic()
            return outputs
        # `inputs` may be older than the intake's last items.
        if self._intake_detail.done() and self._intake.nitems_written(0) == self.nitems_read(0):
            self._ended = True
            return self.stage.finish()
        if self._intake.nitems_written(0) > self.nitems_read(0):
            return []
        if (patience := self.stage.patience(time.monotonic() - self._last_input)) == 0:
            return self.stage.pause()
        self._may_pause = patience is not None
        time.sleep(min(patience or 0, _POLL_SECONDS))
        return []

    def _read_tags(self, ports: int, count: int) -> list[Tag]:
        shift = self._taken - self.nitems_read(0)
        tags, passing = [], []
        for port in range(ports):
            for seen in self.get_tags_in_window(port, 0, count):
                key = str(seen.key)
                if not self.stage.reads(key):
                    passing.append((seen.offset + shift, port, seen))
                elif port == 0:
                    tags.append(Tag(seen.offset + shift, key, tag_value(seen.value)))
        self._passing.extend(sorted(passing, key=lambda entry: entry[0]))
        return sorted(tags, key=lambda tag: tag.offset)

    def _give(self, outputs: list[Array]) -> int:
        count, room = 0, len(outputs[0])
        while self._pending and count < room:
            items = self._pending.popleft()
            fitting = min(items.shape[1], room - count)
            for source, target in zip(items, outputs):
                target[count : count + fitting] = source[:fitting]
            if fitting < items.shape[1]:
                self._pending.appendleft(items[:, fitting:])
            count += fitting
        if count and (self._tags or self._passing):
            self._write_tags(len(outputs), self._given + count)
        self._given += count
        return count

    def _write_tags(self, ports: int, stop: int) -> None:
        shift, source = self.nitems_written(0) - self._given, self.alias_pmt()
        while self._tags and self._tags[0].offset < stop:
            offset, key, value = self._tags.popleft()
            self.add_item_tag(0, offset + shift, pmt.intern(key), tag_pmt(value), source)
        while self._passing:
            offset, source_port, seen = self._passing[0]
            place = self.stage.place(offset)
            if place is None or place >= stop:
                break
            self._passing.popleft()
            for port in [source_port] if self._one_to_one else range(ports):
                self.add_item_tag(
                    port, max(place, self._given) + shift, seen.key, seen.value, seen.srcid
                )


def _stacked(inputs: list[Array], count: int) -> Array:
    return np.stack([port[:count] for port in inputs])


def _detached(items: Array, lent: Array) -> Array:
    return items.copy() if np.may_share_memory(items, lent) else items
