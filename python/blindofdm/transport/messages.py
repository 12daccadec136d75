"""Put PDUs together from their packets."""

import warnings

from ..packets.format import Packet

MAX_MESSAGE_BYTES = 1 << 28


class MessageAssembler:
    """Returns each message of which every packet came. It holds one message at a time."""

    def __init__(self) -> None:
        self._expected: tuple[int, int] | None = None
        self._data = bytearray()

    def add(self, packet: Packet) -> bytes | None:
        """Take the next packet, and return the message that it completes, if any."""
        if packet.service:
            return None
        follows = (packet.transfer, packet.sequence) == self._expected
        if not follows:
            self._data.clear()
        self._expected = None
        if not follows and packet.sequence:
            return None
        self._data += packet.payload
        if packet.last:
            return bytes(self._data)
        if len(self._data) < MAX_MESSAGE_BYTES:
            self._expected = packet.transfer, packet.sequence + 1
        else:
            warnings.warn(
                f"a message of over {MAX_MESSAGE_BYTES} bytes is too long for one PDU; "
                "take it from the packets port or the byte stream",
                stacklevel=2,
            )
        return None
