"""What lies between the stand-in's converters: a simulated channel that keeps what it is sent.

Unlike a real one, it waits for a slow transmitter and for a late receiver. A busy machine therefore
cannot make a test lose samples.
"""

import threading
from collections import deque

import numpy as np

from blindofdm import Waveform
from blindofdm.simulation import Channel

# The channel's SNR holds for a signal of this power, against the DAC's range, at these gains.
_SIGNAL_POWER = 0.01
_TX_GAIN, _RX_GAIN = -30, 40

# Closing a stream discards the buffers that the kernel still holds.
_KERNEL_BUFFERS = 4
# Less than the two seconds after which a client gives up.
_PATIENCE_SECONDS = 1.5
_RX_LO, _TX_LO = "out_altvoltage0_RX_LO", "out_altvoltage1_TX_LO"


def _powered(attributes, oscillator):
    return not attributes.number(f"{oscillator}_powerdown")


class Air:
    def __init__(self, attributes, settings, antennas):
        self._attributes = self.sender = attributes  # the latter may become another radio's
        self._antennas = antennas
        waveform = Waveform.preset("default", transmitters=antennas)
        self._channel = Channel(settings.replace(receivers=antennas), waveform, _SIGNAL_POWER)
        self._changed = threading.Condition()
        self._kernel = deque()
        self._sent = np.zeros((antennas, 0), np.complex64)
        self._heard = np.zeros((antennas, 0), np.complex64)
        self._mid_signal = False
        self.transmitted = []  # each (antennas, time) buffer of codes that has left the kernel
        self._arrive(self._sent, 1)

    def transmit(self, codes):
        """Take (antennas in use, time) complex DAC codes."""
        with self._changed:
            self._kernel.append(codes)
            if len(self._kernel) <= _KERNEL_BUFFERS:
                return
            codes = self._kernel.popleft()
            self.transmitted.append(codes)
            samples = np.zeros((self._antennas, codes.shape[1]), np.complex64)
            samples[: len(codes)] = codes / (1 << 15)
            if not self._digital:
                samples *= self._gains(self.sender, "out", _TX_GAIN) * _powered(self.sender, _TX_LO)
            self._sent = np.hstack([self._sent, samples])
            self._mid_signal = bool(codes[:, -256:].any())
            self._changed.notify_all()

    def end_transmission(self):
        with self._changed:
            self._kernel.clear()
            self._mid_signal = False
            self._changed.notify_all()

    def receive(self, antennas, length):
        """Return (antennas, length) complex ADC codes: what was sent, or else noise."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._sent.shape[1] >= length or not self._mid_signal, _PATIENCE_SECONDS
            )
            sent, self._sent = self._sent[:, :length], self._sent[:, length:]
        if self._digital:
            heard = np.pad(sent, ((0, 0), (0, length - sent.shape[1])))
        else:
            self._arrive(sent * self._in_tune, length)
            heard, self._heard = self._heard[:, :length], self._heard[:, length:]
            heard = heard * self._gains(self._attributes, "in", _RX_GAIN)
        parts = np.ascontiguousarray(heard[:antennas], np.complex64).view(np.float32)
        return np.clip(np.rint(parts * 2048), -2048, 2047).view(np.complex64)

    def _arrive(self, sent, length):
        """Pass `sent` through the channel, and then silence until `length` samples are waiting."""
        self._heard = np.hstack([self._heard, self._channel.process(sent)])
        while (missing := length - self._heard.shape[1]) > 0:
            silence = np.zeros((self._antennas, missing), np.complex64)
            self._heard = np.hstack([self._heard, self._channel.process(silence)])

    @property
    def _digital(self):
        return self._attributes.number("loopback") == 1

    @property
    def _in_tune(self):
        sent = self.sender.number(f"{_TX_LO}_frequency")
        tuned = sent == self._attributes.number(f"{_RX_LO}_frequency")
        return tuned and _powered(self._attributes, _RX_LO)

    def _gains(self, attributes, direction, reference):
        gains = np.ones((self._antennas, 1), np.float32)
        for n in range(self._antennas):
            stem = f"{direction}_voltage{n}"
            if direction == "out" or attributes.text(f"{stem}_gain_control_mode") == "manual":
                gains[n] = 10 ** ((attributes.number(f"{stem}_hardwaregain") - reference) / 20)
        return gains
