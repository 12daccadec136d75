"""A single carrier's header: each block is the one before, moved cyclically by a digit.

That multiplies its spectrum by a phase slope, which shows through any channel.
"""

import math

import numpy as np
from scipy import fft

from ...arrays import Array
from ...waveform import Waveform
from ..format import pseudo_random_bytes
from ..modes import Mode
from .announcer import CHECK_BITS, WORD_BITS, Announcer, Heard, with_check

# Times a mode's steps, which make up for having no code but the distance between shifts. The
# steps of BPSK's modes are mostly noise, and chance then raises more peaks.
_UNCODED, _UNCODED_BPSK = 1.25, 2.5
# Over the mean of all shifts, the mean peak of the digits. Chance gives log of their number plus
# 0.6, give or take 0.6.
_PEAK_MARGIN = 3.0
# Of their mean: steps above this size count alike, so that an uneven spectrum raises no side peak.
_SOFTNESS = 0.7


class ShiftAnnouncer(Announcer):
    """The digits take turns until there are enough steps. Each step also has a fixed sign."""

    def __init__(self, waveform: Waveform) -> None:
        self._count = count = len(waveform.used_carriers)
        self._bits = count.bit_length() - 1
        self._digits = -(-WORD_BITS // self._bits)
        super().__init__(waveform, np.arange(count))
        key = pseudo_random_bytes("announcement", self.longest + self._digits).astype(int)
        self._signs, self._offsets = 1 - 2 * (key[: self.longest] & 1), key[self.longest :]

    def blocks(self, mode: Mode) -> int:
        steps = mode.header_steps * (_UNCODED_BPSK if mode.modulation == "bpsk" else _UNCODED)
        return 1 + self._digits * math.ceil(steps / (self._digits * self._count))

    def _stepped(self, word: int, points: Array, blocks: int) -> Array:
        digits = (word >> self._bits * np.arange(self._digits)) % (1 << self._bits)
        shifts = np.cumsum(np.append(0, np.resize(digits + self._offsets, blocks - 1)))
        places = (np.arange(self._count) - shifts[:, None]) % self._count
        return (points[0, places] * np.cumprod(self._signs[:blocks])[:, None])[:, None]

    def _first(self, steps: Array, starts: int, lengths: list[int]) -> Heard | None:
        sizes, found = np.abs(steps), []
        by_shift = fft.ifft(steps / (sizes + _SOFTNESS * sizes.mean(axis=1, keepdims=True) + 1e-30))
        sums = np.zeros((starts, self._digits, self._count), np.complex64)
        for done in range(0, lengths[-1] - 1, self._digits):
            # Each later length takes one more round of digits, at the starts that have room for it.
            sums = sums[: max(len(steps) - done - self._digits + 1, 0)]
            rows = done + np.arange(self._digits)
            sums += by_shift[np.arange(len(sums))[:, None] + rows] * self._signs[rows + 1, None]
            if done + self._digits + 1 in lengths:
                found += self._read(sums.real**2 + sums.imag**2)
        return Heard.of(*min(found)) if found else None

    def _read(self, powers: Array) -> list[tuple[int, int]]:
        """Return the block and the fields of each header in (starts, digits, shifts) `powers`."""
        peaks = (powers.max(axis=2) / (powers.mean(axis=2) + 1e-30)).mean(axis=1)
        found = []
        for start in np.flatnonzero(
            peaks > min(np.log(self._count) + _PEAK_MARGIN, self._count / 4)
        ):
            digits = (powers[start].argmax(axis=1) - self._offsets) % self._count
            word = int(np.sum(digits << self._bits * np.arange(self._digits)))
            if word >> WORD_BITS == 0 and word == with_check(word >> CHECK_BITS):
                found.append((int(start), word >> CHECK_BITS))
        return found
