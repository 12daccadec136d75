"""What a station knows of its link with another."""

from collections import deque
from dataclasses import dataclass

from ..units import format_quantity

CALLING, CONNECTED, VANISHED = "calling", "connected", "vanished"


@dataclass(frozen=True)
class PeerStatus:
    """The link with the station at `address`, whose `state` is calling, connected or vanished.

    `snr_db` is that of its signal here, and `reported_snr_db` that of ours there. The `mode` is the
    one in which we send. Rates are bits of messages a second, over the last few seconds. Of our
    `frames` of data, so many were `repeats`. `pending` messages are not acknowledged yet, and the
    `abandoned` ones never were when it restarted. `latency` is measured, in seconds.
    """

    address: int
    state: str
    snr_db: float | None
    reported_snr_db: float | None
    mode: str
    send_rate: float
    receive_rate: float
    frames: int
    repeats: int
    pending: int
    restarts: int
    abandoned: int
    latency: float | None

    def __str__(self) -> str:
        if self.state != CONNECTED:
            return f"station {self.address}: {self.state}, {self.pending} message(s) waiting"
        here, there = (
            "?" if snr is None else f"{snr:.0f}" for snr in (self.snr_db, self.reported_snr_db)
        )
        sent, received = (
            format_quantity(float(f"{rate:.2g}"), "b/s")
            for rate in (self.send_rate, self.receive_rate)
        )
        return (
            f"station {self.address}: SNR {here} dB here, {there} there, {self.mode}, "
            f"out {sent}, in {received}, {self.repeats} repeats"
        )


class Meter:
    """Counts bytes over the last `window` samples."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._counts: deque[tuple[int, int]] = deque()

    def add(self, now: int, count: int) -> None:
        self._counts.append((now, count))
        while self._counts[0][0] <= now - self._window:
            self._counts.popleft()

    def bits_per_sample(self, now: int) -> float:
        recent = sum(count for at, count in self._counts if at > now - self._window)
        return 8 * recent / max(min(self._window, now), 1)
