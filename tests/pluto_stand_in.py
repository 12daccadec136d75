"""The stand-in for a Pluto, with what tests need to watch it and to break it."""

from blindofdm.radios import stand_in
from blindofdm.radios.address import IIOD_PORT
from blindofdm.radios.stand_in.air import KERNEL_BUFFERS
from blindofdm.radios.stand_in.converters import Converters
from blindofdm.radios.stand_in.description import ADC, DAC
from blindofdm.simulation import ChannelSettings

__all__ = ["ADC", "DAC", "IIOD_PORT", "StandIn"]

_DEFAULT_CHANNEL = ChannelSettings("peers", snr_db=25, cfo=1.3)


class _Recording(Converters):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.transmitted = []  # each buffer of codes that has surely left the kernel
        self._kernel = []

    def transmit(self, codes):
        self._kernel.append(codes)
        if len(self._kernel) > KERNEL_BUFFERS:
            self.transmitted.append(self._kernel.pop(0))
        super().transmit(codes)

    def end_transmission(self):
        self._kernel.clear()
        super().end_transmission()


class StandIn(stand_in.StandIn):
    """Unless it is given an `air` and its `number` there, it is alone and hears itself."""

    def __init__(self, channel=_DEFAULT_CHANNEL, antennas=1, port=0, air=None, number=0):
        air = air or stand_in.Air(channel, 1, antennas)
        super().__init__(air, number, port)
        self.converters = _Recording(air, number, self.attributes)
        self._events = {}

    def before_buffer(self, device, number, action):
        """Call `action` as the buffer of that number, counted from 1, is about to pass."""
        self._events[device, number] = action

    def passes_buffer(self, device):
        self._events.get((device, self.buffers[device] + 1), lambda: None)()
        return super().passes_buffer(device)

    def freeze(self):
        self.frozen = True

    @property
    def silent(self):
        """Whether the transmitter has no stream, no test tone, no oscillator and its least gain."""
        number = self.attributes.number
        gains = {number(f"out_voltage{n}_hardwaregain") for n in range(self.antennas)}
        tones = [number(f"out_altvoltage{n}_raw", DAC) for n in range(4 * self.antennas)]
        off = number("out_altvoltage1_TX_LO_powerdown") == 1
        return off and gains == {-89.75} and not any(tones) and DAC not in self.streams
