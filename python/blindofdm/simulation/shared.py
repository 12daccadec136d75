"""`SharedChannel`: the paths between several radios, each of which also hears itself."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..checks import real_number
from ..waveform import Waveform
from ..waveform.description import whole_number
from .channel import Channel
from .settings import ChannelSettings

OWN_DB = 12.0
MOST_RADIOS = 16


class _Path:
    """A channel that gives as many samples as it takes, whatever its faults hold back."""

    def __init__(self, channel: Channel, gain: float = 1.0) -> None:
        self.channel, self.gain = channel, np.float32(gain)
        self._arrived = np.zeros((channel.settings.receivers, 0), np.complex64)

    def carry(self, sent: Array) -> Array:
        length = sent.shape[1]
        arrived = np.hstack([self._arrived, self.channel.process(sent * self.gain)])
        while (missing := length - arrived.shape[1]) > 0:
            silence = np.zeros((len(sent), missing), np.complex64)
            arrived = np.hstack([arrived, self.channel.process(silence)])
        self._arrived = arrived[:, length:]
        return arrived[:, :length]


class SharedChannel:
    """Joins so many `radios`, whose signals have this mean power.

    Each path between two is drawn from the `settings`, with the opposite offset on the way back. A
    radio hears itself `own_db` above the others. One that is alone hears itself as another would.
    """

    def __init__(
        self,
        settings: ChannelSettings,
        waveform: Waveform,
        signal_power: float,
        radios: int = 2,
        own_db: float = OWN_DB,
    ) -> None:
        self.radios = whole_number("radios", radios, 1, MOST_RADIOS)
        self._settings, self._signal = settings, (waveform, signal_power)
        self._own_gain = 10 ** (real_number("own_db", own_db, -200, 100) / 20)
        self._paths = [[self._path(to, by) for by in range(radios)] for to in range(radios)]

    def _path(self, receiver: int, sender: int) -> _Path:
        settings = self._settings
        if self.radios == 1:
            return _Path(Channel(settings, *self._signal))
        seed = (settings.seed * MOST_RADIOS + receiver) * MOST_RADIOS + sender
        settings = settings.replace(seed=seed % (1 << 64))
        if sender == receiver:  # this path brings the receiver's noise
            own = ChannelSettings("flat", settings.snr_db, receivers=settings.receivers)
            return _Path(Channel(own.replace(seed=settings.seed), *self._signal), self._own_gain)
        cfo = settings.cfo if sender < receiver else -settings.cfo
        channel = Channel(settings.replace(snr_db=math.inf, cfo=cfo), *self._signal)
        waveform, power = self._signal
        return _Path(channel, math.sqrt(power * waveform.transmitters / channel.received_power))

    @property
    def snr_db(self) -> float:
        """That of another radio's signal. Any thread may change it, which changes the noise."""
        return self._paths[0][0].channel.snr_db

    @snr_db.setter
    def snr_db(self, value: float) -> None:
        for radio, paths in enumerate(self._paths):
            paths[radio].channel.snr_db = value

    def hear(self, radio: int, sent: Sequence[Array]) -> Array:
        """Return what a radio receives, from the (transmitters, time) samples of each one."""
        first, *others = (path.carry(one) for path, one in zip(self._paths[radio], sent))
        return sum(others, first)
