"""`RadioSource`: received samples, read by a thread of its own so that the radio never waits."""

import itertools
import math
import queue
import threading
import warnings
from collections.abc import Iterator

import numpy as np

from ..arrays import Array
from ..checks import real_number
from .pluto import ADC_FULL_SCALE, Pluto
from .settings import RadioSettings

# 128 MB for each antenna, or eight seconds at the default rate.
QUEUE_SAMPLES = 1 << 24

# OFDM has rare high peaks, and clipping this share of the values costs little.
_HARMLESS_CLIPPING = 1e-3
_POLL_SECONDS = 0.05


class RadioSource:
    """A context manager that iterates over (antennas, time) complex64 chunks, full scale 1.

    It ends after `duration` seconds, or on `stop()`. If the radio is lost, it first yields all that
    was received and then raises `RadioLostError`. `overflows` counts the gaps in the samples,
    whether the radio dropped them or the queue was full.
    """

    def __init__(
        self,
        radio: Pluto,
        settings: RadioSettings,
        antennas: int = 1,
        duration: float | None = None,
        queue_samples: int = QUEUE_SAMPLES,
    ) -> None:
        self.antennas = antennas
        self.sample_rate, self.frequency = settings.sample_rate, settings.frequency
        self.samples = self.overflows = 0
        self._peak = 0.0
        self._clipped = 0
        self._radio, self._settings = radio, settings
        self._left: int | None = None
        if duration is not None:
            seconds = real_number("the duration in seconds", duration, 1e-5, 1e9)
            self._left = round(seconds * self.sample_rate)
        self._queue: queue.Queue[Array] = queue.Queue(
            max(queue_samples // settings.buffer_length, 1)
        )
        self._stopping = False
        self._failure: Exception | None = None

    def __enter__(self) -> "RadioSource":
        self._radio.tune_receiver(self._settings, self.antennas)
        try:
            # The first read is made here, so that a radio that cannot stream fails at once.
            first = self._radio.receive()
            self._radio.overflowed()
        except BaseException:
            self._radio.stop_receiving()
            raise
        self._thread = threading.Thread(target=self._read, args=(first,), daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._thread.join()
        if self.overflows:
            warnings.warn(
                f"{self.overflows} overflow(s): samples came faster than they were taken; "
                "lower the sample rate",
                stacklevel=2,
            )
        share = self._clipped / max(2 * self.antennas * self.samples, 1)
        if share > _HARMLESS_CLIPPING:
            warnings.warn(
                f"the receiver clipped {share:.1%} of the time; lower the gain", stacklevel=2
            )

    def __iter__(self) -> Iterator[Array]:
        while self._thread.is_alive() or not self._queue.empty():
            try:
                chunk = self._queue.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            sizes = np.abs(chunk.view(np.float32))
            self._peak = max(self._peak, float(sizes.max()))
            self._clipped += int(np.count_nonzero(sizes >= 1 - 1 / ADC_FULL_SCALE))
            self.samples += chunk.shape[1]
            yield chunk
        if self._failure:
            raise self._failure

    @property
    def peak_db(self) -> float:
        """The largest I or Q so far, against full scale."""
        return 20 * math.log10(self._peak) if self._peak else -math.inf

    def stop(self) -> None:
        """End the iteration once the queue is empty. Any thread or signal handler may call this."""
        self._stopping = True

    def _read(self, chunk: Array) -> None:
        dropping = False
        try:
            for number in itertools.count():
                if self._left is not None:
                    chunk = np.ascontiguousarray(chunk[:, : self._left])
                    self._left -= chunk.shape[1]
                full = self._queue.full()
                if not full:
                    self._queue.put(chunk)
                # Chunks that are dropped one after another make one gap.
                self.overflows += full and not dropping
                dropping = full
                if self._stopping or self._left == 0:
                    return
                if number % self._settings.buffers_per_check == 0:
                    self.overflows += self._radio.overflowed()
                chunk = self._radio.receive()
        except Exception as error:
            self._failure = error
        finally:
            self._radio.stop_receiving()
