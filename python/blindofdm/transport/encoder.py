"""A `PacketEncoder` that adds the service packets of link format 3 to what it is given."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..checks import real_number
from ..errors import InputError
from ..packets.encoder import PacketEncoder
from ..packets.format import Packet
from ..packets.layout import Link
from .erasure import FOREVER, checked_repair
from .live import LONGEST_DELAY, Protector
from .services import call_sign_packet

REPAIR_DELAY = 0.1  # seconds
USUAL_RATE = 2e6  # samples a second, which turn seconds into samples where no rate is given
_CALL_SIGN_INTERVAL = 1.0  # seconds


class TransportEncoder(PacketEncoder):
    """The settings are those of `Transmitter`. Its clock counts the samples made."""

    def __init__(
        self,
        link: Link,
        transfer: int | None = None,
        *,
        repair: float | str = 0,
        repair_delay: float = REPAIR_DELAY,
        call_sign: str = "",
        link_rate: float | None = None,
    ) -> None:
        super().__init__(link, transfer)
        self.repair, rate = checked_repair(repair, link.packet_size), link_rate or USUAL_RATE
        for name, value in ("repair", self.repair), ("call_sign", call_sign):
            if value and not link.mode:
                raise InputError(f"{name} needs link format 3: choose a mode, such as qpsk-1/2")
        delay = real_number("repair_delay", repair_delay, 0, 60) * rate
        self._protector = Protector(self.repair, max(round(min(delay, LONGEST_DELAY)), 1))
        self._call_sign = call_sign_packet(call_sign) if call_sign else None
        self._call_sign_interval, self._call_sign_due = _CALL_SIGN_INTERVAL * rate, 0.0
        self._now, self._announced = 0, False

    def idle(self, blocks: int = 0) -> Array:
        """Give filler or silence, after the repair packets that could not wait for its end."""
        idle = super().idle(blocks)
        length = len(idle) * self.link.waveform.block_length
        if self._protector.is_due(self._now + length):
            self._queue_all(self._protector.close())
        self._now += length
        return np.concatenate([self._frames(), idle])

    def end_burst(self) -> Array:
        """Send the waiting packets and their repair. Silence of any length may follow."""
        self._queue_all(self._protector.close())
        self._call_sign_due = self._now
        return super().end_burst()

    def _queue_data(self, packet: Packet) -> None:
        if not self.repair:
            self._queue_all([packet])
            return
        if self.repair == FOREVER:
            raise InputError("repair forever needs a whole file: give a stream a fraction")
        if not self._announced:
            self._announced = True
            self._queue_all([self._protector.announcement(packet)])
        start = self._now
        self._queue_all([packet])
        self._protector.add(packet, start, self._now)
        if self._protector.is_due(self._now):
            self._queue_all(self._protector.close())

    def _queue_all(self, packets: Iterable[Packet]) -> None:
        for packet in packets:
            self._queue_packet(packet)

    def _queue_packet(self, packet: Packet) -> int:
        start = self._now
        if self._call_sign and start >= self._call_sign_due:
            self._call_sign_due = start + self._call_sign_interval
            self._now += super()._queue_packet(self._call_sign)
        self._now += super()._queue_packet(packet)
        return self._now - start
