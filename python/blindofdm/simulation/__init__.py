"""Simulated channels and radio faults. The receiver never sees what is in here."""

from .channel import Channel
from .faults import Faults
from .profiles import CHANNELS
from .settings import ChannelSettings
from .static import add_noise, convolve, rayleigh_taps

__all__ = [
    "CHANNELS",
    "Channel",
    "ChannelSettings",
    "Faults",
    "add_noise",
    "convolve",
    "rayleigh_taps",
]
