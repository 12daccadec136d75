"""What to send while a live source has nothing."""

import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array
from ..checks import real_number
from ..packets.format import Packet
from ..packets.layout import Link

TIMEOUT = 0.1  # seconds; well above the stalls of a program that reads a file
_FILL_SAMPLES = 4096  # of silence at a time: 2 ms at 2 MS/s
# A receiver holds a packet for up to 34 blocks, and its tone canceller 2,048 samples.
_HELD_BLOCKS, _HELD_SAMPLES = 40, 2048
_ACQUISITION_BLOCKS = 256  # for each transmitter; more if the guard is short


class Sender(Protocol):
    """A `Transmitter` or a `TransportEncoder`."""

    link: Link
    repair: float

    @property
    def mode(self) -> str | None: ...
    @mode.setter
    def mode(self, name: str) -> None: ...
    @property
    def waiting(self) -> bool: ...
    def push(self, data: bytes) -> Array: ...
    def flush(self) -> Array: ...
    def idle(self, blocks: int = 0) -> Array: ...
    def send_packet(self, packet: Packet) -> Array: ...
    def end_message(self) -> Array: ...
    def end_burst(self) -> Array: ...


class LiveInput(NamedTuple):
    """`ready` waits up to so many seconds for the next piece. The rest is for `Pacing`."""

    ready: Callable[[float], bool]
    timeout: float | None = TIMEOUT
    fill: bool = False


def flushing_blocks(link: Link, locked: bool = False) -> int:
    """Return the blocks that must follow a packet to bring it out of a receiver."""
    waveform = link.waveform
    held = _HELD_BLOCKS + _HELD_SAMPLES // waveform.block_length
    if link.framing == "burst":
        return held + link.shortest_burst
    acquisition = _ACQUISITION_BLOCKS * waveform.transmitters * max(1, 8 // waveform.guard_length)
    return held if locked else max(held, acquisition)


class Pacing:
    """Decides when a `sender`'s waiting bytes leave, and what follows them.

    They leave `timeout` seconds after the source first ran dry, or never if that is None. With
    `fill` there is always more to send, so a radio or a throttle has to pace the output.
    """

    def __init__(self, sender: Sender, timeout: float | None = TIMEOUT, fill: bool = False) -> None:
        self._sender, self.fill = sender, bool(fill)
        self.timeout = None if timeout is None else real_number("timeout", timeout, 0, 1e6)
        self._nothing = sender.push(b"")
        self._dry_since: float | None = None
        self._pushed_through = False
        link, tuning = sender.link, getattr(sender, "tuning", None)
        self.block_items: float = 1
        """The samples, or vectors of symbols, that the sender gives for a block."""
        if tuning:
            self.block_items = link.waveform.block_length * tuning.ratio

    def items(self, made: Array) -> Array:
        """Return what the sender made with its transmitters first."""
        return made.transpose(1, 0, 2) if made.ndim == 3 else made

    def silence(self, blocks: int) -> Array:
        ports, _, *width = self.items(self._nothing).shape
        return np.zeros((ports, round(blocks * self.block_items), *width), np.complex64)

    def push(self, data: bytes) -> Array:
        if (made := self._sender.push(data)).size:
            self._dry_since = None
        return self.items(made)

    def time_left(self) -> float | None:
        """Note that the source is dry, and return the seconds until `flush` is due, if it is."""
        if self.timeout is None or not self._sender.waiting:
            self._dry_since = None
            return None
        if self._dry_since is None:
            self._dry_since = time.monotonic()
        return max(self._dry_since + self.timeout - time.monotonic(), 0.0)

    def flush(self) -> Array:
        """Send the waiting bytes, and unless the air is kept filled, what pushes them through."""
        self._dry_since = None
        parts = [self.items(self._sender.flush())]
        if not self.fill:
            parts.append(self.idle(flushing_blocks(self._sender.link, self._pushed_through)))
            self._pushed_through = True
        return np.concatenate(parts, axis=1)

    def idle(self, blocks: int = 0) -> Array:
        """Return at least `blocks` of filler frames, or of silence between bursts."""
        sender, link = self._sender, self._sender.link
        if link.framing == "stream":
            frames = max(-(-blocks // link.frame_blocks), 1)
            return np.concatenate([self.items(sender.idle()) for _ in range(frames)], axis=1)
        filling = max(_FILL_SAMPLES // link.waveform.block_length, 1)
        if link.mode and not blocks:  # its repair and its call sign go by the samples sent
            return self.items(sender.idle(filling))
        parts = self.items(sender.end_burst()), self.silence(blocks or filling)
        return np.concatenate(parts, axis=1)

    def end_message(self) -> Array:
        self._dry_since = None
        return self.items(self._sender.end_message())

    def end_burst(self) -> Array:
        self._pushed_through = False
        return self.items(self._sender.end_burst())
