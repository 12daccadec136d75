"""The receiving half of selective repeat: pieces of a stream in, whole messages out."""

import struct

from .packets import MOST_RANGES, OFFSETS, Data, Nonsense, unwrap
from .ranges import Range, united

LENGTH = struct.Struct(">H")  # which precedes each message in the stream
LONGEST_MESSAGE = (1 << 16) - 1
WINDOW = 1 << 22  # bytes that may be sent beyond the first one missing
MESSAGE_COST = 32  # bytes that a message counts for in a queue, besides its own


class Message(bytes):
    """The bytes that the station at address `source` has sent."""

    source: int

    @property
    def payload(self) -> bytes:
        """The plain bytes, as a `Packet` has them."""
        return bytes(self)


class Incoming:
    """The stream from `source`. All its bytes before `received` have come."""

    def __init__(self, source: int) -> None:
        self._source, self.received = source, 0
        self._stream, self._start = bytearray(), 0  # from the first message that is not whole
        self._held: list[Range] = []

    @property
    def held(self) -> tuple[Range, ...]:
        """The first ranges that came early, counted from `received`."""
        first = self._held[:MOST_RANGES]
        return tuple((start - self.received, stop - self.received) for start, stop in first)

    def add(self, data: Data) -> list[Message]:
        """Take a piece, and return the messages that it completes."""
        start = unwrap(data.offset, self.received, OFFSETS)
        stop = start + len(data.content)
        if start < 0 or stop > self.received + WINDOW:
            raise Nonsense("its data lies outside the window")
        if stop <= self.received:
            return []
        first = max(start, self.received)
        self._stream += bytes(max(first - self._start - len(self._stream), 0))
        self._stream[first - self._start : stop - self._start] = data.content[first - start :]
        self._held = united([*self._held, (first, stop)])
        if self._held and self._held[0][0] == self.received:
            self.received = self._held.pop(0)[1]
        return self._whole_messages()

    def _whole_messages(self) -> list[Message]:
        messages = []
        while self._start + LENGTH.size <= self.received:
            size = LENGTH.size + LENGTH.unpack_from(self._stream)[0]
            if self._start + size > self.received:
                break
            messages.append(message := Message(self._stream[LENGTH.size : size]))
            message.source = self._source
            del self._stream[:size]
            self._start += size
        return messages
