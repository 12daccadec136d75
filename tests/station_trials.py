"""Stations joined by a simulated channel, sample by sample."""

import numpy as np

import blindofdm as bo
from blindofdm.simulation import ChannelSettings
from blindofdm.simulation.shared import SharedChannel

RATE = 2e6


class Band:
    """Stations 1, 2 and so on. Each hears itself 12 dB above the others, or with `duplex` not."""

    def __init__(self, snr_db, stations=2, latency=0.02, channel="flat", seed=0, **options):
        settings = ChannelSettings(channel, snr_db, 0.7, options.pop("doppler", 0), RATE, seed=seed)
        own_db = -200 if options.get("duplex") else 12
        sender = bo.Transmitter()
        self.channel = SharedChannel(settings, sender.link.waveform, sender.power, stations, own_db)
        self.stations = [bo.Station(n + 1, RATE, 0.02, **options) for n in range(stations)]
        self.delivered = [[] for _ in range(stations)]
        self.silent = False
        self._delayed = np.zeros((stations, 1, round(latency * RATE)), np.complex64)

    def run(self, seconds, before_call=lambda: None, call=10_000):
        for _ in range(round(seconds * RATE / call)):
            before_call()
            arriving, sent = self._delayed[..., :call] * np.float32(not self.silent), []
            for index, station in enumerate(self.stations):
                sent.append(station.exchange(self.channel.hear(index, arriving)))
                self.delivered[index] += station.delivered()
            self._delayed = np.concatenate([self._delayed[..., call:], sent], axis=-1)

    def bulk_rate(self, seconds):
        """Keep the first one's queue full, and return the bits a sample that the second gets."""

        def fill():
            while self.stations[0].send(bytes(1500), to=2):
                pass

        self.delivered[1].clear()
        self.run(seconds, fill)
        return 8 * sum(map(len, self.delivered[1])) / (seconds * RATE)
