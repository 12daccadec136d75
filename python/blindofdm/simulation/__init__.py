"""Simulated channels and radio faults. The receiver never sees what is in here."""

from .channel import Channel
from .faults import Faults
from .profiles import CHANNELS
from .scoring import best_cut, bit_errors, response_at_cut, response_nmse
from .settings import ChannelSettings
from .static import add_noise, convolve, rayleigh_taps

__all__ = [
    "CHANNELS",
    "Channel",
    "ChannelSettings",
    "Faults",
    "add_noise",
    "best_cut",
    "bit_errors",
    "convolve",
    "rayleigh_taps",
    "response_at_cut",
    "response_nmse",
]
