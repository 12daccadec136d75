"""Wi-Fi and DVB-T, each a protocol over the one demodulator, down to their payloads."""

from .dvbt.decoder import DvbtDecoder
from .dvbt.protocol import DvbtStatus
from .dvbt.signalling import DvbtParameters
from .wifi.decoder import WifiDecoder
from .wifi.frames import PCAP_HEADER, WifiFrame

__all__ = ["PCAP_HEADER", "DvbtDecoder", "DvbtParameters", "DvbtStatus", "WifiDecoder", "WifiFrame"]
