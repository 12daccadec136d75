"""Wi-Fi and DVB-T, each a protocol over the one demodulator, down to their payloads."""

from .wifi.decoder import WifiDecoder
from .wifi.frames import PCAP_HEADER, WifiFrame

__all__ = ["PCAP_HEADER", "WifiDecoder", "WifiFrame"]
