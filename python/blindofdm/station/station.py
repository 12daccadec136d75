"""`Station`: the protocol between a `Receiver` and a `Transmitter`."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_antennas
from ..checks import real_number
from ..errors import InputError
from ..link.receiver import Receiver
from ..link.transmitter import Transmitter
from ..packets.format import Packet
from ..packets.layout import Link
from ..packets.modes import AUTO, Mode
from ..waveform import Waveform
from ..waveform.description import whole_number
from .incoming import LONGEST_MESSAGE, Message
from .packets import LAST_ADDRESS
from .peer import Peer
from .protocol import Protocol
from .status import PeerStatus
from .timing import REPORT_MODE, Timing

_LEAST_QUEUE = 1 << 18  # bytes


class Station:
    """One end of a two-way link, which delivers messages once and in order.

    Call `exchange` with all that the radio receives, and send all that it returns. `latency` is the
    seconds from there to the other station's `exchange`. It is measured once the two have met.
    Stations take turns on one frequency, or with `duplex` send at once on two.

    `peer` is the other station wherever none is named, and is called even with nothing to send. Up
    to `queue_limit` bytes wait for each station: by default 256 KiB, or a turn's worth if that is
    more. `level` and `call_sign` are as in `Transmitter`. `on_event` is given a sentence when a
    station comes, vanishes or restarts.

    Every timer counts samples, and the address seeds the random pauses. So the same input gives the
    same output, however it is cut into calls. Use it from one thread.
    """

    def __init__(
        self,
        address: int,
        sample_rate: float = 2e6,
        latency: float = 0.02,
        *,
        peer: int | None = None,
        duplex: bool = False,
        waveform: Waveform | None = None,
        queue_limit: int | None = None,
        level: float | None = None,
        call_sign: str = "",
        on_event: Callable[[str], None] | None = None,
    ) -> None:
        self.address = whole_number("address", address, 0, LAST_ADDRESS)
        self.sample_rate = real_number("sample_rate", sample_rate, 1, 1e8)
        self.latency = real_number("latency", latency, 0, 10)
        waveform = Link().waveform if waveform is None else waveform
        if not isinstance(waveform, Waveform) or waveform.transmitters > 1:
            raise InputError("a station's waveform must be a Waveform with one transmitter")
        self._transmitter = Transmitter(Link(waveform, mode=REPORT_MODE.name), level=level)
        self._receiver = Receiver(Link(waveform, mode=AUTO), services=True)
        self._timing = timing = Timing(waveform, self.sample_rate, self.latency)
        if queue_limit is None:
            queue_limit = max(_LEAST_QUEUE, round(timing.turn * max(timing.rates.values())))
        queue_limit = whole_number("queue_limit", queue_limit, 1, 1 << 40)
        self._protocol = Protocol(self.address, timing, queue_limit, bool(duplex), call_sign)
        self._protocol.on_event = on_event
        self.peer = self._protocol.watched = None if peer is None else self._other("peer", peer)
        if self.peer is not None:
            self._protocol.peer(self.peer)
        self.samples = 0
        """How many have been exchanged."""
        self._heard = np.zeros(timing.tick, np.complex64)
        self._frames: deque[tuple[Mode, Packet]] = deque()
        self._sending = False
        self._ready = np.zeros(timing.tick, np.complex64)  # to send, from this tick's start on

    def _other(self, name: str, address: int | None) -> int:
        if (address := self.peer if address is None else address) is None:
            raise InputError(f"give `{name}`, the address of the other station")
        if (other := whole_number(name, address, 0, LAST_ADDRESS)) == self.address:
            raise InputError(f"{name} must be another station's address, not this one's own")
        return other

    def _known(self, name: str, address: int | None) -> Peer:
        other = self._other(name, address)
        return self._protocol.peers.get(other) or self._protocol.new_peer(other)

    def send(self, message: bytes, to: int | None = None) -> bool:
        """Queue up to 65,535 bytes for the station `to`. Return False if its queue is full."""
        if not isinstance(message, bytes | bytearray | memoryview | np.ndarray):
            raise InputError(f"a message must be bytes, not {type(message).__name__}")
        if len(message := bytes(message)) > LONGEST_MESSAGE:
            raise InputError(f"a message holds at most {LONGEST_MESSAGE} bytes, not {len(message)}")
        peer = self._protocol.peer(self._other("to", to))
        return peer is not None and peer.outgoing.add(message)

    def delivered(self) -> list[Message]:
        """Return the messages since the last call. Once 16 MiB wait here, senders must too."""
        return self._protocol.delivered()

    @property
    def peers(self) -> list[int]:
        """The stations that this one has called or been called by."""
        return list(self._protocol.peers)

    @property
    def nonsense(self) -> int:
        """The packets that passed their check, but made no sense and were dropped."""
        return self._protocol.nonsense

    def status(self, of: int | None = None) -> PeerStatus:
        """Return the state of the link with another station."""
        return self._known("of", of).status(self.samples)

    def backlog(self, to: int | None = None) -> float:
        """Return what waits for a station, as a share of the queue, or of two turns if less."""
        return self._known("to", to).backlog

    def exchange(self, heard: ArrayLike) -> Array:
        """Take (time,) or (1, time) samples, and return as many to send, in the same shape."""
        samples = as_antennas(heard)
        if len(samples) != 1:
            raise InputError(f"a station has one antenna, and these samples are of {len(samples)}")
        tick, done = self._timing.tick, 0
        outgoing = np.empty(samples.shape[1], np.complex64)
        while done < len(outgoing):
            first = self.samples % tick
            if first == 0 and self.samples:
                for packet in self._receiver.push(self._heard):
                    self._protocol.hear(packet)
                self._prepare()
            count = min(tick - first, len(outgoing) - done)
            self._heard[first : first + count] = samples[0, done : done + count]
            outgoing[done : done + count] = self._ready[first : first + count]
            done, self.samples = done + count, self.samples + count
        return outgoing.reshape(np.shape(heard))

    def _prepare(self) -> None:
        """Have at least a tick of samples ready. A turn's frames are modulated as they fall due."""
        tick, transmitter = self._timing.tick, self._transmitter
        ready = self._ready[tick:]
        while len(ready) < tick:
            if not self._frames:
                self._frames.extend(self._protocol.transmit(self.samples + len(ready)))
            was_sending, self._sending = self._sending, bool(self._frames)
            if self._sending:
                mode, packet = self._frames.popleft()
                transmitter.mode = mode.name
                more = transmitter.send_packet(packet)[0]
            elif was_sending:
                more = transmitter.end_burst()[0]
            else:
                more = np.zeros(tick - len(ready), np.complex64)
            ready = np.concatenate([ready, more])
        self._ready = ready
