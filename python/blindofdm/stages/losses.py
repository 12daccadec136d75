"""Count lost packets from the numbers on those that arrive."""

from collections import deque

from ..packets.format import SEQUENCES, TRANSFERS, Packet
from ..waveform.description import whole_number

# A transfer number further ahead than this belongs to a transmitter that started again.
_MOST_SKIPPED_TRANSFERS = 256


class LossCounter:
    """A lost message, or the lost end of one, counts as one packet, though it may be more."""

    def __init__(self, window: int = 100) -> None:
        self._recent: deque[bool] = deque(maxlen=whole_number("window", window, 1, 1 << 20))
        self.packets_ok = self.packets_lost = self._recent_lost = 0
        self._previous: Packet | None = None
        self._previous_number: int | None = None

    def add(self, packet: Packet) -> None:
        if packet.service:
            return
        previous, self._previous = self._previous, packet
        lost = packet.sequence
        if previous and previous.transfer == packet.transfer:
            ahead = (packet.sequence - previous.sequence - 1) % SEQUENCES
            lost = ahead if ahead < SEQUENCES // 2 else lost + (not previous.last)
        elif previous:
            skipped = (packet.transfer - previous.transfer - 1) % TRANSFERS
            lost += (not previous.last) + (skipped if skipped <= _MOST_SKIPPED_TRANSFERS else 0)
        self._count(lost)

    def add_numbered(self, number: int, modulus: int) -> None:
        """Take a packet of another link, whose numbers start at 0 and wrap at `modulus`."""
        previous, self._previous_number = self._previous_number, number
        self._count(number if previous is None else (number - previous - 1) % modulus)

    def _count(self, lost: int) -> None:
        self.packets_ok += 1
        self.packets_lost += lost
        recent = self._recent
        for missing in [True] * min(lost, recent.maxlen or 0) + [False]:
            self._recent_lost += missing - (len(recent) == recent.maxlen and recent[0])
            recent.append(missing)

    @property
    def end_missing(self) -> bool:
        """Whether the latest message has yet to end."""
        return self._previous is not None and not self._previous.last

    @property
    def error_rate(self) -> float:
        """The share lost. Like the recent one, it is 1 until a packet has come."""
        return self.packets_lost / (self.packets_ok + self.packets_lost) if self.packets_ok else 1.0

    @property
    def recent_error_rate(self) -> float:
        """The share lost among the latest `window` packets sent."""
        return self._recent_lost / len(self._recent) if self._recent else 1.0
