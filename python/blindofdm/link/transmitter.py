"""The transmitter: bytes in, samples out."""

import numpy as np

from ..arrays import Array
from ..dsp.tuning import Tuner, Tuning
from ..packets.encoder import PacketEncoder
from ..packets.format import Packet
from ..packets.layout import Link
from ..waveform import Waveform
from ..waveform.framing import modulate

# Of full scale, on each antenna. I and Q then clip at seven standard deviations: in effect never.
AMPLITUDE = 0.2


def transmit_gain(waveform: Waveform) -> float:
    """The factor on `modulate`'s samples that makes the rms of a block's body AMPLITUDE."""
    return AMPLITUDE * float(np.sqrt(waveform.fft_size / len(waveform.used_carriers)))


class Transmitter:
    """Turns files or PDUs into (transmitters, time) complex64 samples.

    `send` does a whole file. For a stream, `push` its pieces and then `finish`. The samples do not
    depend on how the bytes are cut. `transfer` numbers the first file; see `PacketEncoder`.
    With a `sample_rate`, the samples are converted to it from the `link_rate`, and moved `tune`
    hertz up.
    """

    def __init__(
        self,
        link: Link | None = None,
        transfer: int | None = None,
        *,
        sample_rate: float | None = None,
        link_rate: float | None = None,
        tune: float = 0.0,
    ) -> None:
        self.link = link or Link()
        self.samples_sent = 0
        self._encoder = PacketEncoder(self.link, transfer)
        self.tuning = Tuning(sample_rate, link_rate, tune)
        self.tuning.check_fits(self.link.waveform)
        self._tuner = Tuner(self.tuning, self.link.waveform.transmitters, transmit=True)
        self._in_burst = False

    @property
    def power(self) -> float:
        """The mean power of a sample on each antenna, padding included."""
        waveform = self.link.waveform
        active = waveform.fft_size / waveform.block_length if waveform.guard == "zp" else 1
        return AMPLITUDE**2 * active

    @property
    def mode(self) -> str | None:
        """That of link format 3. A new one holds from the next packet."""
        return self._encoder.mode

    @mode.setter
    def mode(self, name: str) -> None:
        self._encoder.mode = name

    def send_packet(self, packet: Packet) -> Array:
        """Return the frame of one packet of link format 3. Call `end_burst` before silence."""
        return self._samples(self._encoder.send_packet(packet))

    def send(self, data: bytes) -> Array:
        """Return `data` as a whole file or message: one burst, or in burst framing one a packet."""
        return np.concatenate([self.push(data), self.finish()], axis=1)

    def push(self, data: bytes) -> Array:
        """Add bytes to the file, and return the frames that they complete."""
        return self._samples(self._encoder.push(data))

    def end_message(self) -> Array:
        """End the file or PDU. Its last packets may wait for others to fill their frame."""
        return self._samples(self._encoder.end_message())

    @property
    def waiting(self) -> bool:
        """Whether there are bytes that only more input, or `flush`, would send."""
        return self._encoder.waiting

    def flush(self) -> Array:
        """Send all bytes so far, in a short packet if need be. The file and the burst go on."""
        return self._samples(self._encoder.flush())

    def idle(self) -> Array:
        """Return a little to send while the source has nothing, so that a radio is not starved.

        In stream framing that is a frame of filler, which keeps the receiver in lock. In burst
        framing it is silence.
        """
        if self.link.framing == "stream":
            return self._samples(self._encoder.idle())
        shape = (
            self.link.shortest_burst,
            self.link.waveform.transmitters,
            len(self.link.waveform.used_carriers),
        )
        return self._samples(np.zeros(shape, np.complex64))

    def end_burst(self) -> Array:
        """Send every waiting packet. Silence may follow."""
        samples = self._samples(self._encoder.end_burst())
        if not self._in_burst:
            return samples
        rest, self._in_burst = self._tuner.flush(), False
        self.samples_sent += rest.shape[1]
        return np.concatenate([samples, rest], axis=1) if rest.size else samples

    def finish(self) -> Array:
        """End both the file and the burst."""
        return np.concatenate([self.end_message(), self.end_burst()], axis=1)

    def _samples(self, symbols: Array) -> Array:
        waveform = self.link.waveform
        if len(symbols) == 0:
            return np.empty((waveform.transmitters, 0), np.complex64)
        symbols *= np.float32(transmit_gain(waveform))
        samples, self._in_burst = self._tuner.process(modulate(symbols, waveform)), True
        self.samples_sent += samples.shape[1]
        return samples
