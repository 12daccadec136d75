"""The decoders of Wi-Fi and DVB-T as blocks."""

import sys
from collections.abc import Callable

import numpy as np

from blindofdm.arrays import MAX_ANTENNAS
from blindofdm.checks import real_number
from blindofdm.stages.standards import StandardDecoding
from blindofdm.standards import PCAP_HEADER, DvbtDecoder, DvbtStatus, WifiDecoder, WifiFrame
from blindofdm.waveform.description import whole_number

from ._ports import BYTES, Ports
from ._stage_block import StageBlock
from ._values import pdu, to_pmt


def _inputs(antennas: int) -> Ports:
    return Ports(whole_number("antennas", antennas, 1, MAX_ANTENNAS))


def _printer(verbose: bool) -> Callable[[str], None]:
    # Standard output may be carrying the data.
    return lambda line: print(line, file=sys.stderr, flush=True) if verbose else None


class wifi_decoder(StageBlock):
    """Decodes 802.11a/g and 802.11n, and puts out the bytes of a PCAP file for Wireshark.

    Each MAC frame also goes to `frames` as a PDU. `frequency` is the input's centre, which names
    the channel in the file, and 0 is unknown. The other settings are those of `WifiDecoder`.
    """

    def __init__(
        self,
        sample_rate: float = 20e6,
        tune: float = 0.0,
        bandwidth: float = 20e6,
        frequency: float = 0.0,
        antennas: int = 1,
        blind: bool = False,
        keep_failed: bool = False,
        verbose: bool = False,
    ) -> None:
        centre = real_number("frequency", frequency, 0, 1e12)

        def make_stage() -> StandardDecoding:
            options = {"blind": blind, "keep_failed": keep_failed}
            decoder = WifiDecoder(
                sample_rate, tune=tune, bandwidth=bandwidth, antennas=antennas, **options
            )
            self._channel = centre and centre + tune
            return StandardDecoding(decoder, self._records, PCAP_HEADER)

        super().__init__(make_stage, _inputs(antennas), BYTES, optional_output=True)
        self._frames, self._print = self._outbox("frames"), _printer(verbose)

    def passed(self) -> int:
        """Return the number of frames so far that passed their check."""
        return int(self._stage.decoder.passed)

    def exit_status(self) -> int:
        """Return 1 if no frame has passed."""
        return super().exit_status() or int(not self.passed())

    def _records(self, frames: list[WifiFrame]) -> bytes:
        for frame in frames:
            self._print(frame.summary)
            if self._frames.connected:
                self._frames.publish(pdu(frame.as_dict(), np.frombuffer(frame.data, np.uint8)))
        return b"".join(frame.pcap_record(self._channel) for frame in frames)


class dvbt_decoder(StageBlock):
    """Decodes DVB-T of any mode and channel width, and puts out its transport stream.

    `status` gets a dictionary as packets come, and when the lock is lost. The settings are those
    of `DvbtDecoder`, where a `sample_rate` or `bandwidth` of 0 is not given.
    """

    def __init__(
        self,
        sample_rate: float = 0.0,
        tune: float = 0.0,
        bandwidth: float = 0.0,
        antennas: int = 1,
        verbose: bool = False,
    ) -> None:
        def make_stage() -> StandardDecoding:
            rate, width = sample_rate or None, bandwidth or None
            decoder = DvbtDecoder(rate, tune=tune, bandwidth=width, antennas=antennas)
            self._told = False, 0
            return StandardDecoding(decoder, self._observed)

        super().__init__(make_stage, _inputs(antennas), BYTES, optional_output=True)
        self._status, self._print = self._outbox("status"), _printer(verbose)

    def status(self) -> DvbtStatus:
        """Return what has been received so far."""
        return self._stage.decoder.status  # type: ignore[no-any-return]

    def exit_status(self) -> int:
        """Return 1 if no packet has come, or some are missing or marked."""
        return super().exit_status() or int(not self.status().complete)

    def _observed(self, stream: bytes) -> bytes:
        status = self.status()
        if changed := self._told != (status.locked, status.locks):
            self._told = status.locked, status.locks
            counts = f"{status.packets} packets so far, {status.marked} marked"
            self._print(f"{status.parameters}: {'locked' if status.locked else counts}")
        if stream or changed:
            self._status.publish(to_pmt(status.as_dict()))
        return stream
