"""The transmitter: bytes in, samples out."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..atomic import PathName
from ..checks import real_number
from ..dsp.shaping import Limiter, Shaper
from ..dsp.tuning import Tuner, Tuning
from ..errors import InputError
from ..packets.format import Packet
from ..packets.layout import Link
from ..transport.encoder import REPAIR_DELAY, TransportEncoder
from ..transport.outgoing import OutgoingFile
from ..waveform import Waveform
from ..waveform.framing import modulate

# Of full scale, on each antenna. I and Q then clip at seven standard deviations: in effect never.
AMPLITUDE = 0.2
# In dB of full scale. Above the highest, the limiter's error would near what 64-QAM can bear.
LOWEST_LEVEL, HIGHEST_LEVEL = -60.0, -9.0


def transmit_gain(waveform: Waveform) -> float:
    """The factor on `modulate`'s samples that makes the rms of a block's body AMPLITUDE."""
    return AMPLITUDE * float(np.sqrt(waveform.fft_size / len(waveform.used_carriers)))


class Transmitter:
    """Turns files or PDUs into (transmitters, time) complex64 samples.

    `send` does a whole file. For a stream, `push` its pieces and then `finish`. The samples do not
    depend on how the bytes are cut. `transfer` numbers the first file; see `PacketEncoder`.
    With a `sample_rate`, the samples are converted to it from the `link_rate`, and moved `tune`
    hertz up. `level` sets their rms in dB of full scale, and limits their peaks to under 1.

    The rest is for link format 3. It is `shaped` to keep its spectrum within the null carriers.
    `repair` is the repair packets for each data packet. For `send_file` it may be "forever". Other
    data gets its repair within `repair_delay` seconds, at 2 MS/s if no rate is given, or at the end
    of its burst. A `call_sign` opens each burst, and is repeated each second. A `transfer`
    from 8,192 up is for named files, and `rx` does not call any other whole.
    """

    def __init__(
        self,
        link: Link | None = None,
        transfer: int | None = None,
        *,
        sample_rate: float | None = None,
        link_rate: float | None = None,
        tune: float = 0.0,
        level: float | None = None,
        shaped: bool = True,
        repair: float | str = 0,
        repair_delay: float = REPAIR_DELAY,
        call_sign: str = "",
    ) -> None:
        self.link = link or Link()
        self.samples_sent = 0
        self.tuning = Tuning(sample_rate, link_rate, tune)
        self.tuning.check_fits(self.link.waveform)
        self._encoder = TransportEncoder(
            self.link,
            transfer,
            repair=repair,
            repair_delay=repair_delay,
            call_sign=call_sign,
            link_rate=link_rate or sample_rate,
        )
        self.repair = self._encoder.repair
        """The repair packets for each data packet, which is infinite for "forever"."""
        self._antennas, self._in_burst = self.link.waveform.transmitters, False
        self._shaper = Shaper(self.link.waveform) if shaped and self.link.mode else None
        self._tuner = Tuner(self.tuning, self._antennas, transmit=True)
        self._limiter: Limiter | None = None
        self.level = level

    @property
    def power(self) -> float:
        """The mean power of a sample on each antenna, padding included."""
        waveform = self.link.waveform
        active = waveform.fft_size / waveform.block_length if waveform.guard == "zp" else 1
        return (AMPLITUDE * self._gain) ** 2 * active

    @property
    def mode(self) -> str | None:
        """That of link format 3. A new one holds from the next packet."""
        return self._encoder.mode

    @mode.setter
    def mode(self, name: str) -> None:
        self._encoder.mode = name

    @property
    def level(self) -> float | None:
        """The rms in dB of full scale, or None for 0.2. A new one holds from the next frame."""
        return self._level

    @level.setter
    def level(self, level: float | None) -> None:
        if level is not None:
            level = real_number("level", level, LOWEST_LEVEL, HIGHEST_LEVEL)
            self._limiter = self._limiter or Limiter(self._antennas, self.tuning.ratio)
        self._level, self._gain = level, 1.0 if level is None else 10 ** (level / 20) / AMPLITUDE

    @property
    def tune(self) -> float:
        """The signal's centre in hertz. A new one holds from the next frame."""
        return self.tuning.tune

    @tune.setter
    def tune(self, tune: float) -> None:
        tuning = replace(self.tuning, tune=tune)
        tuning.check_fits(self.link.waveform)
        self.tuning = tuning

    def send_file(self, path: PathName, name: str | None = None) -> Iterator[Array]:
        """Give the samples of a file with its name, size, hash and repair, a frame at a time.

        It needs link format 3. `name` replaces the file's own.
        """
        if not self.link.mode:
            raise InputError("a named file needs link format 3: give the link a mode")
        with open(path, "rb") as file:
            name = os.path.basename(path) if name is None else name
            yield from self.send_packets(
                OutgoingFile(file, name, self.link.packet_size, self.repair)
            )

    def send_packets(self, packets: Iterable[Packet]) -> Iterator[Array]:
        """Give the frame of each packet of link format 3, and then the burst's end."""
        yield from map(self.send_packet, packets)
        yield self.end_burst()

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

    def idle(self, blocks: int = 0) -> Array:
        """Return a little to send while the source has nothing, so that a radio is not starved.

        In stream framing that is a frame of filler, which keeps the receiver in lock. Otherwise it
        is silence, of so many `blocks` if they are given, after any repair that is due.
        """
        return self._samples(self._encoder.idle(blocks))

    def end_burst(self) -> Array:
        """Send every waiting packet. Silence may follow."""
        return np.concatenate([self._samples(self._encoder.end_burst()), self._tail()], axis=1)

    def finish(self) -> Array:
        """End both the file and the burst."""
        return np.concatenate([self.end_message(), self.end_burst()], axis=1)

    @property
    def _steps(self) -> list[Shaper | Tuner | Limiter]:
        return [step for step in (self._shaper, self._tuner, self._limiter) if step]

    def _samples(self, symbols: Array) -> Array:
        waveform = self.link.waveform
        if len(symbols) == 0:
            return np.empty((self._antennas, 0), np.complex64)
        if (tuning := self.tuning) is not self._tuner.tuning:
            tail = self._tail()  # the frame before keeps its frequency to its end
            self._tuner.retune(tuning)
            return np.concatenate([tail, self._samples(symbols)], axis=1)
        symbols *= np.float32(transmit_gain(waveform) * self._gain)
        samples, self._in_burst = modulate(symbols, waveform), True
        for step in self._steps:
            samples = step.process(samples)
        self.samples_sent += samples.shape[1]
        return samples

    def _tail(self) -> Array:
        """Return what the filters still hold."""
        tail = np.empty((self._antennas, 0), np.complex64)
        for step in self._steps if self._in_burst else ():
            tail = np.concatenate([step.process(tail) if tail.size else tail, step.flush()], axis=1)
        self._in_burst = False
        self.samples_sent += tail.shape[1]
        return tail
