"""What lies between the stand-ins' converters: one simulated channel, on one clock.

Unlike a real one, it waits for a late transmitter, and keeps samples for a late receiver.
So a busy machine slows it down, and loses nothing.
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
# Seconds to wait for a transmitter: in mid-signal, and in a silence, which may be its end.
# A client gives up after two.
_PATIENCE, _PATIENCE_IN_SILENCE = 1.5, 0.5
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
        # A client would give up while the channel's loops are being compiled.
        rehearsal = SharedChannel(settings, waveform, _SIGNAL_POWER, radios, own_db)
        rehearsal.hear(0, [np.zeros((antennas, 4096), np.complex64)] * radios)
        self._changed = threading.Condition()
        self._sent: list[deque[_Piece]] = [deque() for _ in range(radios)]
        self._patience: dict[int, float] = {}  # with the radios that are sending
        self._positions: dict[int, int] = {}  # of the radios that are receiving
        self._now = self._asked = 0  # how far any of them has received, and has asked to
        self._due = 0.0  # the time at which the last sample asked for has come

    def _sent_until(self, radio: int) -> int:
        return self._sent[radio][-1].stop if self._sent[radio] else 0

    def transmit(self, radio: int, samples: Array, tuned: Tuned) -> None:
        """Send (antennas, time) samples after the radio's last, or now if those have run out."""
        pieces, length = self._sent[radio], samples.shape[1]
        with self._changed:
            self._changed.wait_for(lambda: self._has_room(radio, length), _HOLD_SECONDS)
            start = max(self._sent_until(radio), self._now)
            pieces.append(_Piece(start, start + length, samples, tuned))
            self._now = max(self._now, start - _KEPT_AHEAD)
            while pieces[0].stop < self._now - _KEPT_BEHIND:
                pieces.popleft()
            self._patience[radio] = _PATIENCE if samples[:, -256:].any() else _PATIENCE_IN_SILENCE
            self._changed.notify_all()

    def _has_room(self, radio: int, length: int) -> bool:
        queued = self._sent_until(radio) - self._asked
        return not self._positions or queued < KERNEL_BUFFERS * length

    def end_transmission(self, radio: int, buffers: int) -> None:
        """End a stream of so many buffers. Those that the kernel still holds are lost."""
        with self._changed:
            pieces = self._sent[radio]
            for _ in range(min(buffers, KERNEL_BUFFERS)):
                if pieces and pieces[-1].start >= self._now:
                    pieces.pop()
            self._patience.pop(radio, None)
            self._changed.notify_all()

    def end_reception(self, radio: int) -> None:
        with self._changed:
            self._positions.pop(radio, None)
            self._changed.notify_all()

    def receive(self, radio: int, length: int, sample_rate: float, tuned: Tuned) -> list[Array]:
        """Return, in real time, what each radio has sent next where this one is tuned."""
        with self._changed:
            start = max(self._positions.get(radio, self._now), self._now - _KEPT_BEHIND)
            stop = self._positions[radio] = start + length
            if stop > self._asked:
                earliest = time.monotonic() - KERNEL_BUFFERS * length / sample_rate
                self._due = max(
                    self._due + (stop - max(self._asked, start)) / sample_rate, earliest
                )
                self._asked = stop
                self._changed.notify_all()
            due = self._due - (self._asked - stop) / sample_rate
        time.sleep(max(due - time.monotonic(), 0))
        with self._changed:
            patience = max((self._patience[late] for late in self._late(stop)), default=0)
            if not self._changed.wait_for(lambda: not self._late(stop), patience):
                for late in self._late(stop):
                    del self._patience[late]
            self._now = max(self._now, stop)
            return [self._between(pieces, start, stop, tuned) for pieces in self._sent]

    def _late(self, stop: int) -> list[int]:
        return [radio for radio in self._patience if self._sent_until(radio) < stop]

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
