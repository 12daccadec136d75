"""Two-way links. The protocol works on packets and sample counts, and `Station` adds the modem."""

from .incoming import Message
from .station import Station
from .status import PeerStatus

__all__ = ["Message", "PeerStatus", "Station"]
