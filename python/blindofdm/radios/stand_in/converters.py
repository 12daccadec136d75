"""A stand-in's converters, gains and oscillators."""

import numpy as np

from ...arrays import Array
from ..pluto import ADC_FULL_SCALE
from ..settings import RadioSettings
from .air import Air, Tuned
from .attributes import Attributes

_RX_LO, _TX_LO = "out_altvoltage0_RX_LO", "out_altvoltage1_TX_LO"


class Converters:
    """Those of radio `number` on the `air`, whose SNR holds at the commands' default gains."""

    def __init__(self, air: Air, number: int, attributes: Attributes) -> None:
        self._air, self._number, self._attributes = air, number, attributes
        self._buffers = 0  # of the stream that is being sent

    def transmit(self, codes: Array) -> None:
        """Take (antennas in use, time) complex DAC codes."""
        self._buffers += 1
        samples = np.zeros((self._air.antennas, codes.shape[1]), np.complex64)
        samples[: len(codes)] = codes / (1 << 15)
        if tuned := self._tuned(_TX_LO):
            samples *= self._gains("out", RadioSettings.tx_gain) * self._powered(_TX_LO)
        self._air.transmit(self._number, samples, tuned)

    def end_transmission(self) -> None:
        self._air.end_transmission(self._number, self._buffers)
        self._buffers = 0

    def receive(self, antennas: int, length: int) -> Array:
        """Return (antennas, length) complex ADC codes."""
        air, tuned = self._air, self._tuned(_RX_LO)
        sent = air.receive(self._number, length, self._attributes.sample_rate, tuned)
        if tuned:
            sent = sent if self._powered(_RX_LO) else [0 * samples for samples in sent]
            heard = air.channel.hear(self._number, sent) * self._gains("in", RadioSettings.rx_gain)
        else:
            heard = sent[self._number]
        parts = np.ascontiguousarray(heard[:antennas], np.complex64).view(np.float32)
        codes = np.clip(np.rint(parts * ADC_FULL_SCALE), -ADC_FULL_SCALE, ADC_FULL_SCALE - 1)
        return codes.view(np.complex64)

    def end_reception(self) -> None:
        self._air.end_reception(self._number)

    def _tuned(self, oscillator: str) -> Tuned:
        attributes = self._attributes
        if attributes.number("loopback") == 1:
            return None
        return attributes.number(f"{oscillator}_frequency"), attributes.sample_rate

    def _powered(self, oscillator: str) -> bool:
        return not self._attributes.number(f"{oscillator}_powerdown")

    def _gains(self, direction: str, reference: float | None) -> Array:
        gains, attributes = np.ones((self._air.antennas, 1), np.float32), self._attributes
        for n in range(len(gains)):
            stem = f"{direction}_voltage{n}"
            if direction == "out" or attributes.text(f"{stem}_gain_control_mode") == "manual":
                gain = attributes.number(f"{stem}_hardwaregain")
                gains[n] = 10 ** ((gain - (reference or 0)) / 20)
        return gains
