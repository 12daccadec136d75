"""Blind OFDM reception: timing, carrier offset and channel from the data itself."""

import importlib.util
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis import Analysis, analyze
    from .bursts import Burst, BurstDemodulator, demodulate_bursts
    from .demodulation.recording import Demodulation, demodulate
    from .equalisation import equalise, register_equaliser
    from .errors import BlindOfdmError, InputError, NoSignalError
    from .estimation import (
        ChannelEstimate,
        ChannelEstimator,
        Pilots,
        cfo_bound,
        channel_bound,
        estimate_channel,
        register_method,
    )
    from .experiments import compare
    from .link.receiver import Receiver, Status
    from .link.transmitter import Transmitter
    from .packets.format import Packet
    from .packets.layout import Link
    from .standards import DvbtDecoder, WifiDecoder
    from .station import Station
    from .sync.cfo import CfoEstimator, estimate_cfo, register_cfo_method
    from .transport.files import ReceivedFiles
    from .transport.reassembly import Reassembler
    from .waveform import CellMap, Waveform

__version__ = "1.2.0"

__all__ = [
    "Analysis",
    "BlindOfdmError",
    "Burst",
    "BurstDemodulator",
    "CellMap",
    "CfoEstimator",
    "ChannelEstimate",
    "ChannelEstimator",
    "Demodulation",
    "DvbtDecoder",
    "InputError",
    "Link",
    "NoSignalError",
    "Packet",
    "Pilots",
    "Reassembler",
    "ReceivedFiles",
    "Receiver",
    "Station",
    "Status",
    "Transmitter",
    "Waveform",
    "WifiDecoder",
    "analyze",
    "cfo_bound",
    "channel_bound",
    "compare",
    "demodulate",
    "demodulate_bursts",
    "equalise",
    "estimate_cfo",
    "estimate_channel",
    "register_cfo_method",
    "register_equaliser",
    "register_method",
]

# Names load on first use, so that `blindofdm doctor` starts even where NumPy or Numba cannot.
_MODULES = {
    ".analysis": ("Analysis", "analyze"),
    ".bursts": ("Burst", "BurstDemodulator", "demodulate_bursts"),
    ".equalisation": ("equalise", "register_equaliser"),
    ".errors": ("BlindOfdmError", "InputError", "NoSignalError"),
    ".estimation": (
        "ChannelEstimate",
        "ChannelEstimator",
        "Pilots",
        "cfo_bound",
        "channel_bound",
        "estimate_channel",
        "register_method",
    ),
    ".experiments": ("compare",),
    ".demodulation.recording": ("Demodulation", "demodulate"),
    ".link.receiver": ("Receiver", "Status"),
    ".link.transmitter": ("Transmitter",),
    ".packets.format": ("Packet",),
    ".packets.layout": ("Link",),
    ".station": ("Station",),
    ".standards": ("DvbtDecoder", "WifiDecoder"),
    ".sync.cfo": ("CfoEstimator", "estimate_cfo", "register_cfo_method"),
    ".transport.files": ("ReceivedFiles",),
    ".transport.reassembly": ("Reassembler",),
    ".waveform": ("CellMap", "Waveform"),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(module, __name__), name)
            return globals()[name]
    if name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f".{name}", __name__):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
