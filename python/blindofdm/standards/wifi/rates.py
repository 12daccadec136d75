"""The rates of 802.11a/g, and those of 802.11n at 20 MHz with one stream."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...packets.convolutional import TAIL_BITS, punctured_places
from ...waveform import Waveform

SAMPLE_RATE = 20e6
SERVICE_BYTES = 2
_PUNCTURING = {
    "1/2": (1, 1),
    "2/3": (1, 1, 1, 0),
    "3/4": (1, 1, 1, 0, 0, 1),
    "5/6": (1, 1, 1, 0, 0, 1, 1, 0, 0, 1),
}


@dataclass(frozen=True)
class Rate:
    """That of 802.11n if it has an `mcs`, and only then can it have a `short_guard`."""

    modulation: str
    code_rate: str
    mcs: int | None = None
    short_guard: bool = False

    @cached_property
    def waveform(self) -> Waveform:
        preset, guard = "wifi-a" if self.mcs is None else "wifi-n", 8 if self.short_guard else 16
        return Waveform.preset(preset, modulation=self.modulation, guard_length=guard)

    @cached_property
    def bit_places(self) -> Array:
        """Where each bit of the rate-1/2 code lies among those of a block's used carriers.

        This undoes the interleaver. A punctured bit lies one past the last.
        """
        waveform, bits = self.waveform, self.waveform.constellation.bits_per_symbol
        count, columns = bits * len(waveform.data_carriers), 16 if self.mcs is None else 13
        coded, axis = np.arange(count), max(bits // 2, 1)
        spread = count // columns * (coded % columns) + coded // columns
        sent = spread // axis * axis + (spread - columns * spread // count) % axis
        places = waveform.data_positions[sent // bits] * bits + sent % bits
        erased = bits * len(waveform.used_carriers)
        return punctured_places(_PUNCTURING[self.code_rate], places, erased)

    @property
    def block_bits(self) -> int:
        """The bits of the message in one block."""
        return len(self.bit_places) // 2

    @property
    def megabits(self) -> float:
        """In a second."""
        return self.block_bits * SAMPLE_RATE / 1e6 / self.waveform.block_length

    def blocks(self, length: int) -> int:
        """Return the blocks that a payload of so many bytes takes."""
        return -(-(8 * (SERVICE_BYTES + length) + TAIL_BITS) // self.block_bits)

    def __str__(self) -> str:
        mcs = "" if self.mcs is None else f", MCS {self.mcs}"
        return f"{self.megabits:.3g} Mb/s{mcs}" + ", short guard" * self.short_guard


# By the four bits that name each in the SIGNAL field.
LEGACY_RATES = {
    0b1101: Rate("bpsk", "1/2"),
    0b1111: Rate("bpsk", "3/4"),
    0b0101: Rate("qpsk", "1/2"),
    0b0111: Rate("qpsk", "3/4"),
    0b1001: Rate("16qam", "1/2"),
    0b1011: Rate("16qam", "3/4"),
    0b0001: Rate("64qam", "2/3"),
    0b0011: Rate("64qam", "3/4"),
}
HEADER_RATE = LEGACY_RATES[0b1101]
_SCHEMES = [
    ("bpsk", "1/2"),
    ("qpsk", "1/2"),
    ("qpsk", "3/4"),
    ("16qam", "1/2"),
    ("16qam", "3/4"),
    ("64qam", "2/3"),
    ("64qam", "3/4"),
    ("64qam", "5/6"),
]
# By the MCS, and whether the guard is short.
HT_RATES = {
    (mcs, short): Rate(*scheme, mcs, short)
    for mcs, scheme in enumerate(_SCHEMES)
    for short in (False, True)
}
