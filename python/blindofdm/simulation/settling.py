"""What settles at the start of each burst: the sender's power and frequency, and the gain."""

import numpy as np

from ..arrays import Array
from ..waveform import Waveform
from .faults import Faults


class Settling:
    """A burst starts with the first sample after more than a block of zeros."""

    def __init__(self, faults: Faults, waveform: Waveform) -> None:
        self._faults, self._waveform = faults, waveform
        # Both count from the next sample.
        self._last_sent = self._start = -waveform.block_length - 2

    def _ages(self, sent: Array) -> Array:
        """Return the time since its burst began for each sample, and 0 between bursts."""
        now = np.arange(sent.shape[1])
        last = np.maximum.accumulate(
            np.append(self._last_sent, np.where(sent.any(0), now, -np.inf))
        )
        idle = now - last[:-1] > self._waveform.block_length
        starts = np.maximum.accumulate(np.where(idle, now, self._start))
        self._last_sent, self._start = last[-1] - len(now), starts[-1] - len(now)
        return now - starts

    def process(self, sent: Array) -> tuple[Array, Array]:
        """Return what the sender makes of (transmitters, time) samples, and the receiver's gain."""
        faults = self._faults
        left = np.exp(-self._ages(sent) / faults.settling_time)
        cycles = faults.settling_cfo / self._waveform.fft_size * faults.settling_time * left
        sent = sent * 10 ** (faults.settling_power_db / 20 * left) * np.exp(-2j * np.pi * cycles)
        return sent.astype(np.complex64), 10 ** (faults.settling_gain_db / 20 * left)
