"""The whole transmitter as one block."""

from blindofdm import Transmitter
from blindofdm.atomic import PathName
from blindofdm.link.live import TIMEOUT
from blindofdm.stages.sending import MARGIN
from blindofdm.transport.encoder import REPAIR_DELAY
from blindofdm.transport.outgoing import OutgoingFile

from ._ports import Ports
from ._sender_block import SenderBlock
from ._waveform import LinkLike, as_link


class transmitter(SenderBlock):
    """Bytes in; one stream of samples out for each transmit antenna.

    With `source="stream"` the input is one message, or one for each `length_tag`. With "pdu" each
    PDU on the port `pdus` is one. With "file" it is `file`, which in link format 3 goes with its
    name, size and hash. At least `margin` samples of silence open and close the stream,
    for filters to lose. `waveform` may also be a `Transmitter`, whose samples then come bare.

    A part-filled packet leaves after `timeout` seconds. `fill` keeps the air filled while there is
    nothing to send, for a radio or a throttle. With a `queue_limit`, a PDU is dropped if more bytes
    than that would wait, and standard error gets the count. A `mode` replaces the link's. The
    other settings are those of `Transmitter`, with 0 for a rate or a `level` of None.
    """

    def __init__(
        self,
        waveform: LinkLike | Transmitter = "default",
        source: str = "stream",
        length_tag: str = "",
        margin: int = MARGIN,
        *,
        timeout: float | None = TIMEOUT,
        fill: bool = False,
        queue_limit: int = 0,
        sample_rate: float | None = None,
        link_rate: float | None = None,
        tune: float = 0.0,
        file: PathName | OutgoingFile = "",
        mode: str = "",
        level: float | None = None,
        shaped: bool = True,
        repair: float | str = 0,
        repair_delay: float = REPAIR_DELAY,
        call_sign: str = "",
    ) -> None:
        if isinstance(waveform, Transmitter):
            first, margin = waveform, 0
        else:
            first = Transmitter(
                as_link(waveform, mode=mode),
                sample_rate=sample_rate or None,
                link_rate=link_rate or None,
                tune=tune,
                level=level or None,
                shaped=shaped,
                repair=repair,
                repair_delay=repair_delay,
                call_sign=call_sign,
            )
        outputs = Ports(first.link.waveform.transmitters)
        live = timeout, fill, queue_limit, file, first.tuning.sample_rate
        super().__init__(lambda: first, outputs, source, length_tag, margin, *live)

    def set_level(self, level: float | None) -> None:
        """Change the rms, in dB of full scale. 0 or None is the usual 0.2."""
        self._change("level", level or None)

    def set_tune(self, tune: float) -> None:
        """Move the signal's centre to so many hertz above the output's."""
        self._change("tune", tune)
