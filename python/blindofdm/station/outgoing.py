"""The sending half of selective repeat.

Messages are joined into one stream of bytes. So a frame is full whatever their sizes, and what was
lost in a fast mode can be cut anew for a slow one.
"""

from collections import deque
from typing import NamedTuple

from .incoming import LENGTH, MESSAGE_COST, WINDOW
from .packets import OFFSETS, Data, Nonsense, Report, unwrap
from .ranges import Range, gaps, united
from .rates import Choice


class _Flight(NamedTuple):
    """Bytes in a frame whose fate is not known yet."""

    start: int
    stop: int
    ends_at: int
    choice: Choice


class Outgoing:
    """Holds up to `limit` bytes of messages that wait, and those that are not acknowledged."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self._waiting: deque[bytes] = deque()
        self.queued = 0
        """What counts against the limit."""
        self.frames = self.repeats = self.acknowledged_bytes = 0
        self._begin_stream()

    def _begin_stream(self) -> None:
        self._stream, self._start = bytearray(), 0  # from the first message not acknowledged
        self._sizes: deque[int] = deque()  # of the messages in it
        self._received = self._sent = 0
        self._first_sent: deque[tuple[int, int]] = deque()  # how far it had been sent, and when
        self._flights: list[_Flight] = []
        self._lost: list[Range] = []

    def add(self, message: bytes) -> bool:
        """Queue a message, unless the queue is full."""
        if self.queued >= self.limit:
            return False
        self._waiting.append(message)
        self.queued += len(message) + MESSAGE_COST
        return True

    @property
    def pending(self) -> int:
        """The messages that are not acknowledged."""
        return len(self._waiting) + len(self._sizes)

    @property
    def next_gap(self) -> int:
        """The length of the first run of lost bytes, or 0."""
        return self._lost[0][1] - self._lost[0][0] if self._lost else 0

    def next_piece(self, size: int) -> Data | None:
        """Return up to `size` bytes to send, lost ones first. `sent` must follow."""
        if self._lost:
            start, stop = self._lost[0]
        else:
            start = self._sent
            while self._waiting and self._start + len(self._stream) < start + size:
                message = self._waiting.popleft()
                self.queued -= len(message) + MESSAGE_COST
                self._stream += LENGTH.pack(len(message)) + message
                self._sizes.append(LENGTH.size + len(message))
            stop = min(self._start + len(self._stream), self._received + WINDOW)
        content = self._stream[start - self._start : min(stop, start + size) - self._start]
        return Data(start, bytes(content)) if content else None

    def sent(self, data: Data, ends_at: int, choice: Choice) -> None:
        """Note that a piece is in a frame which ends at this sample."""
        start, stop = data.offset, data.offset + len(data.content)
        self._flights.append(_Flight(start, stop, ends_at, choice))
        self.frames += 1
        if self._lost:
            self._lost[:1] = gaps([(start, stop)], *self._lost[0])
            self.repeats += 1
        else:
            self._sent = stop
            self._first_sent.append((stop, ends_at))

    def acknowledge(self, report: Report, heard_until: int) -> list[tuple[Choice, bool]]:
        """Return each frame that the report settles, and whether it arrived."""
        received = unwrap(report.received, self._received, OFFSETS)
        held = [(received + start, received + stop) for start, stop in report.held]
        there = united([(0, received), *held])
        if received < self._received or (there and there[-1][1] > self._sent):
            raise Nonsense("it takes an acknowledgement back, or gives one for bytes never sent")
        settled, flights, self._flights = [], self._flights, []
        for flight in flights:
            arrived = any(start <= flight.start and flight.stop <= stop for start, stop in there)
            if arrived or flight.ends_at <= heard_until:
                settled.append((flight.choice, arrived))
            else:
                self._flights.append(flight)
        self._lost = gaps([*there, *(flight[:2] for flight in self._flights)], 0, self._sent)
        self._release(received)
        return settled

    def _release(self, received: int) -> None:
        self._received = received
        while self._sizes and self._start + self._sizes[0] <= received:
            self.acknowledged_bytes += len(self._pop_message())
        while self._first_sent and self._first_sent[0][0] <= received:
            self._first_sent.popleft()

    def _pop_message(self) -> bytes:
        size = self._sizes.popleft()
        message = bytes(self._stream[LENGTH.size : size])
        del self._stream[:size]
        self._start += size
        return message

    def restart(self, since: int) -> int:
        """Begin a new stream, for a station that has known nothing `since` that sample.

        A message that had been sent by then may have been delivered. It is given up, so that none
        comes twice. Return the number of those.
        """
        doubtful = max((stop for stop, at in self._first_sent if at <= since), default=0)
        before = len(self._sizes)
        while self._sizes and self._start + self._sizes[0] <= doubtful:
            self._pop_message()
        kept = [self._pop_message() for _ in range(len(self._sizes))]
        self._waiting.extendleft(reversed(kept))
        self.queued += sum(len(message) + MESSAGE_COST for message in kept)
        self._begin_stream()
        return before - len(kept)
