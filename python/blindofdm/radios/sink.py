"""`RadioSink`: samples to send, and the promise that the transmitter falls silent afterwards."""

import queue
import threading
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_antennas
from ..errors import InputError
from .pluto import Pluto
from .settings import RadioSettings

# Half of the converter's range, so that OFDM's peaks and the chip's filters have room.
DAC_FULL_SCALE = 1 << 14
_LARGEST_CODE = (1 << 15) - 1
FULL_RANGE = 2  # the gain at which 1 is all of it, for samples whose peaks are limited

# The kernel holds four buffers, and closing the stream discards those not yet sent.
DRAIN_BUFFERS = 5

_QUEUED_BUFFERS, _LIVE_BUFFERS = 16, 2
_POLL_SECONDS = 0.05


class RadioSink:
    """A context manager whose `write` sends samples of full scale 1.

    A clean exit waits until every sample has left. Any exit silences the transmitter. A thread of
    its own does the sending and the silencing, so a second Ctrl-C cannot cut the silencing short.
    `underflows` counts the pauses in which the radio had nothing to send.
    """

    def __init__(self, radio: Pluto, settings: RadioSettings, antennas: int = 1) -> None:
        self.antennas, self.sample_rate = antennas, settings.sample_rate
        self.samples = self.underflows = self.clipped_values = 0
        self._radio, self._settings = radio, settings
        self._silence = np.zeros((antennas, settings.buffer_length), np.complex64)
        self._held = self._silence[:, :0]
        self._queue: queue.Queue[Array | None] = queue.Queue(_QUEUED_BUFFERS)
        self._abandoned = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=False)
        self._finished = threading.Event()

    def __enter__(self) -> "RadioSink":
        self._radio.tune_transmitter(self._settings, self.antennas)
        self._thread.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            if kind is None and not self._abandoned:
                if self._held.shape[1]:
                    self._put(np.hstack([self._held, self._silence[:, self._held.shape[1] :]]))
                self._put(None)
                self._finished.wait()
        finally:
            self.abandon()
            self._finished.wait()
        if self._failure:
            raise self._failure
        if self.underflows:
            warnings.warn(
                f"{self.underflows} underflow(s): the radio ran out of samples to send; "
                "lower the sample rate",
                stacklevel=2,
            )
        if self.clipped_values:
            warnings.warn(f"{self.clipped_values} values beyond ±2 were clipped", stacklevel=2)

    def write(self, chunk: ArrayLike) -> None:
        """Send (time,) or (antennas, time) samples. This waits while the radio is behind."""
        samples = as_antennas(chunk)
        if len(samples) != self.antennas:
            raise InputError(f"the radio sends on {self.antennas} antenna(s), not {len(samples)}")
        if not np.isfinite(samples).all():
            raise InputError("cannot transmit samples that are NaN or infinite")
        length = self._settings.buffer_length
        for start in range(0, samples.shape[1], length):
            self._held = np.hstack([self._held, self._codes(samples[:, start : start + length])])
            if self._held.shape[1] >= length:
                self._put(self._held[:, :length])
                self._held = self._held[:, length:]
        self.samples += samples.shape[1]

    def shorten_queue(self) -> None:
        """Have `write` wait sooner, since all that is queued delays a live stream."""
        self._queue.maxsize = _LIVE_BUFFERS

    @property
    def is_backed_up(self) -> bool:
        """Whether `write` would have to wait."""
        return self._queue.full()

    def abandon(self) -> None:
        """Fall silent now, and send nothing more. Any thread may call this."""
        self._abandoned = True

    def _codes(self, samples: Array) -> Array:
        parts = np.rint(np.ascontiguousarray(samples).view(samples.real.dtype) * DAC_FULL_SCALE)
        # pyadi-iio casts to 16 bits, which would wrap a peak round to the other sign.
        self.clipped_values += int(np.count_nonzero(np.abs(parts) > _LARGEST_CODE))
        limited = np.clip(parts, -_LARGEST_CODE, _LARGEST_CODE)
        return limited.astype(np.float32, copy=False).view(np.complex64)

    def _put(self, buffer: Array | None) -> None:
        while not self._finished.is_set():
            try:
                return self._queue.put(buffer, timeout=_POLL_SECONDS)
            except queue.Full:
                continue
        if self._failure:
            raise self._failure
        return None

    def _next_buffer(self) -> Array | None:
        # The interpreter waits for this thread, so it must end if the main one has.
        while not self._abandoned and threading.main_thread().is_alive():
            try:
                return self._queue.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
        self.abandon()
        return None

    def _send(self) -> None:
        buffer = self._next_buffer()
        if buffer is None:
            return
        # The gain goes up only when there is something to send, and the stream is seen to work.
        self._radio.transmit(self._silence)
        self._radio.set_tx_gain(self._settings.tx_gain, self.antennas)
        sent = 0
        while buffer is not None:
            self._radio.transmit(buffer)
            # The radio was idle before the first buffer, which it also reports as an underflow.
            if sent % self._settings.buffers_per_check == 0:
                self.underflows += self._radio.underflowed() and sent > 0
            buffer, sent = self._next_buffer(), sent + 1
        for _ in range(DRAIN_BUFFERS):
            if not self._abandoned:
                self._radio.transmit(self._silence)

    def _run(self) -> None:
        # If both fail, it matters most that the radio may still be on the air.
        for step in (self._send, self._radio.silence):
            try:
                step()
            except Exception as error:
                self._failure = error
        self._finished.set()
