"""The error-rate counter."""

import gnuradio.gr as gr
import pmt

from blindofdm.stages.losses import LossCounter

from ._lifetime import KeptAlive
from ._ports import Inbox, Outbox
from ._values import Pmt, field, is_pdu, pdu_packet, to_pmt

_PACKET_NUMBERS = 1 << 12  # in the header of digital.ofdm_tx


class error_rate(KeptAlive, gr.basic_block):
    """Counts lost packets from the numbers on `packets`, and publishes the counts on `rate`.

    It also takes PDUs with the `packet_num` of `digital.ofdm_rx`. A loss shows only when a later
    packet comes, so a lost lock on `status` sets the recent rate to 1 until then.
    """

    def __init__(self, window: int = 100, verbose: bool = False) -> None:
        gr.basic_block.__init__(self, "blindofdm_error_rate", None, None)
        self._counter, self._verbose, self._locked = LossCounter(window), verbose, True
        self._inboxes = Inbox(self, "packets", self._count), Inbox(self, "status", self._note_lock)
        self._rate = Outbox(self, "rate")

    def counts(self) -> dict[str, float]:
        """Return `packets_ok`, `packets_lost`, `error_rate` and `recent_error_rate`."""
        counter = self._counter
        return {
            "packets_ok": counter.packets_ok,
            "packets_lost": counter.packets_lost,
            "error_rate": counter.error_rate,
            "recent_error_rate": counter.recent_error_rate if self._locked else 1.0,
        }

    def _count(self, message: Pmt) -> None:
        number = field(pmt.car(message), "packet_num") if is_pdu(message) else None
        if number is None:
            self._counter.add(pdu_packet(message))
        else:
            self._counter.add_numbered(number, _PACKET_NUMBERS)
        self._locked = True
        self._publish()

    def _note_lock(self, message: Pmt) -> None:
        if field(message, "locked") is False:
            self._locked = False
            self._publish()

    def _publish(self) -> None:
        if self._rate.connected:
            self._rate.publish(to_pmt(self.counts()))

    def stop(self) -> bool:
        for inbox in self._inboxes:
            inbox.drain()
        if self._verbose:
            counter = self._counter
            print(f"{counter.packets_ok} packets received, {counter.packets_lost} lost", flush=True)
        return super().stop()
