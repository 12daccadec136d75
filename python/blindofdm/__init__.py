"""Blind OFDM reception: timing, carrier offset and channel from the data itself."""

from .errors import BlindOfdmError, InputError, NoSignalError
from .waveform import Waveform

__version__ = "1.0.0"

__all__ = [
    "BlindOfdmError",
    "InputError",
    "NoSignalError",
    "Waveform",
]
