"""A station without its modem: packets in, packets out, and time as a count of samples."""

import logging
from collections.abc import Callable

from ..packets.format import Packet
from ..packets.modes import MODES, Mode
from ..transport.services import Service, call_sign_packet
from .incoming import MESSAGE_COST, Message
from .packets import Body, Data, Header, Nonsense, Report, pack, payload_size, unpack
from .peer import Peer
from .status import CONNECTED
from .timing import REPORT_MODE, Timing
from .turns import Turn, Turns

logger = logging.getLogger(__name__)

MOST_PEERS = 64
_INBOX = 1 << 24  # bytes that may wait to be collected
# On two frequencies, the time from one report to the next, in lengths of a report: while data waits
# or nothing happens, and while there is something to acknowledge.
_SELDOM, _OFTEN = 40, 4

_Frame = tuple[Mode, Body, int]  # with the sample at which it ends


class Protocol:
    """Give it each packet that is heard, and ask it for more whenever the transmitter is free."""

    def __init__(
        self, address: int, timing: Timing, queue_limit: int, duplex: bool, call_sign: str = ""
    ) -> None:
        self.address, self._timing, self._queue_limit = address, timing, queue_limit
        self._duplex, self._turns = duplex, Turns(address, timing)
        self.peers: dict[int, Peer] = {}
        self.watched: int | None = None
        """A station to keep calling, even with nothing to send."""
        self.on_event: Callable[[str], None] | None = None
        self.nonsense = 0
        self._call_sign = call_sign_packet(call_sign) if call_sign else None
        self._call_sign_due = 0
        self._inbox: list[Message] = []
        self._inbox_bytes = 0

    def peer(self, address: int) -> Peer | None:
        """Return what is kept about a station, or None if there is no room for another."""
        if address not in self.peers and len(self.peers) < MOST_PEERS:
            self.peers[address] = self.new_peer(address)
        return self.peers.get(address)

    def new_peer(self, address: int) -> Peer:
        return Peer(address, self._timing, self._queue_limit, self._tell)

    def _tell(self, event: str) -> None:
        logger.info("station %d: %s", self.address, event)
        if self.on_event:
            self.on_event(event)

    def delivered(self) -> list[Message]:
        messages, self._inbox, self._inbox_bytes = self._inbox, [], 0
        return messages

    def hear(self, packet: Packet) -> None:
        """Take a packet with its `mode`, `position` and `snr_db`."""
        if Service.CALL_SIGN.is_in(packet):
            return
        assert packet.mode and packet.position is not None and packet.snr_db is not None
        end = packet.position + self._timing.airtime(MODES[packet.mode], len(packet.payload))
        try:
            header, body = unpack(packet)
            if header.source == self.address:
                self._check_own(header)
                return
            if header.destination == self.address:
                self._take(header, body, end, packet.snr_db)
            self._turns.hear(header, end, isinstance(body, Data))
        except Nonsense as reason:
            self.nonsense += 1
            logger.debug("station %d dropped a packet: %s", self.address, reason)

    def _check_own(self, header: Header) -> None:
        peer = self.peers.get(header.destination)
        if not peer or header.session not in (0, peer.own_session):
            raise Nonsense("another station has this one's address")

    def _take(self, header: Header, body: Body, end: int, snr_db: float) -> None:
        if not (peer := self.peer(header.source)):
            raise Nonsense("it comes from one station too many")
        if not peer.hear(header, end, snr_db):
            peer.is_owed_report = True
            if isinstance(body, Report):
                peer.rate.update(body.snr_db, [])
        elif isinstance(body, Report):
            peer.take_report(body, end)
            self._timing.round_trip = max(one.round_trip or 0 for one in self.peers.values())
        elif body and self._inbox_bytes < _INBOX:
            messages = peer.take_data(body, end)
            self._inbox += messages
            self._inbox_bytes += sum(len(message) + MESSAGE_COST for message in messages)

    def transmit(self, now: int) -> list[tuple[Mode, Packet]]:
        """Return the frames to send from this sample on, one after the other."""
        for peer in self.peers.values():
            peer.check_presence(now)
        plan = self._next_frame if self._duplex else self._next_turn
        if not self._call_sign or now < self._call_sign_due:
            return plan(now, now)
        frames = plan(now, now + self._timing.airtime(REPORT_MODE, len(self._call_sign.payload)))
        if not frames:
            return []
        self._call_sign_due = now + self._timing.keep_alive
        return [(REPORT_MODE, self._call_sign), *frames]

    def _report(self, peer: Peer, now: int, start: int) -> _Frame:
        report = peer.report(now, self._inbox_bytes >= _INBOX)
        return REPORT_MODE, report, start + self._timing.airtime(REPORT_MODE, payload_size(report))

    def _packed(self, turn: Turn, final: bool, frames: list[_Frame]) -> list[tuple[Mode, Packet]]:
        peer, stop = self.peers[turn.peer], frames[-1][2]
        ends = self.address, peer.address, peer.own_session, peer.session
        return [
            (mode, pack(Header(*ends, turn.number, final, stop - end, end), body))
            for mode, body, end in frames
        ]

    def _is_of_interest(self, peer: Peer) -> bool:
        return peer.state == CONNECTED or peer.address == self.watched or peer.outgoing.pending > 0

    def _is_worth_a_call(self, peer: Peer, now: int) -> bool:
        if peer.outgoing.pending and not peer.is_full:
            return True
        # One of the two waits longer, or their calls would cross.
        pause = self._timing.keep_alive * (2 if self.address < peer.address else 3) // 2
        return self._is_of_interest(peer) and now >= peer.reported_at + pause

    def _longest_waiting(self) -> list[Peer]:
        return sorted(self.peers.values(), key=lambda peer: peer.reported_at)

    def _next_turn(self, now: int, start: int) -> list[tuple[Mode, Packet]]:
        """On one frequency: a report, data if this is an answer, and the report again."""
        wanted = (peer for peer in self._longest_waiting() if self._is_worth_a_call(peer, now))
        if not (turn := self._turns.next_turn(now, next((one.address for one in wanted), None))):
            return []
        peer, last = self.peers[turn.peer], self._turns.is_last(turn, now)
        frames = [self._report(peer, now, start)]
        limit = start + self._timing.turn * (turn.number > 0 and not last)
        while frames[-1][2] < limit and (frame := peer.data(frames[-1][2], limit)):
            frames.append(frame)
        data = len(frames) > 1
        frames.append(self._report(peer, now, frames[-1][2]))
        final = last or (not data and self._turns.has_died_down(turn))
        self._turns.sent(turn, frames[-1][2], data, final)
        return self._packed(turn, final, frames)

    def _next_frame(self, now: int, start: int) -> list[tuple[Mode, Packet]]:
        """On two frequencies: a report that is due, or else data."""
        timing = self._timing
        seldom = _SELDOM * timing.report
        peers = [peer for peer in self._longest_waiting() if self._is_of_interest(peer)]
        for peer in peers:
            if now >= peer.reported_at + seldom:
                return self._alone(peer, self._report(peer, now, start))
        # The one that had a report last has the transmitter until the next one's, so all share it.
        for peer in reversed(peers):
            if now < peer.heard_at + 3 * seldom and (frame := peer.data(start, start)):
                return self._alone(peer, frame)
        for peer in peers:
            if peer.is_owed_report and now >= peer.reported_at + _OFTEN * timing.report:
                return self._alone(peer, self._report(peer, now, start))
        return []

    def _alone(self, peer: Peer, frame: _Frame) -> list[tuple[Mode, Packet]]:
        return self._packed(Turn(peer.address, 0), True, [frame])
