"""The description of the signal, and the framing of symbols into samples and back."""

from .cell_map import CellMap
from .cellular import NUMEROLOGIES
from .constellation import MODULATIONS, Constellation
from .description import MAX_FFT_SIZE, MAX_TRANSMITTERS, PRESETS, Waveform

__all__ = [
    "MAX_FFT_SIZE",
    "MAX_TRANSMITTERS",
    "MODULATIONS",
    "NUMEROLOGIES",
    "PRESETS",
    "CellMap",
    "Constellation",
    "Waveform",
]
