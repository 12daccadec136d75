"""The whole blind receiver as one block."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pmt

from blindofdm import InputError, Link, Packet, Receiver, Status
from blindofdm.acquisition.estimators import FORGETTING
from blindofdm.arrays import Array
from blindofdm.link.diagnosis import Diagnosis
from blindofdm.link.either import either
from blindofdm.stages.receiving import Receiving, guard_snr_db
from blindofdm.stages.stage import Output, Tag
from blindofdm.sync.front_end import FrontEnd
from blindofdm.waveform.description import whole_number

from ._packet_block import PacketBlock
from ._ports import Ports, complain
from ._values import pdu, to_pmt
from ._waveform import LinkLike, as_link

REPORT_INTERVAL = 100_000
_SHOWN_SYMBOLS = 2048


def check_interval(report_interval: int) -> int:
    return whole_number("report_interval", report_interval, 1, 1 << 62)


def _search_snr_db(samples: Array, receiver: Receiver) -> float:
    """Return the SNR that the guard shows in raw samples, once they are tuned and cleaned."""
    waveform = receiver.link.waveform
    front = FrontEnd(waveform, receiver.antennas, receiver.tuning)
    front.push(samples)
    front.finish()
    for _ in range(front.sides):
        list(front.survey(0))  # a narrow station can hide a guard, or pass for one
        snr_db = guard_snr_db(front.read(0, front.end), waveform)
        if not math.isnan(snr_db):
            break
        front.change_side()
    return snr_db


class _SharedReceiving(Receiving):
    """Holds `busy` while it works, so that another thread can wait to ask the receiver."""

    def __init__(self, busy: Any, on_end: Callable[[], None], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._busy, self._on_end = busy, on_end
        self._kept = math.ceil(self._kept * self._receiver.tuning.ratio)

    @property
    def started(self) -> bool:
        return self._taken > 0

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        with self._busy:
            return super().push(items, tags)

    def finish(self) -> list[Output]:
        with self._busy:
            outputs = super().finish()
            self._on_end()
        return outputs


class receiver(PacketBlock):
    """One stream of samples in for each antenna; payload bytes, packets and PDUs out.

    `status` is published about every `report_interval` samples of the link and at each change of
    lock, with `lock` beside it, and `symbols` while locked. Bursts less than an interval apart
    count as one lock. The other settings are those of `Receiver`, with 0 for a `forgetting`, an
    `interval` or a rate of None. `waveform` may also be a `Receiver`, which is then used with its
    own settings. With `also_format_1`, a link of format 3 also takes format 1 with its default
    modulation and code, until one of the two has decoded.

    If the flowgraph ends with no packet, the block says why on standard error.
    """

    _warms_up = True

    def __init__(
        self,
        waveform: LinkLike | Receiver = "default",
        antennas: int = 1,
        equaliser: str = "mmse",
        forgetting: float | None = None,
        length_tag: str = "",
        report_interval: int = REPORT_INTERVAL,
        *,
        method: str = "auto",
        cfo_method: str = "auto",
        refine: bool = True,
        covariance_forgetting: float | None = FORGETTING,
        method_options: Mapping[str, Any] | None = None,
        cfo_options: Mapping[str, Any] | None = None,
        interval: int | None = None,
        sample_rate: float | None = None,
        link_rate: float | None = None,
        tune: float = 0.0,
        long_search: bool = False,
        also_format_1: bool = False,
    ) -> None:
        if not isinstance(waveform, Receiver):
            links = [link := as_link(waveform)]
            if also_format_1 and link.mode:
                links.append(
                    Link(link.waveform.replace(modulation="qpsk"), "1/2", link.packet_size)
                )
            make = partial(
                Receiver,
                antennas=antennas,
                method=method,
                cfo_method=cfo_method,
                refine=refine,
                covariance_forgetting=covariance_forgetting,
                method_options=method_options,
                cfo_options=cfo_options,
                interval=interval or None,
                equaliser=equaliser,
                forgetting=forgetting or None,
                sample_rate=sample_rate or None,
                link_rate=link_rate or None,
                tune=tune,
                long_search=long_search,
                services=True,
            )
            waveform = either(list(map(make, links)))
        self._sample_rate = waveform.tuning.sample_rate
        self._receiver, self._used, self._busy = waveform, False, threading.RLock()
        self._their_status, self._their_symbols = waveform.on_status, waveform.on_symbols
        self._interval, self._length_tag = check_interval(report_interval), length_tag
        super().__init__(self._make_stage, Ports(waveform.antennas))
        self._status, self._symbols = self._outbox("status"), self._outbox("symbols")
        self._lock = self._outbox("lock")
        stop = self._worker.stop

        def stop_and_explain() -> bool:  # a radio's stream has no end but this
            stopped = stop()
            if self._stage.started and not self._worker.error:
                self._explain()
            return stopped

        self._worker.stop = stop_and_explain  # type: ignore[method-assign]

    @staticmethod
    def accepts(waveform: LinkLike, antennas: int, **choices: Any) -> bool:
        """Tell whether `Receiver` takes these settings."""
        try:
            Receiver(as_link(waveform), antennas, **choices)
        except InputError:
            return False
        return True

    def status(self) -> Status:
        """Return the lock and the latest estimates."""
        return self._receiver.status

    def diagnosis(self) -> Diagnosis:
        """Return the likeliest reason why no packet has come. The stream waits meanwhile."""
        with self._busy:
            return self._receiver.diagnosis()

    def forgetting(self) -> float | None:
        """Return the tracker's forgetting factor, or None while it adapts."""
        return self._receiver.forgetting

    def set_forgetting(self, forgetting: float | None) -> None:
        """Change the tracker's forgetting factor. 0 or None adapts it."""
        self._receiver.forgetting = forgetting or None

    def set_covariance_forgetting(self, forgetting: float | None) -> None:
        """Change the forgetting factor of the channel method's average."""
        self._receiver.covariance_forgetting = forgetting

    def set_tune(self, tune: float) -> None:
        """Look for the signal so many hertz above the input's centre, from the next samples on."""
        try:
            with self._busy:
                self._receiver.tune = tune
        except InputError as error:  # it may come from a slider, and must not end the flowgraph
            complain(self._worker, error)

    def _make_stage(self) -> Receiving:
        if self._used:
            self._receiver = self._receiver.restarted()
        self._used = True
        self._reported, self._symbols_due = Status(), True
        self._last_locked, self._owes_reason = 0, True
        self._call_sign: str | None = None
        self._receiver.on_status, self._receiver.on_symbols = self._on_status, self._on_symbols
        interval = math.ceil(self._interval * self._receiver.tuning.ratio)
        settings = self._receiver, self._on_packets, self._length_tag, interval, self._on_search
        return _SharedReceiving(self._busy, self._on_end, *settings)

    def _on_packets(self, packets: list[Packet]) -> None:
        self._owes_reason = False
        if (call_sign := self._receiver.call_sign) != self._call_sign:
            self._call_sign = call_sign
            complain(self._worker, f"receiving {call_sign}")
        self._publish_packets(packets)

    def _on_end(self) -> None:
        self._report_no_lock()
        self._explain()

    def _explain(self) -> None:
        if self._owes_reason:
            self._owes_reason = False
            complain(self._worker, f"no packet: {self.diagnosis().message}")

    def _on_status(self, status: Status) -> None:
        if self._their_status:
            self._their_status(status)
        if not status.locked and self._receiver.link.framing == "burst":
            return  # `_on_search` tells, if no other burst follows
        self._last_locked = status.position or 0
        elapsed = self._last_locked - (self._reported.position or 0)
        changed = (status.locked, status.decoding) != (
            self._reported.locked,
            self._reported.decoding,
        )
        if changed or elapsed >= self._interval:
            self._report(status)

    def _report(self, status: Status) -> None:
        self._reported, self._symbols_due = status, True
        if self._status.connected:
            removed = [one._asdict() for one in status.interferers]
            extra = {"interferers": removed, "call_sign": self._receiver.call_sign}
            self._status.publish(to_pmt(vars(status) | extra))
        if self._lock.connected:
            self._lock.publish(pmt.cons(pmt.intern("locked"), pmt.from_bool(status.locked)))

    def _report_no_lock(self) -> None:
        if self._reported.locked:
            self._report(self._receiver.status.ended())

    def _on_search(self, taken: int, samples: Array) -> None:
        position = round(taken / self._receiver.tuning.ratio)
        if self._reported.locked and position - self._last_locked < self._interval:
            return
        self._report_no_lock()
        if self._status.connected:
            snr_db = _search_snr_db(samples, self._receiver)
            self._status.publish(to_pmt({"locked": False, "snr_db": snr_db, "position": position}))

    def _on_symbols(self, symbols: Array) -> None:
        if self._their_symbols:
            self._their_symbols(symbols)
        if self._symbols_due and self._symbols.connected:
            data = symbols[-_SHOWN_SYMBOLS:, :, self._receiver.link.waveform.data_positions]
            self._symbols.publish(pdu({}, data.ravel()[:_SHOWN_SYMBOLS].astype(np.complex64)))
        self._symbols_due = False
