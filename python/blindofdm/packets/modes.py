"""The modes of link format 3: a modulation, a code rate, and a header as robust as both."""

import re
from fractions import Fraction
from typing import NamedTuple

from ..errors import InputError
from ..waveform import MODULATIONS

AUTO = "auto"  # a receiver's mode
USUAL_MODE = "qpsk-1/2"


class Mode(NamedTuple):
    """`number` stands for it in a header, which has at least so many `header_steps`.

    At `least_snr_db` on white noise, 99% of 500-byte packets arrive with the default waveform.
    """

    name: str
    number: int
    header_steps: int
    least_snr_db: float

    @property
    def modulation(self) -> str:
        """The name of its constellation."""
        return self.name.split("-")[0]

    @property
    def rate(self) -> Fraction:
        """The code's."""
        return Fraction(self.name.split("-")[1])

    @property
    def bits_per_cell(self) -> Fraction:
        """The bits of a packet that a data cell carries."""
        return self.rate * MODULATIONS[self.modulation].bits_per_symbol


# Slowest first. Stored recordings depend on the numbers and the steps: add modes, never change one.
MODES = {
    mode.name: mode
    for mode in (
        Mode("bpsk-1/4", 0, 1200, -6.2),
        Mode("bpsk-1/3", 1, 800, -5.0),
        Mode("bpsk-1/2", 2, 450, -2.9),
        Mode("qpsk-1/2", 3, 200, 0.2),
        Mode("qpsk-2/3", 4, 150, 2.2),
        Mode("qpsk-3/4", 5, 100, 3.2),
        Mode("16qam-1/2", 6, 100, 5.6),
        Mode("16qam-2/3", 7, 100, 8.0),
        Mode("16qam-3/4", 8, 100, 9.1),
        Mode("64qam-2/3", 9, 100, 12.8),
        Mode("64qam-3/4", 10, 100, 14.2),
        Mode("64qam-5/6", 11, 100, 15.8),
    )
}
NUMBERED = {mode.number: mode for mode in MODES.values()}


def find_mode(name: object) -> Mode:
    """Return the mode that `name` spells, such as "qpsk-1/2", "QPSK 1/2" or "16-QAM_3/4"."""
    spelled = re.sub(r"[\s_-]+(?=\d/)", "-", str(name).strip().lower().replace("-qam", "qam"))
    if spelled == AUTO:
        raise InputError(
            f'a sender must choose its mode, such as {USUAL_MODE}; "auto" is for receivers'
        )
    if spelled not in MODES:
        raise InputError(f"mode must be one of {', '.join(MODES)}, not {name!r}")
    return MODES[spelled]
