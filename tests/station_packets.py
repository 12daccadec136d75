"""Stations without their modems, on a channel that loses, delays and collides whole frames."""

import random
from dataclasses import dataclass

import blindofdm as bo
from blindofdm.station.protocol import Protocol
from blindofdm.station.timing import Timing

RATE = 2_000_000
WAVEFORM = bo.Link().waveform


@dataclass
class OnAir:
    sender: int
    start: int
    end: int
    mode: object
    packet: object
    arrived: bool = False


class Network:
    """A frame arrives unless it overlaps another, is lost by chance, or needs more SNR than it has.

    The path needs `penalty` dB more than white noise does. Stations are told of a latency of 20 ms.
    """

    def __init__(self, addresses=(1, 2), latency=0.02, loss=0.0, duplex=False, snr_db=20, seed=0):
        self.loss, self.duplex, self.snr_db, self.penalty = loss, duplex, snr_db, 0
        self.now, self.delay, self.rng = 0, round(latency * RATE), random.Random(seed)
        self.timing = Timing(WAVEFORM, RATE, 0.02)
        self.stations, self.born, self.free_at = {}, {}, {}
        self.delivered, self.events = {}, {}
        self.collects, self.log, self._air = True, [], []
        for address in addresses:
            self.start(address)

    def start(self, address, queue_limit=1 << 18, **options):
        """Switch a station on, or restart it."""
        self.stop(address)
        timing = Timing(WAVEFORM, RATE, 0.02)
        self.stations[address] = Protocol(address, timing, queue_limit, self.duplex, **options)
        self.born[address] = self.free_at[address] = self.now
        self.delivered[address], self.events[address] = [], []
        self.stations[address].on_event = self.events[address].append

    def stop(self, address):
        self.stations.pop(address, None)
        self._air = [one for one in self._air if one.sender != address or one.end <= self.now]

    def delay_more(self, seconds):
        """As when a radio's transmitter has run dry."""
        self.delay += round(seconds * RATE)

    def send(self, source, to, message):
        return self.stations[source].peer(to).outgoing.add(message)

    def status(self, address, of):
        return self.stations[address].peers[of].status(self.now - self.born[address])

    def run(self, seconds, each_tick=lambda: None, until=lambda: False):
        for _ in range(round(seconds * RATE / self.timing.tick)):
            if until():
                return
            each_tick()
            self._tick()

    def bulk_rate(self, seconds, *pairs):
        """Keep queues full, and return the bits a sample that each (source, to) pair carries."""

        def fill():
            for pair in pairs or [(1, 2)]:
                while self.send(*pair, bytes(1500)):
                    pass

        for messages in self.delivered.values():
            messages.clear()
        self.run(seconds, fill)
        return [
            8 * sum(len(one) for one in self.delivered[to] if one.source == source) / seconds / RATE
            for source, to in pairs or [(1, 2)]
        ]

    def _tick(self):
        self.now += self.timing.tick
        passed = self.now - self.delay
        for frame in self._air:
            if not frame.arrived and frame.end <= passed:
                frame.arrived = True
                self._arrive(frame)
        self._air = [one for one in self._air if one.end > passed - RATE // 20]
        for address, station in self.stations.items():
            if self.collects:
                self.delivered[address] += station.delivered()
            while (start := max(self.free_at[address], self.now)) < self.now + self.timing.tick:
                if not (frames := station.transmit(start - self.born[address])):
                    break
                for mode, packet in frames:
                    end = start + self.timing.airtime(mode, len(packet.payload))
                    self._air.append(OnAir(address, start, end, mode, packet))
                    start = self.free_at[address] = end
                self.log += self._air[-len(frames) :]

    def _arrive(self, frame):
        others = [one for one in self._air if one.start < frame.end and frame.start < one.end]
        if len(others) > 1 and not self.duplex:
            return
        for address, station in self.stations.items():
            position = frame.start + self.delay - self.born[address]
            is_weak = self.snr_db - self.penalty < frame.mode.least_snr_db
            if position >= 0 and not is_weak and self.rng.random() >= self.loss:
                known = {"mode": frame.mode.name, "snr_db": self.snr_db, "position": position}
                station.hear(bo.Packet(*frame.packet, service=True, **known))
