"""The text protocol of libiio 0.x's daemon: a command on a line, a number on a line in reply."""

import errno
import socket
import socketserver
import threading
import time
from contextlib import suppress
from typing import Any

import numpy as np

from ..address import IIOD_PORT
from .air import KERNEL_BUFFERS, Air
from .attributes import Attributes, refuse
from .converters import Converters
from .description import ADC, DAC, context_xml

THIS_MACHINE = "127.0.0.1"
_LARGEST_TRANSFER = 1 << 26  # bytes


def uri_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()
    return f"ip:{host}" if port == IIOD_PORT else f"ip:{host}:{port}"


def _size(word: str) -> int:
    if not 0 < int(word) <= _LARGEST_TRANSFER:
        refuse(errno.EINVAL)
    return int(word)


class _Session(socketserver.StreamRequestHandler):
    """One connection. libiio makes one for attributes, and one more for each buffer."""

    disable_nagle_algorithm = True
    server: "StandIn"
    device: str | None = None

    def handle(self) -> None:
        self.server.connections.append(self.connection)
        with suppress(ConnectionError):
            while line := self.rfile.readline(1024):
                command, *words = line.decode(errors="replace").split() or [""]
                if self.server.frozen or not command:
                    continue
                try:
                    getattr(self, f"do_{command}", self.do_unknown)(*words)
                except ConnectionError:
                    raise
                except OSError as error:
                    self.reply(-(error.errno or errno.EIO))
                except (TypeError, ValueError):  # the wrong words for this command
                    self.reply(-errno.EINVAL)

    def finish(self) -> None:
        self.release()
        with suppress(OSError):
            super().finish()

    def reply(self, number: int, data: bytes = b"") -> None:
        self.wfile.write(b"%d\n%s" % (number, data))

    def reply_text(self, text: str) -> None:
        self.reply(len(text), text.encode() + b"\n")

    def take(self, size: int) -> bytes:
        data = self.rfile.read(size)
        if len(data) < size:
            raise ConnectionResetError
        return data

    def do_unknown(self, *_: str) -> None:
        refuse(errno.EINVAL)

    def do_VERSION(self) -> None:
        self.wfile.write(b"0.24.standin\n")

    def do_PRINT(self) -> None:
        self.reply_text(context_xml(self.server.attributes.channels))

    def do_TIMEOUT(self, _milliseconds: str) -> None:
        self.reply(0)

    def do_READ(self, *path: str) -> None:
        self.reply_text(self.server.attributes.read(path))

    def do_WRITE(self, *words: str) -> None:
        *path, size = words
        self.server.attributes.write(path, self.take(_size(size)).decode().rstrip("\0"))
        self.reply(int(size))

    def do_OPEN(self, device: str, _length: str, mask: str, *_cyclic: str) -> None:
        antennas = int(mask, 16).bit_count() // 2
        if device not in (ADC, DAC) or not 0 < antennas <= self.server.antennas:
            refuse(errno.EINVAL)
        if self.server.streams.setdefault(device, self) is not self:
            refuse(errno.EBUSY)
        self.device, self.mask, self.antennas, self.due = device, mask, antennas, time.monotonic()
        self.reply(0)

    def do_CLOSE(self, _device: str) -> None:
        self.release()
        self.reply(0)

    def do_READBUF(self, _device: str, size: str) -> None:
        if self.device != ADC:
            refuse(errno.EBADF)
        codes = self.server.converters.receive(self.antennas, _size(size) // (4 * self.antennas))
        if self.server.passes_buffer(ADC):
            data = np.ascontiguousarray(codes.T).view(np.float32).astype("<i2").tobytes()
            self.reply(len(data), f"{self.mask}\n".encode() + data)

    def do_WRITEBUF(self, _device: str, size: str) -> None:
        if self.device != DAC:
            refuse(errno.EBADF)
        self.reply(0)
        parts = np.frombuffer(self.take(_size(size)), "<i2").astype(np.float32)
        codes = parts.view(np.complex64).reshape(-1, self.antennas).T
        duration = codes.shape[1] / self.server.attributes.sample_rate
        # A late host may catch up by as much as the kernel holds.
        self.due = max(self.due + duration, time.monotonic() - KERNEL_BUFFERS * duration)
        time.sleep(max(self.due - time.monotonic(), 0))
        if self.server.passes_buffer(DAC):
            self.server.converters.transmit(codes)
            self.reply(int(size))

    def release(self) -> None:
        if self.device == DAC:
            self.server.converters.end_transmission()
        elif self.device == ADC:
            self.server.converters.end_reception()
        self.server.streams.pop(self.device, None)
        self.device = None


class StandIn(socketserver.ThreadingTCPServer):
    """Radio `number` on the `air`: a context manager that serves at `uri`. Port 0 is any free one.

    While it is `frozen` it answers nothing, as when a network cable is pulled.
    """

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, air: Air, number: int = 0, port: int = 0, host: str = THIS_MACHINE) -> None:
        super().__init__((host, port), _Session)
        self.uri = uri_of(self.socket)
        self.name = f"pluto:{self.uri}"
        self.antennas, self.attributes = air.antennas, Attributes(air.antennas)
        self.converters = Converters(air, number, self.attributes)
        self.connections: list[socket.socket] = []
        self.streams: dict[str | None, _Session] = {}
        self.buffers = {ADC: 0, DAC: 0}
        self.frozen = False

    def __enter__(self) -> "StandIn":
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_: Any) -> None:
        self.vanish()

    def passes_buffer(self, device: str) -> bool:
        """Count a buffer, and tell whether the radio is still there to answer."""
        self.buffers[device] += 1
        return not self.frozen

    def drop_connections(self) -> None:
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def vanish(self) -> None:
        self.shutdown()
        self.server_close()
        self.drop_connections()
