"""What the link's tests share: one file sent through one seeded channel."""

from dataclasses import dataclass

import numpy as np

import blindofdm as bo
from blindofdm.simulation import Channel, ChannelSettings
from blindofdm.simulation.settings import draw_start


@dataclass
class Transfer:
    link: bo.Link
    data: bytes
    samples: np.ndarray
    channel: Channel

    @classmethod
    def through(cls, seed=0, link=None, size=10_000, **settings):
        link, rng = link or bo.Link(), np.random.default_rng(seed)
        data, transmitter = rng.bytes(size), bo.Transmitter(link)
        settings = ChannelSettings(seed=seed, **draw_start(rng) | settings)
        channel = Channel(settings, link.waveform, transmitter.power)
        parts = [channel.process(transmitter.send(data)), channel.flush()]
        return cls(link, data, np.concatenate(parts, axis=1), channel)

    def lost(self, **options):
        """Receive, check every packet against the data, and return the missing numbers."""
        self.receiver = bo.Receiver(self.link, len(self.samples), **options)
        packets = self.receiver.push(self.samples) + self.receiver.finish()
        size = self.link.packet_size
        count = max(-(-len(self.data) // size), 1)
        for packet in packets:
            assert packet.payload == self.data[packet.sequence * size :][:size]
            assert packet.last == (packet.sequence == count - 1)
        numbers = [packet.sequence for packet in packets]
        assert numbers == sorted(set(numbers))
        return sorted(set(range(count)) - set(numbers))


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
