"""`RadioSettings`: how a radio is tuned. The limits are the AD9361's."""

from dataclasses import dataclass

from ..checks import real_number
from ..errors import InputError
from ..units import format_quantity
from ..waveform.description import whole_number
from .errors import RadioError

MIN_TX_GAIN = -89.75
MAX_CHANNELS = 2

_BANDWIDTHS = (200e3, 56e6)
_WIDEST_TX_FILTER = 40e6
# What a synthesiser's steps may leave between a setting and its reading, as a share.
_FREQUENCY_SLACK, _RATE_SLACK = 1e-6, 1e-4


def _quantity(name: str, value: float, least: float, most: float, unit: str = "Hz") -> float:
    if not least <= real_number(name, value, -1e300, 1e300) <= most:
        low, high, given = (format_quantity(number, unit) for number in (least, most, value))
        raise InputError(f"{name} must be from {low} to {high}, not {given}")
    return float(value)


@dataclass(frozen=True)
class RadioSettings:
    """Frequencies are in hertz and gains in decibels. There is no default frequency.

    `bandwidth`, of the analogue filter, follows the sample rate if it is None. `tx_gain` is 0 at
    full power. `rx_gain` of None is automatic. `buffer_size` replaces the usual `buffer_length`.
    """

    frequency: float
    sample_rate: float = 2e6
    bandwidth: float | None = None
    tx_gain: float = -30.0
    rx_gain: float | None = 40.0
    buffer_size: int | None = None

    def __post_init__(self) -> None:
        _quantity("the frequency", self.frequency, 47e6, 6e9)
        _quantity("the sample rate", self.sample_rate, 521e3, 61.44e6, "S/s")
        if self.bandwidth is not None:
            _quantity("the bandwidth", self.bandwidth, *_BANDWIDTHS)
        real_number("the transmit gain in dB", self.tx_gain, MIN_TX_GAIN, 0)
        if self.rx_gain is not None:
            real_number("the receive gain in dB", self.rx_gain, -10, 77)
        if self.buffer_size is not None:
            whole_number("the buffer size", self.buffer_size, 64, 1 << 20)

    def filter_width(self, sending: bool) -> float:
        """Return the analogue filter's bandwidth in one direction."""
        widest = _WIDEST_TX_FILTER if sending else _BANDWIDTHS[1]
        return min(self.bandwidth or self.sample_rate, widest)

    @property
    def buffer_length(self) -> int:
        """Samples in one transfer: a power of two near 30 ms, so that a late host has slack."""
        return self.buffer_size or min(1 << int(self.sample_rate / 32).bit_length(), 1 << 20)

    @property
    def buffers_per_check(self) -> int:
        """Asking a radio whether it was kept waiting costs more than a short buffer does."""
        return max(int(self.sample_rate / 32) // self.buffer_length, 1)


def checked_channels(antennas: int) -> int:
    if whole_number("the number of antennas", antennas, 1, 1 << 16) > MAX_CHANNELS:
        raise InputError(f"a Pluto has at most {MAX_CHANNELS} channels, and this needs {antennas}")
    return int(antennas)


def confirm_tuning(address: str, asked: tuple[float, float], found: tuple[float, float]) -> None:
    """Refuse a radio that does not read back the (frequency, sample rate) that it was asked for."""
    kinds = ("frequency", "Hz", _FREQUENCY_SLACK), ("sample rate", "S/s", _RATE_SLACK)
    for (name, unit, slack), wanted, value in zip(kinds, asked, found):
        if not abs(value - wanted) <= slack * wanted:
            raise RadioError(
                f"the radio at {address} refuses the {name} {format_quantity(wanted, unit)}, "
                f"and is at {format_quantity(value, unit)}"
            )
