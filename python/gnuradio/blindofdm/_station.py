"""A station as a block."""

import dataclasses
from typing import Any

from blindofdm import Station
from blindofdm.checks import real_number
from blindofdm.stages.conversing import Conversing
from blindofdm.station.ports import send_ip

from ._ports import Inbox, Ports, complain
from ._stage_block import StageBlock
from ._values import Pmt, pdu, pdu_bytes, to_pmt
from ._waveform import LinkLike, as_link

_REPORT_SECONDS = 0.25


class station(StageBlock):
    """One end of a two-way link: a radio's samples in, and those for it to send out.

    The settings are those of `Station`. A PDU on `pdus` goes to the `peer`, and those from any
    station come out of `delivered`. One that finds the queue full is `dropped`. With `ip`, large
    ones are dropped sooner, since TCP would fill the queue.
    """

    _warms_up = True

    def __init__(
        self,
        waveform: LinkLike = "default",
        address: int = 1,
        peer: int = 2,
        sample_rate: float = 2e6,
        latency: float = 0.04,
        duplex: bool = False,
        ip: bool = False,
        call_sign: str = "",
    ) -> None:
        self._arguments = address, sample_rate, real_number("latency", latency, 0.001, 1)
        self._options: dict[str, Any] = {"peer": peer, "duplex": duplex, "call_sign": call_sign}
        self._options["waveform"], self._ip = as_link(waveform).waveform, ip
        self._make_stage()  # which refuses a wrong setting before it sizes the buffers
        samples = max(round(latency * sample_rate), 64)
        super().__init__(self._make_stage, Ports(1), Ports(1), batch=2 * samples, room=samples)
        self._inbox = Inbox(self._worker, "pdus", self._send)
        self.message_port_register_hier_in("pdus")
        self._pass_messages(self, self._worker, "pdus")
        self._delivered, self._status = self._outbox("delivered"), self._outbox("status")

    def status(self) -> dict[str, Any]:
        """Return the latest message of the `status` port."""
        return self._latest

    def _make_stage(self) -> Conversing:
        self._station = Station(*self._arguments, **self._options, on_event=self._tell)
        self.dropped, self._event, self._report_due = 0, "", 0.0
        self._latest = self._describe()
        return Conversing(self._station, self._publish)

    def _tell(self, event: str) -> None:
        self._event = event
        complain(self._worker, event)

    def _send(self, message: Pmt) -> None:
        data = pdu_bytes(message)
        self.dropped += not (send_ip(self._station, data) if self._ip else self._station.send(data))

    def _describe(self) -> dict[str, Any]:
        status, station = self._station.status(), self._station
        counts = {"dropped": self.dropped, "nonsense": station.nonsense}
        return dataclasses.asdict(status) | counts | {"text": str(status), "event": self._event}

    def _publish(self) -> None:
        station = self._station
        for message in station.delivered():
            self._delivered.publish(pdu({"source": message.source}, message.payload))
        if station.samples >= self._report_due:
            self._report_due = station.samples + _REPORT_SECONDS * station.sample_rate
            self._latest = self._describe()
            self._status.publish(to_pmt(self._latest))
