"""What lies between the stand-ins' converters: one simulated channel, on one clock.

Unlike a real one, it waits for a transmitter that is late in mid-signal, and keeps samples for a late
receiver. So a busy machine slows it down, and loses nothing.
"""

import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...simulation import ChannelSettings
from ...simulation.shared import OWN_DB, SharedChannel
from ...waveform import Waveform
from ..settings import checked_channels

# The channel's SNR holds for a signal of this power, against the converters' range.
_SIGNAL_POWER = 0.01
KERNEL_BUFFERS = 4  # that a radio holds in each direction
_PATIENCE_SECONDS = 1.5  # less than the two after which a client gives up
_HOLD_SECONDS = 0.2  # for which a transmitter that is ahead waits for the receivers
_KEPT_AHEAD, _KEPT_BEHIND = 1 << 24, 1 << 21  # samples that nobody has received, and that some have

Tuned = tuple[float, float] | None  # a frequency and a sample rate, or None for inside the chip


class _Piece(NamedTuple):
    start: int
    stop: int
    samples: Array
    tuned: Tuned


class Air:
    """Joins so many `radios`. The other arguments are those of its `SharedChannel`."""

    def __init__(
        self, settings: ChannelSettings, radios: int = 1, antennas: int = 1, own_db: float = OWN_DB
    ) -> None:
        self.antennas = checked_channels(antennas)
        waveform = Waveform.preset("default", transmitters=antennas)
        settings = settings.replace(receivers=antennas)
        self.channel = SharedChannel(settings, waveform, _SIGNAL_POWER, radios, own_db)
        self._changed = threading.Condition()
        self._sent: list[deque[_Piece]] = [deque() for _ in range(radios)]
        self._mid_signal = [False] * radios
        self._positions: dict[int, int] = {}  # of the radios that are receiving
        self._now = self._asked = 0  # how far any of them has received, and has asked to
        self._due = 0.0  # the time at which the last sample asked for has come

    def _sent_until(self, radio: int) -> int:
        return self._sent[radio][-1].stop if self._sent[radio] else 0

    def transmit(self, radio: int, samples: Array, tuned: Tuned) -> None:
        """Send (antennas, time) samples after the radio's last, or now if those have run out."""
        pieces, length = self._sent[radio], samples.shape[1]
        with self._changed:
            self._changed.wait_for(
                lambda: not self._positions or self._sent_until(radio) <= self._asked + length,
                _HOLD_SECONDS,
            )
            start = max(self._sent_until(radio), self._now)
            pieces.append(_Piece(start, start + length, samples, tuned))
            self._now = max(self._now, start - _KEPT_AHEAD)
            while pieces[0].stop < self._now - _KEPT_BEHIND:
                pieces.popleft()
            self._mid_signal[radio] = bool(samples[:, -256:].any())
            self._changed.notify_all()

    def end_transmission(self, radio: int) -> None:
        with self._changed:
            self._mid_signal[radio] = False
            self._changed.notify_all()

    def end_reception(self, radio: int) -> None:
        with self._changed:
            self._positions.pop(radio, None)
            self._changed.notify_all()

    def receive(self, radio: int, length: int, sample_rate: float, tuned: Tuned) -> list[Array]:
        """Return the next samples that each radio has sent where this one is tuned, in real time."""
        with self._changed:
            start = max(self._positions.get(radio, self._now), self._now - _KEPT_BEHIND)
            stop = self._positions[radio] = start + length
            if stop > self._asked:
                earliest = time.monotonic() - KERNEL_BUFFERS * length / sample_rate
                self._due = max(self._due + (stop - max(self._asked, start)) / sample_rate, earliest)
                self._asked = stop
                self._changed.notify_all()
            due = self._due - (self._asked - stop) / sample_rate
        time.sleep(max(due - time.monotonic(), 0))
        with self._changed:
            if not self._changed.wait_for(lambda: not self._late(stop), _PATIENCE_SECONDS):
                for late in self._late(stop):
                    self._mid_signal[late] = False
            self._now = max(self._now, stop)
            return [self._between(pieces, start, stop, tuned) for pieces in self._sent]

    def _late(self, stop: int) -> list[int]:
        sending = (radio for radio, busy in enumerate(self._mid_signal) if busy)
        return [radio for radio in sending if self._sent_until(radio) < stop]

    def _between(self, pieces: deque[_Piece], start: int, stop: int, tuned: Tuned) -> Array:
        samples = np.zeros((self.antennas, stop - start), np.complex64)
        for piece in reversed(pieces):
            if piece.stop <= start:
                break
            if piece.start < stop and piece.tuned == tuned:
                first, last = max(piece.start, start), min(piece.stop, stop)
                part = piece.samples[:, first - piece.start : last - piece.start]
                samples[:, first - start : last - start] = part
        return samples
