"""What the transmitter and the packet encoder share: bytes in, from a stream, PDUs or a file."""

import itertools
import os
import stat
import time
import weakref
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import gnuradio.blocks as blocks
import numpy as np

from blindofdm import InputError
from blindofdm.arrays import Array
from blindofdm.atomic import PathName
from blindofdm.link.live import Sender
from blindofdm.stages.sending import Sending
from blindofdm.stages.stage import Output
from blindofdm.transport.erasure import FOREVER
from blindofdm.transport.outgoing import OutgoingFile
from blindofdm.waveform.description import one_of, whole_number

from ._ports import BYTES, NO_PORTS, Inbox, Ports, complain
from ._stage_block import StageBlock
from ._values import Pmt, pdu_bytes
from ._worker import Worker

_BATCH = 1 << 15  # bytes; each becomes some ten samples
_SHORT_BATCH, _FILE_PACKETS = 1 << 12, 8  # for link format 3
# Filler that waits in the output buffer delays the next message, so that buffer is short.
_FILL_BLOCKS, _FILL_SAMPLES, _FILL_SECONDS = 128, 1 << 13, 0.006
_REPORT_SECONDS = 5.0  # between two lines on drops, which TCP causes all the time


class _PduWorker(Worker):
    stage: Sending

    def __init__(self, *arguments: Any, queue_limit: int) -> None:
        super().__init__(*arguments)
        self._messages: deque[memoryview] = deque()
        self._queue_limit, self._queued, self.dropped = queue_limit, 0, 0
        self._reported, self._next_report = 0, 0.0
        self._inbox = Inbox(self, "pdus", self._enqueue)

    def _enqueue(self, message: Pmt) -> None:
        data = pdu_bytes(message)
        if self._messages and 0 < self._queue_limit < self._queued + len(data):
            self.dropped += 1
        else:
            self._messages.append(memoryview(data))
            self._queued += len(data)

    def _report_drops(self, final: bool = False) -> None:
        if self.dropped > self._reported and (final or time.monotonic() >= self._next_report):
            complain(
                self,
                f"dropped {self.dropped - self._reported} PDU(s), {self.dropped} in all: "
                f"they came faster than the link sends, and the queue of {self._queue_limit} "
                "bytes was full",
            )
            self._reported, self._next_report = self.dropped, time.monotonic() + _REPORT_SECONDS

    def stop(self) -> bool:
        self._report_drops(final=True)
        return super().stop()

    def _produce(self, inputs: list[Array], room: int) -> None:
        with self._turn():
            super()._produce(inputs, room)
            # Every block after this one pays for each call, so each gives all that fits.
            while self.stage.fills and not self._ended:
                if sum(part.shape[1] for part in self._pending) >= room:
                    break
                self._keep(self._advance(inputs))

    def _advance(self, inputs: list[Array]) -> list[Output]:
        # To return nothing is to be idle, and to end if the sender has ended.
        self._inbox.drain()
        self._report_drops()
        outputs: list[Output] = []
        while self._messages:
            data = self._messages.popleft()
            self._queued -= len(data[:_BATCH])
            outputs += self.stage.push(np.frombuffer(data[:_BATCH], np.uint8))
            if len(data) > _BATCH:
                self._messages.appendleft(data[_BATCH:])
            else:
                outputs += self.stage.end_message()
            if any(output.items.size for output in outputs):
                return outputs
        if self.stage.fills and self.gateway.finished():
            self._ended = True
            self.stage.abandon()  # no message is open
            return self.stage.finish()
        return self.stage.pause()


class _FileWorker(Worker):
    """Sends the packets of a file with a manifest, from its start at each run."""

    stage: Sending

    def __init__(self, *arguments: Any, file: OutgoingFile) -> None:
        self._file = file
        super().__init__(*arguments)

    def _begin(self) -> None:
        super()._begin()
        self._packets = iter(self._file)

    def _advance(self, inputs: list[Array]) -> list[Output]:
        if packets := list(itertools.islice(self._packets, _FILE_PACKETS)):
            return [output for packet in packets for output in self.stage.send_packet(packet)]
        self._ended = True
        self.stage.abandon()  # no message is open
        return self.stage.finish()


def _opened(path: PathName, sender: Sender) -> OutgoingFile | None:
    """Return the file with its manifest, or None if it must go as a stream."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError("file needs the name of a file to send")
    if stat.S_ISDIR(os.stat(path).st_mode):
        raise InputError(f"cannot read {path}: it names a folder, not a file")
    if not (sender.link.mode and os.path.isfile(path)):
        return None
    file = open(path, "rb")  # noqa: SIM115
    outgoing = OutgoingFile(file, os.path.basename(path), sender.link.packet_size, sender.repair)
    weakref.finalize(outgoing, file.close)
    return outgoing


class SenderBlock(StageBlock):
    _reads_file = True  # but not while a flowgraph is only edited

    def __init__(
        self,
        make_sender: Callable[[], Sender],
        outputs: Ports,
        source: str,
        length_tag: str,
        margin: int,
        timeout: float | None,
        fill: bool,
        queue_limit: int,
        file: PathName | OutgoingFile,
        sample_rate: float | None = None,
    ) -> None:
        limit = whole_number("queue_limit", queue_limit, 0, 1 << 40)
        samples = (
            _FILL_SAMPLES << int((sample_rate or 0) * _FILL_SECONDS / _FILL_SAMPLES).bit_length()
        )
        room = _FILL_BLOCKS if outputs.width else min(samples, 1 << 20)
        source, sender = one_of("source", source, ("stream", "pdu", "file")), make_sender()
        worker: Callable[..., Worker] = Worker
        feed = outgoing = None
        if source == "pdu":
            worker = partial(_PduWorker, queue_limit=limit)
        elif source == "file" and self._reads_file:
            if outgoing := file if isinstance(file, OutgoingFile) else _opened(file, sender):
                worker = partial(_FileWorker, file=outgoing)
            else:
                feed = blocks.file_source(1, str(file), False)
        streamed = worker is Worker
        if sender.repair == FOREVER and (feed or source != "file"):
            raise InputError("repair forever needs a plain file as the input: give a fraction")
        tag = length_tag if source == "stream" else ""
        super().__init__(
            lambda: Sending(make_sender(), tag, margin, timeout, fill),
            BYTES if streamed else NO_PORTS,
            outputs,
            # What has been made cannot change its mode or its level any more.
            batch=_SHORT_BATCH if sender.link.mode else _BATCH,
            worker=worker,
            room=room if fill and not outgoing else None,
            feed=feed,
        )
        if source == "pdu":
            self.message_port_register_hier_in("pdus")
            self._pass_messages(self, self._worker, "pdus")

    def set_mode(self, mode: str) -> None:
        """Send the next packets in this mode of link format 3. An empty one changes nothing."""
        if mode:
            self._change("mode", mode)

    def _change(self, setting: str, value: Any) -> None:
        try:
            setattr(self._stage.sender, setting, value)
        except InputError as error:  # it may come from a slider, and must not end the flowgraph
            complain(self._worker, error)

    def dropped(self) -> int:
        """Return the number of PDUs that found the queue full."""
        return getattr(self._worker, "dropped", 0)
