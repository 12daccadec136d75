"""GNU Radio blocks over the `blindofdm` library. docs/blocks.md describes them."""

from ._channel import channel
from ._packet_file_sink import packet_file_sink
from ._receiver import receiver
from ._transmitter import transmitter
from ._waveform import waveform

__all__ = ["channel", "packet_file_sink", "receiver", "transmitter", "waveform"]
