"""Other people's OFDM: every burst as a grid of labelled cells, with nothing known beforehand."""

from ..estimation.inferred.cells import CELL_KINDS
from .demodulator import BurstDemodulator, demodulate_bursts
from .result import Burst

__all__ = ["CELL_KINDS", "Burst", "BurstDemodulator", "demodulate_bursts"]
