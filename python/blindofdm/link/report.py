"""What a receiver hands out: packets, its status, and symbols to look at."""

import logging
import math
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ..acquisition.controller import Controller, State
from ..acquisition.result import Acquisition, SignalState
from ..arrays import Array
from ..demodulation.grid import Grid
from ..packets.format import Packet
from ..sync.front_end import FrontEnd
from ..sync.interference import Interferer
from ..transport.live import Mender
from ..transport.services import call_sign_in
from .frames import Frames

logger = logging.getLogger(__name__)

_MOST_INTERFERERS = 16


@dataclass(frozen=True)
class Status:
    """What the receiver knows. The estimates are the last that decoded frames vouch for.

    It is `locked` while the pilots or the bursts' headers are right, and `decoding` while packets
    pass their check too. Once the signal has ended, the estimates remain, and are `stale`.

    `cfo` is in carrier spacings. `response` is (used carriers, receivers, transmitters), with
    delays and phase counted from stream index `position`. `method` and `cfo_method` name what gave
    the latest lock, and `refined` tells whether the constellation refines its channel. All are None
    before the first lock. `interferers` are being removed, `swapped` tells that I and Q are, and
    `clock_ppm` is by how much the receiver's sample clock is fast. `q_delay` is by how many samples
    the radio's Q is late, which is undone. `mode` is that of the last frame, in link format 3.
    If a method was named and did not give the lock, `instead_of` is its name. Stream indices count
    samples at the link's rate.
    """

    locked: bool = False
    cfo: float | None = None
    snr_db: float | None = None
    response: Array | None = field(default=None, compare=False)
    position: int | None = None
    method: str | None = None
    cfo_method: str | None = None
    refined: bool | None = None
    interferers: tuple[Interferer, ...] = ()
    swapped: bool = False
    clock_ppm: float | None = None
    decoding: bool = False
    stale: bool = False
    q_delay: int = 0
    mode: str | None = None
    instead_of: str | None = None

    def ended(self) -> "Status":
        """Return it as it is once the signal has ended."""
        return replace(self, locked=False, decoding=False, stale=self.snr_db is not None)


class Report:
    """Gathers the `packets` and their `ends`, and tells the callbacks that are set."""

    def __init__(self, front: FrontEnd, controller: Controller, refined: bool) -> None:
        self._front, self._controller, self._refined = front, controller, refined
        self.on_status: Callable[[Status], None] | None = None
        self.on_symbols: Callable[[Array], None] | None = None
        self.on_frames: Callable[[Frames], None] | None = None  # of link format 1 only
        self.on_grid: Callable[[Grid, bool], None] | None = None
        """It is given each grid with its traces, and told whether a packet in it has passed."""
        self.status = Status()
        self.locks_by_method: Counter[str] = Counter()
        self.interferers: list[Interferer] = []
        self.packets: list[Packet] = []
        self.ends: list[float] = []
        self.mode: str | None = None
        self.services = False
        self.mender = Mender()
        self.call_sign: str | None = None
        self.methods = "", ""
        """Those that gave the present lock its channel and its offset."""
        self.named: str | None = None
        """The channel method that was asked for."""
        self._instead_of: str | None = None

    def hand_out(self, packet: Packet, end: float) -> None:
        self.call_sign = call_sign_in(packet) or self.call_sign
        self._gather(self.mender.add(packet, end) if packet.mode else [packet], end)

    def give_up_repair(self, ended: bool) -> None:
        """Hand out the packets that have waited for repair long enough."""
        self._gather(self.mender.expire(math.inf if ended else self._front.end), self._front.end)

    def _gather(self, packets: list[Packet], end: float) -> None:
        for packet in packets:
            if self.services or not packet.service:
                self.packets.append(packet)
                self.ends.append(end * self._front.tuning.ratio)

    def observe(self, symbols: Array) -> None:
        if self.on_symbols:
            self.on_symbols(symbols)

    def lock(self, acquisition: Acquisition, state: SignalState) -> None:
        self.locks_by_method[acquisition.method] += 1
        self.methods = acquisition.method, acquisition.cfo_method
        missed = None if self.named == acquisition.method else self.named
        if missed and not self._instead_of:
            warnings.warn(f"{missed} did not give the lock: {acquisition.method} did", stacklevel=1)
        self._instead_of = missed
        if removed := self._front.interferers:
            known = self.interferers
            known += [
                new for new in removed if not any(old.covers(new, new.width) for old in known)
            ]
            del known[_MOST_INTERFERERS:]
        self.update(state)

    def update(self, state: SignalState | None) -> None:
        """Publish the controller's state if that has changed, and any new estimates."""
        front, waveform = self._front, self._front.waveform
        decoding = self._controller.state is State.DECODING
        if state is not None:
            snr_db, response = state.snr_db(waveform.fft_size), state.response.transpose(2, 0, 1)
            estimates = state.cfo, snr_db, response, state.position, *self.methods, self._refined
            clock_ppm = 1e6 * state.drift / waveform.block_length
            radio = front.interferers, front.swapped, clock_ppm
            q_delay, mode, missed = front.q_delay, self.mode, self._instead_of
            self._publish(Status(True, *estimates, *radio, decoding, False, q_delay, mode, missed))
        elif decoding != self.status.decoding:
            self._publish(replace(self.status, decoding=decoding))

    def unlock(self) -> None:
        if self.status.locked:
            self._publish(self.status.ended())

    def _publish(self, status: Status) -> None:
        if (status.locked, status.decoding) != (self.status.locked, self.status.decoding):
            state = "decoding" if status.decoding else "locked" if status.locked else "searching"
            logger.info("%s at sample %s, SNR %.1f dB", state, status.position, status.snr_db)
        self.status = status
        if self.on_status:
            self.on_status(status)
