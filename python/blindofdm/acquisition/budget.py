"""Attempts to acquire draw on a budget of work that refills with the samples.

Prices are fixed, and no clock is read, so the result does not depend on the machine. One unit is
about a microsecond of a desktop core for the default link. Larger FFTs cost more for each block,
and have as many more samples in it.
"""

import math

from ..waveform import Waveform

# For each block of the stream: 60 ns a sample, beside the 100 to 150 that digital.ofdm_rx takes.
_REFILL = 5
_CAPACITY = 150_000  # the cheap attempt and two expensive ones on a weak signal
_CHEAP = 7_000  # the most that a cheap attempt and its trial cost
# What work must leave: cheap work enough to keep a lock, and expensive work enough for the next
# signal's cheap attempt.
_LOCK_RESERVE, SIGNAL_RESERVE = 5_000, 18_000
ATTEMPT_RESERVE = 10_000  # that the work around an attempt leaves for the next one
# Times the least SNR: below this not one payload in a thousand passes, whatever is spent on it.
EXPENSIVE_MARGIN = 1.6
_BONUS = 1.3  # times its cost, that a success earns: an expensive attempt for one burst in fifty

COARSE_CHECK, TRIAL, ROTATIONS, NEW_FILTER = 700, 1_400, 1_000, 4_000
_TRACKED_BLOCK, _FADING_BLOCK = 3, 10


def tracking_price(blocks: int, fading: bool) -> int:
    return blocks * (_FADING_BLOCK if fading else _TRACKED_BLOCK)


class Budget:
    """It starts full. An `unlimited` one allows everything."""

    def __init__(self, waveform: Waveform, antennas: int, unlimited: bool = False) -> None:
        # More antennas and denser constellations make all work more expensive.
        weight = math.sqrt(antennas * waveform.transmitters) * waveform.constellation.levels / 2
        self._refill = _REFILL / weight / waveform.block_length
        # A single carrier or several transmitters often need an expensive attempt.
        plain = waveform.precoder == "ofdm" and waveform.transmitters == 1
        self._most_refunded = _CHEAP if plain else _CAPACITY
        self._unlimited, self._position = unlimited, 0.0
        self._balance: float = _CAPACITY
        self.spent = 0
        """All the work so far."""
        self.ran_out = False
        """Whether anything was ever refused."""

    def _earn(self, amount: float) -> None:
        self._balance = min(self._balance + amount, _CAPACITY)

    def spend(self, price: int) -> None:
        """Pay for work that is done already, or cannot be left out."""
        # A debt would outlast its cause.
        self._balance = max(self._balance - price, -_CHEAP)
        self.spent += price

    def affords(self, price: int, position: float, reserve: float | None = None) -> bool:
        """Tell whether this work, at stream index `position`, would leave enough in `reserve`."""
        if position > self._position:
            self._earn((position - self._position) * self._refill)
            self._position = position
        if reserve is None:
            reserve = SIGNAL_RESERVE if price > _CHEAP else _LOCK_RESERVE
        enough = self._unlimited or self._balance >= price + reserve
        self.ran_out |= not enough
        return enough

    def buy(self, price: int, position: float, reserve: int | None = None) -> bool:
        """Pay for work if there is enough, and tell whether there was."""
        if enough := self.affords(price, position, reserve):
            self.spend(price)
        return enough

    def restore(self) -> None:
        """Start afresh, once a fault that made all attempts fail is mended."""
        self._earn(2 * _CAPACITY)

    def credit(self, samples: float) -> None:
        """Refill once more for samples that gave packets: a working link is worth more."""
        self._earn(samples * self._refill)

    def refund(self, price: int) -> None:
        """Successful attempts do not count against the budget, unless they were unusually many."""
        self._earn(min(_BONUS * price, self._most_refunded))
