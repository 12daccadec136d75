"""Blind OFDM reception: timing, carrier offset and channel from the data itself."""

from .analysis import Analysis, analyze
from .equalisation import equalise
from .errors import BlindOfdmError, InputError, NoSignalError
from .estimation import ChannelEstimate, ChannelEstimator, Pilots, estimate_channel
from .link.demodulation import Demodulation, demodulate
from .link.receiver import Receiver, Status
from .link.transmitter import Transmitter
from .packets.format import Packet
from .packets.layout import Link
from .packets.reassembly import Reassembler
from .sync.cfo import CfoEstimator, estimate_cfo
from .waveform import Waveform

__version__ = "1.0.0"

__all__ = [
    "Analysis",
    "BlindOfdmError",
    "CfoEstimator",
    "ChannelEstimate",
    "ChannelEstimator",
    "Demodulation",
    "InputError",
    "Link",
    "NoSignalError",
    "Packet",
    "Pilots",
    "Reassembler",
    "Receiver",
    "Status",
    "Transmitter",
    "Waveform",
    "analyze",
    "demodulate",
    "equalise",
    "estimate_cfo",
    "estimate_channel",
]
