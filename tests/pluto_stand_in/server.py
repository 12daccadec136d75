"""The text protocol of libiio 0.x's daemon: a command on a line, a number on a line in reply."""

import errno
import socket
import socketserver
import threading
import time
from contextlib import suppress

import numpy as np

from blindofdm.simulation import ChannelSettings

from .air import Air
from .attributes import Attributes, refuse
from .description import ADC, DAC, context_xml

_DEFAULT_CHANNEL = ChannelSettings("peers", snr_db=25, cfo=1.3)


IIOD_PORT = 30431


def uri_of(listener):
    host, port = listener.getsockname()
    return f"ip:{host}" if port == IIOD_PORT else f"ip:{host}:{port}"


class _Session(socketserver.StreamRequestHandler):
    """One connection. libiio makes one for attributes, and one more for each buffer."""

    disable_nagle_algorithm = True

    def handle(self):
        radio = self.radio = self.server
        radio.connections.append(self.connection)
        self.device = None
        with suppress(ConnectionError):
            while line := self.rfile.readline():
                command, *words = line.decode().split() or [""]
                if radio.frozen or not command:
                    continue
                try:
                    getattr(self, f"do_{command}", self.do_unknown)(*words)
                except ConnectionError:
                    raise
                except OSError as error:
                    self.reply(-error.errno)

    def finish(self):
        self.release()
        with suppress(OSError):
            super().finish()

    def reply(self, number, data=b""):
        self.wfile.write(b"%d\n%s" % (number, data))

    def reply_text(self, text):
        self.reply(len(text), text.encode() + b"\n")

    def take(self, size):
        data = self.rfile.read(int(size))
        if len(data) < int(size):
            raise ConnectionResetError
        return data

    def do_unknown(self, *_):
        refuse(errno.EINVAL)

    def do_VERSION(self):
        self.wfile.write(b"0.24.standin\n")

    def do_PRINT(self):
        self.reply_text(context_xml(self.radio.attributes.channels))

    def do_TIMEOUT(self, _milliseconds):
        self.reply(0)

    def do_READ(self, *path):
        self.reply_text(self.radio.attributes.read(path))

    def do_WRITE(self, *words):
        *path, size = words
        self.radio.attributes.write(path, self.take(size).decode().rstrip("\0"))
        self.reply(int(size))

    def do_OPEN(self, device, _length, mask, *_cyclic):
        if self.radio.streams.setdefault(device, self) is not self:
            refuse(errno.EBUSY)
        self.device, self.mask = device, mask
        self.antennas = int(mask, 16).bit_count() // 2
        self.due = time.monotonic()
        self.reply(0)

    def do_CLOSE(self, _device):
        self.release()
        self.reply(0)

    def do_READBUF(self, _device, size):
        length = int(size) // (4 * self.antennas)
        codes = self.radio.air.receive(self.antennas, length)
        if self.pace(length):
            data = np.ascontiguousarray(codes.T).view(np.float32).astype("<i2").tobytes()
            self.reply(len(data), f"{self.mask}\n".encode() + data)

    def do_WRITEBUF(self, _device, size):
        self.reply(0)
        parts = np.frombuffer(self.take(size), "<i2").astype(np.float32)
        codes = parts.view(np.complex64).reshape(-1, self.antennas).T
        if self.pace(codes.shape[1]):
            self.radio.air.transmit(codes)
            self.reply(int(size))

    def pace(self, length):
        """Keep to the sample rate, and tell whether the radio is still there to answer."""
        self.due = max(self.due + length / self.radio.attributes.sample_rate, time.monotonic())
        time.sleep(max(self.due - time.monotonic(), 0))
        self.radio.count_buffer(self.device)
        return not self.radio.frozen

    def release(self):
        if self.device == DAC:
            self.radio.air.end_transmission()
        self.radio.streams.pop(self.device, None)
        self.device = None


class StandIn(socketserver.ThreadingTCPServer):
    """A context manager that serves at `uri`. Port 0 takes any free one."""

    daemon_threads = True
    allow_reuse_address = True

    def __init__(self, channel=_DEFAULT_CHANNEL, antennas=1, port=0):
        super().__init__(("127.0.0.1", port), _Session)
        self.uri = uri_of(self.socket)
        self.name = f"pluto:{self.uri}"
        self.attributes = Attributes(antennas)
        self.air = Air(self.attributes, channel, antennas)
        self.antennas = antennas
        self.connections = []
        self.streams = {}
        self.buffers = {ADC: 0, DAC: 0}
        self.frozen = False
        self._events = {}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.vanish()

    def listen_to(self, other):
        """Receive what another stand-in sends, through this one's channel."""
        other.air, self.air.sender = self.air, other.attributes

    def before_buffer(self, device, number, action):
        """Call `action` as the buffer of that number, counted from 1, is about to pass."""
        self._events[device, number] = action

    def count_buffer(self, device):
        self.buffers[device] += 1
        self._events.get((device, self.buffers[device]), lambda: None)()

    def freeze(self):
        """Answer nothing more, as when a network cable is pulled."""
        self.frozen = True

    def drop_connections(self):
        for connection in list(self.connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def vanish(self):
        self.shutdown()
        self.server_close()
        self.drop_connections()

    @property
    def silent(self):
        """Whether the transmitter has no stream, no test tone, no oscillator and its least gain."""
        number = self.attributes.number
        gains = {number(f"out_voltage{n}_hardwaregain") for n in range(self.antennas)}
        tones = [number(f"out_altvoltage{n}_raw", DAC) for n in range(4 * self.antennas)]
        off = number("out_altvoltage1_TX_LO_powerdown") == 1
        return off and gains == {-89.75} and not any(tones) and DAC not in self.streams
