"""Where a station's messages come from and go to: a TUN interface, or UDP ports."""

import errno
import ipaddress
import os
import socket
import struct
import subprocess
import sys
from contextlib import suppress

from ..errors import InputError
from .incoming import LONGEST_MESSAGE
from .station import Station

_TUNSETIFF, _TUN_WITHOUT_PREFIX = 0x400454CA, 0x1001
_LONGEST_NAME = 15  # of an interface
_MOST_BACKLOG = 0.9  # TCP fills any queue, so the rest is kept for small packets
_SMALL_PACKET = 256  # bytes; a ping or an acknowledgement is not what fills a queue
_SOCKET_BUFFER = 1 << 22  # bytes, if the system allows so many

Endpoint = tuple[str, int]


def send_ip(station: Station, packet: bytes) -> bool:
    """Queue an IP packet for the peer, or push its sender back in IP's way, by dropping it."""
    is_excess = len(packet) > _SMALL_PACKET and station.backlog() > _MOST_BACKLOG
    return not is_excess and station.send(packet)


class Port:
    """Joins the system to a station and its `peer`. It counts the messages `dropped`."""

    name: str
    dropped = 0

    def serve(self, station: Station) -> None:
        """Pass on what has come from either side, without waiting."""
        with suppress(BlockingIOError):
            self._feed(station)
        for message in station.delivered():
            try:
                self._write(message)
            except OSError:  # the interface is down, or this is no IP packet
                self.dropped += 1

    def _feed(self, station: Station) -> None:
        raise NotImplementedError

    def _write(self, message: bytes) -> None:
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError


class TunPort(Port):
    """A network interface. With an address `ip`, such as 10.77.0.1/24, it is brought up."""

    def __init__(self, name: str, ip: str | None = None) -> None:
        if sys.platform != "linux":
            raise InputError("a TUN interface needs Linux; use UDP ports here")
        import fcntl

        if not 0 < len(name.encode()) <= _LONGEST_NAME:
            raise InputError(f"an interface's name has 1 to {_LONGEST_NAME} bytes, unlike {name!r}")
        try:
            address = ip and ipaddress.ip_interface(ip)
        except ValueError:
            raise InputError(f"{ip!r} is not an IP address such as 10.77.0.1/24") from None
        if ip and "/" not in ip:
            raise InputError(f"the address needs the size of its network, as in {ip}/24")
        try:
            self._file = open("/dev/net/tun", "r+b", buffering=0)  # noqa: SIM115
            request = struct.pack("16sH22x", name.encode(), _TUN_WITHOUT_PREFIX)
            self.name = fcntl.ioctl(self._file, _TUNSETIFF, request).split(b"\0")[0].decode()
        except OSError as error:
            denied = error.errno in (errno.EPERM, errno.EACCES)
            cause = "that needs root; UDP ports do not" if denied else str(error.strerror).lower()
            raise InputError(f"cannot make the interface {name}: {cause}") from None
        os.set_blocking(self._file.fileno(), False)
        if address:
            _configure("address", "replace", str(address), "dev", self.name)
            _configure("link", "set", self.name, "up")

    def _feed(self, station: Station) -> None:
        while packet := os.read(self._file.fileno(), LONGEST_MESSAGE):
            self.dropped += not send_ip(station, packet)

    def _write(self, message: bytes) -> None:
        os.write(self._file.fileno(), message)

    def close(self) -> None:
        self._file.close()


def _configure(*words: str) -> None:
    try:
        done = subprocess.run(["ip", *words], capture_output=True, text=True)
    except FileNotFoundError:
        raise InputError("giving the interface an address needs the program `ip`") from None
    if done.returncode:
        raise InputError(f"`ip {' '.join(words)}` failed: {done.stderr.strip()}")


class UdpPort(Port):
    """Takes datagrams at `entry`. The other end's go to `outlet`, or to the last one who wrote."""

    def __init__(self, entry: Endpoint, outlet: Endpoint | None = None) -> None:
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        try:
            self._socket.bind(entry)
            self._outlet = outlet and (socket.gethostbyname(outlet[0]), outlet[1])
        except (OSError, TypeError, UnicodeError) as error:
            self._socket.close()
            places = " and ".join(f"{host}:{port}" for host, port in filter(None, [entry, outlet]))
            cause = getattr(error, "strerror", None) or "that is no host name"
            raise InputError(f"cannot use UDP at {places}: {cause.lower()}") from None
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _SOCKET_BUFFER)
        self._socket.setblocking(False)
        self.name = "UDP {}:{}".format(*self._socket.getsockname())
        self._writer: Endpoint | None = None

    def _feed(self, station: Station) -> None:
        while True:
            with suppress(ConnectionError):  # Windows tells here that nobody was at the outlet
                datagram, self._writer = self._socket.recvfrom(LONGEST_MESSAGE)
                self.dropped += not station.send(datagram)

    def _write(self, message: bytes) -> None:
        if target := self._outlet or self._writer:
            self._socket.sendto(message, target)
        else:
            self.dropped += 1

    def close(self) -> None:
        self._socket.close()
