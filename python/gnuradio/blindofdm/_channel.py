"""The simulated channel as a block."""

import dataclasses
from typing import Any

import numpy as np

from blindofdm import Transmitter
from blindofdm.simulation import Channel, ChannelSettings, Faults
from blindofdm.stages.propagation import Propagation
from blindofdm.waveform.description import one_of
from blindofdm.waveform.framing import frequency_response

from ._ports import Ports
from ._receiver import REPORT_INTERVAL, check_interval
from ._stage_block import StageBlock
from ._values import to_pmt
from ._waveform import LinkLike, as_link


class channel(StageBlock):
    """Multipath, fading, offset and noise, from each transmit antenna to each of `receivers`.

    The settings are those of `ChannelSettings`, with `profile` for its `channel`, and `faults` a
    dict of `Faults` fields. `signal_power` of 0 is the transmitter's. The port `truth` is for
    plots. `waveform` may also be a `Channel`, which is then used with its own settings.
    """

    def __init__(
        self,
        waveform: LinkLike | Channel = "default",
        receivers: int = 1,
        profile: Any = "rayleigh",
        snr_db: float = 20.0,
        cfo: float = 0.0,
        doppler: float = 0.0,
        sample_rate: float = 1e6,
        delay: int = 0,
        seed: int = 0,
        faults: dict[str, Any] | None = None,
        signal_power: float = 0.0,
        report_interval: int = REPORT_INTERVAL,
        delay_spread: float | None = None,
        receive_correlation: float = 0.0,
        transmit_correlation: float = 0.0,
    ) -> None:
        self._in_bursts = False
        if not isinstance(waveform, Channel):
            for name in faults or ():
                one_of("each radio fault", name, [one.name for one in dataclasses.fields(Faults)])
            link, radio = as_link(waveform), Faults(**faults or {})
            self._in_bursts = link.framing == "burst"
            paths = delay_spread, receive_correlation, transmit_correlation
            settings = ChannelSettings(
                profile, snr_db, cfo, doppler, sample_rate, receivers, delay, radio, seed, *paths
            )
            waveform = Channel(settings, link.waveform, signal_power or Transmitter(link).power)
        self._channel, self._interval = waveform, check_interval(report_interval)
        inputs, outputs = Ports(waveform.waveform.transmitters), Ports(waveform.settings.receivers)
        super().__init__(self._make_stage, inputs, outputs)
        self._truth = self._outbox("truth")

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, in dB."""
        self._channel.snr_db = snr_db

    def set_cfo(self, cfo: float) -> None:
        """Change the carrier offset, in spacings."""
        self._channel.cfo = cfo

    def set_doppler(self, doppler: float) -> None:
        """Change the largest Doppler shift, in hertz."""
        self._channel.doppler = doppler

    def _make_stage(self) -> Propagation:
        stage = Propagation(self._channel, self._interval, self._report)
        stage.takes_turns = self._in_bursts
        return stage

    def _report(self, position: int) -> None:
        if self._truth.connected:
            channel = self._channel
            response = frequency_response(channel.taps, channel.waveform).astype(np.complex64)
            truth = {"cfo": channel.drifted_cfo, "snr_db": channel.snr_db, "response": response}
            self._truth.publish(to_pmt({**truth, "position": position}))
