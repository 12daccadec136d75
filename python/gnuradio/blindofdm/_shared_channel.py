"""Simulated radios that hear each other, as one block."""

import queue
import time
from collections.abc import Sequence

import gnuradio.gr as gr
import numpy as np

from blindofdm import InputError, Transmitter
from blindofdm.arrays import Array
from blindofdm.checks import real_number
from blindofdm.simulation import ChannelSettings
from blindofdm.simulation.shared import OWN_DB, SharedChannel

from ._lifetime import KeptAlive
from ._ports import Ports, reserve
from ._waveform import LinkLike, as_link

_POLL_SECONDS = 0.05
_CATCH_UP_SECONDS = 0.05


class _Transmitters(KeptAlive, gr.sync_block):
    def __init__(self, ports: Ports, sent: "queue.SimpleQueue[Array]") -> None:
        gr.sync_block.__init__(self, "blindofdm_shared_channel", ports.types, None)
        self._sent = sent

    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        count = min(map(len, input_items))
        self._sent.put(np.stack([port[None, :count] for port in input_items]))
        return count


class _Receivers(KeptAlive, gr.sync_block):
    def __init__(
        self, channel: SharedChannel, sent: "queue.SimpleQueue[Array]", delay: int, rate: float
    ) -> None:
        ports = Ports(channel.radios)
        gr.sync_block.__init__(self, "blindofdm_shared_channel", None, ports.types)
        reserve(self, ports, 1 << 16)
        self._channel, self._sent, self._rate, self._due = channel, sent, rate, 0.0
        self._waiting = np.zeros((channel.radios, 1, delay), np.complex64)

    def work(self, input_items: Sequence[Array], output_items: Sequence[Array]) -> int:
        if not self._waiting.size:
            try:
                self._waiting = self._sent.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                return 0
        sent, self._waiting = np.split(self._waiting, [len(output_items[0])], axis=-1)
        count = sent.shape[-1]
        for radio, output in enumerate(output_items):
            output[:count] = self._channel.hear(radio, list(sent))[0]
        self._due = max(self._due + count / self._rate, time.monotonic() - _CATCH_UP_SECONDS)
        time.sleep(max(self._due - time.monotonic(), 0))
        return count


class shared_channel(gr.hier_block2):
    """Input i is what radio i sends, and output i what it hears, `delay` seconds later.

    It keeps to the `sample_rate`, and waits for every input. A flowgraph may loop through it. The
    settings are those of `channel`, and each radio hears itself `own_db` above the others.
    """

    def __init__(
        self,
        waveform: LinkLike = "default",
        radios: int = 2,
        profile: str = "rayleigh",
        snr_db: float = 20.0,
        cfo: float = 0.0,
        doppler: float = 0.0,
        sample_rate: float = 2e6,
        delay: float = 0.01,
        own_db: float = OWN_DB,
        seed: int = 0,
    ) -> None:
        link = as_link(waveform)
        if link.waveform.transmitters > 1:
            raise InputError("waveform must have one transmitter")
        settings = ChannelSettings(profile, snr_db, cfo, doppler, sample_rate, seed=seed)
        power = Transmitter(link).power
        self._channel = SharedChannel(settings, link.waveform, power, radios, own_db)
        samples = max(round(real_number("delay", delay, 0.001, 1) * sample_rate), 1)
        ports = Ports(radios)
        super().__init__("blindofdm_shared_channel", ports.signature, ports.signature)
        # The scheduler allows no loop, so the samples pass between two blocks behind its back.
        sent: queue.SimpleQueue[Array] = queue.SimpleQueue()
        inputs = _Transmitters(ports, sent)
        outputs = _Receivers(self._channel, sent, samples, sample_rate)
        for port in range(radios):
            self.connect((self, port), (inputs, port))
            self.connect((outputs, port), (self, port))

    def set_snr_db(self, snr_db: float) -> None:
        """Change the SNR, in dB."""
        self._channel.snr_db = snr_db
