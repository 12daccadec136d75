"""Datagrams that the system drops before a Socket PDU block has read them."""

import os
import socket
import struct
import sys
import threading
from contextlib import suppress

from .outcome import say

# Linux's numbers, which Python does not name. The drops are the ninth of a socket's counters.
_SO_RCVBUFFORCE, _SO_MEMINFO = 33, 55
_COUNTERS = struct.Struct("9I")
_LARGEST_BUFFER = 1 << 26
_REPORT_SECONDS = 5.0


def _own_socket(port: int) -> socket.socket | None:
    """Return a second handle on this process's UDP socket at `port`. The block offers none."""
    for descriptor in map(int, os.listdir("/proc/self/fd")):
        with suppress(OSError):
            if os.readlink(f"/proc/self/fd/{descriptor}").startswith("socket:"):
                found = socket.socket(fileno=os.dup(descriptor))
                is_udp = found.type == socket.SOCK_DGRAM and found.family != socket.AF_UNIX
                if is_udp and found.getsockname()[1] == port:
                    return found
                found.close()
    return None


class UdpWatch:
    """Asks for a buffer of `room` bytes at `port`, and reports what overflows it. Linux only."""

    def __init__(self, port: int, room: int) -> None:
        self._socket = _own_socket(port) if sys.platform == "linux" else None
        self._reported, self._closed = 0, threading.Event()
        if self._socket is None:
            return
        room = min(room or _LARGEST_BUFFER, _LARGEST_BUFFER)
        if room > self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF):
            for option in socket.SO_RCVBUF, _SO_RCVBUFFORCE:  # root may pass the system's limit
                with suppress(OSError):
                    self._socket.setsockopt(socket.SOL_SOCKET, option, room)
        threading.Thread(target=self._watch, daemon=True).start()

    def close(self) -> int:
        """Report the last drops, and return the number of all."""
        self._closed.set()
        self._report()
        return self._reported

    def _watch(self) -> None:
        while not self._closed.wait(_REPORT_SECONDS):
            self._report()

    def _report(self) -> None:
        with suppress(OSError, struct.error):  # kernels before 4.12 keep the count to themselves
            counters = self._socket and self._socket.getsockopt(
                socket.SOL_SOCKET, _SO_MEMINFO, _COUNTERS.size
            )
            if counters and (dropped := _COUNTERS.unpack(counters)[-1]) > self._reported:
                self._reported = dropped
                say(f"the system dropped {dropped} datagram(s) in all; raise net.core.rmem_max")
