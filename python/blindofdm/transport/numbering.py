"""The transfer number of a file, which is also the only check on the file as a whole."""

from ..packets.format import TRANSFERS

# The default packet size, at which a file's number is its bare CRC.
_USUAL_PACKET_SIZE = 500


def size_shift(packet_size: int) -> int:
    """Return what burst framing adds to the number of a file of several packets.

    Without it, the start of one pass and the end of one with other packets can look like one file.
    """
    return packet_size - _USUAL_PACKET_SIZE


def file_number(check: int, size: int, packet_size: int, framing: str) -> int:
    """Return the transfer number of a file of `size` bytes whose CRC-32 is `check`."""
    shifted = framing == "burst" and size > packet_size
    return (check + size_shift(packet_size) * shifted) % TRANSFERS
