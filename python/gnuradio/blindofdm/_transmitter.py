"""The whole transmitter as one block."""

from blindofdm import Transmitter

from ._ports import Ports
from ._sender_block import SenderBlock
from ._waveform import LinkLike, as_link


class transmitter(SenderBlock):
    """Bytes in; one stream of samples out for each transmit antenna.

    With `source="stream"` the input is one message, or one for each `length_tag`. With "pdu" each
    PDU on the port `pdus` is one. `waveform` may also be a `Transmitter`, which is then used.
    """

    def __init__(
        self,
        waveform: LinkLike | Transmitter = "default",
        source: str = "stream",
        length_tag: str = "",
    ) -> None:
        first = waveform if isinstance(waveform, Transmitter) else Transmitter(as_link(waveform))
        super().__init__(lambda: first, Ports(first.link.waveform.transmitters), source, length_tag)
