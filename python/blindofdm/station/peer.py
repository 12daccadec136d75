"""All that a station keeps about another: its session, its clock, and the stream each way."""

import zlib
from collections import deque
from collections.abc import Callable

from ..packets.modes import Mode
from .incoming import Incoming, Message
from .outgoing import Outgoing
from .packets import CLOCKS, Body, Data, Header, Nonsense, Report, payload_size, unwrap
from .rates import MOST_PROBES, RateControl
from .status import CALLING, CONNECTED, VANISHED, Meter, PeerStatus
from .timing import Timing

_SMOOTHING = 0.1  # the weight of a frame's SNR, which scatters by 0.4 dB at most
_JUMP = 2.0  # dB, beyond which it is no scatter
_WIDEST_SNR = 99.0  # dB either way, to which a signal without noise is limited
_SHORT_GAP = 4  # frames
_METERED_SECONDS = 3
_RETIRED_SESSIONS = 8


class Peer:
    """The station at `address`. `tell` is given a sentence when it comes, goes or restarts."""

    def __init__(
        self, address: int, timing: Timing, queue_limit: int, tell: Callable[[str], None]
    ) -> None:
        self.address, self._timing, self._tell = address, timing, tell
        self.outgoing, self._incoming = Outgoing(queue_limit), Incoming(address)
        self.rate = RateControl(timing.rates)
        self.session = self.own_session = 0  # none yet
        self._retired: deque[int] = deque(maxlen=_RETIRED_SESSIONS)
        self.state = CALLING
        self.heard_at = self.reported_at = -timing.vanished
        self.round_trip: int | None = None
        self.is_full = self.is_owed_report = self._said_hello = False
        self._snr_db: float | None = None
        self._last_snr_db = _WIDEST_SNR
        self._skew = self._restarts = self._abandoned = 0
        window = round(_METERED_SECONDS * timing.sample_rate)
        self._sent, self._received = Meter(window), Meter(window)

    def hear(self, header: Header, end: int, snr_db: float) -> bool:
        """Take a header. Tell whether the rest is for this station, and not its former self."""
        if header.session not in (0, self.session):
            self._meet(header, end)
        elif header.session and self.state == CONNECTED:
            last = self.heard_at + self._skew
            if unwrap(header.clock, last, CLOCKS) <= last:
                raise Nonsense("it is older than the last one")
        # The other's clock has moved on since this station last started, so the session is new.
        self.own_session = self.own_session or zlib.crc32(b"%d %d" % (header.clock, end)) or 1
        self._said_hello = not header.session
        if self.state != CONNECTED:
            self._tell(f"station {self.address} is {'back' if self.state == VANISHED else 'there'}")
        self.state, self.heard_at, self._skew = CONNECTED, end, header.clock - end
        self._measure(max(-_WIDEST_SNR, min(snr_db, _WIDEST_SNR)))
        return header.peer_session == self.own_session

    def _measure(self, snr_db: float) -> None:
        # An SNR that is too high costs a whole turn, so a rise needs two frames to show it.
        believed, self._last_snr_db = min(snr_db, self._last_snr_db), snr_db
        if self._snr_db is None or abs(believed - self._snr_db) > _JUMP:
            self._snr_db = believed
        if abs(snr_db - self._snr_db) <= _JUMP:
            self._snr_db += _SMOOTHING * (snr_db - self._snr_db)

    def _meet(self, header: Header, end: int) -> None:
        if header.session in self._retired:
            if self.state == CONNECTED:
                raise Nonsense(f"two stations seem to have the address {self.address}")
            self.own_session = 0  # it has not restarted, and must begin its streams anew too
        if self.session:
            self._retired.append(self.session)
            # Its clock began with it.
            lost = self.outgoing.restart(end - header.clock - (self.round_trip or 0) // 2)
            self._incoming, self.is_full = Incoming(self.address), False
            self._restarts, self._abandoned = self._restarts + 1, self._abandoned + lost
            doubt = f"; {lost} message(s) may not have reached it" * bool(lost)
            self._tell(f"station {self.address} has restarted{doubt}")
        self.session = header.session

    def take_data(self, data: Data, end: int) -> list[Message]:
        messages, self.is_owed_report = self._incoming.add(data), True
        self._received.add(end, sum(map(len, messages)))
        return messages

    def take_report(self, report: Report, end: int) -> None:
        before = self.outgoing.acknowledged_bytes
        settled = self.outgoing.acknowledge(report, unwrap(report.heard_until, end, CLOCKS))
        self._sent.add(end, self.outgoing.acknowledged_bytes - before)
        # A full station drops frames that the path has not.
        self.rate.update(report.snr_db, [] if report.full or self.is_full else settled)
        self.is_full = report.full
        # Each skew is the clocks' difference less a latency, and the differences cancel.
        self.round_trip = max(unwrap(-self._skew - report.skew, 0, CLOCKS), 0)

    def check_presence(self, now: int) -> None:
        if self.state == CONNECTED and now > self.heard_at + self._timing.vanished:
            self.state = VANISHED
            self._tell(f"station {self.address} has vanished")

    def report(self, now: int, full: bool) -> Report | None:
        """Return what to tell it now: nothing but a hello, if it has never been heard."""
        self.reported_at, self.is_owed_report = now, False
        if self._snr_db is None:
            return None
        heard_until = max(self.heard_at, now - self._timing.reaction) + self._skew
        stream = self._incoming.received, self._incoming.held
        return Report(full, self._snr_db, self._skew, heard_until, *stream)

    def data(self, start: int, limit: int) -> tuple[Mode, Body, int] | None:
        """Return any frame of data to `start` now, and its end. The turn goes on until `limit`."""
        timing, outgoing = self._timing, self.outgoing
        if self.is_full or self._said_hello or self.rate.snr_db is None:
            return None
        # A lost frame holds up all that follows it. So a probe goes late in a turn, and never
        # alone, and a short gap is worth a slower mode.
        size = timing.piece_sizes[self.rate.mode]
        left = min((limit - start) * timing.rates[self.rate.mode], outgoing.queued)
        may_probe = outgoing.queued > 0 and left < MOST_PROBES * size
        choice = self.rate.choose(may_probe, 0 < outgoing.next_gap <= _SHORT_GAP * size)
        if not (piece := outgoing.next_piece(timing.piece_sizes[choice.mode])):
            return None
        end = start + timing.airtime(choice.mode, payload_size(piece))
        outgoing.sent(piece, end, choice)
        self.rate.count(choice)
        return choice.mode, piece, end

    @property
    def backlog(self) -> float:
        # TCP needs a turn's worth ready when the acknowledgements of the last one come, even after
        # it has backed off. More would only add delay.
        two_turns = 2 * self._timing.turn * self._timing.rates[self.rate.mode]
        return self.outgoing.queued / min(self.outgoing.limit, two_turns)

    def status(self, now: int) -> PeerStatus:
        sample_rate, outgoing = self._timing.sample_rate, self.outgoing
        return PeerStatus(
            self.address,
            self.state,
            self._snr_db,
            self.rate.snr_db,
            self.rate.mode.name,
            self._sent.bits_per_sample(now) * sample_rate,
            self._received.bits_per_sample(now) * sample_rate,
            outgoing.frames,
            outgoing.repeats,
            outgoing.pending,
            self._restarts,
            self._abandoned,
            None if self.round_trip is None else self.round_trip / 2 / sample_rate,
        )
