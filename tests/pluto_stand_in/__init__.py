"""A stand-in for a Pluto: an IIOD server on 127.0.0.1 that loops transmit back to receive."""

from .server import StandIn

__all__ = ["StandIn"]
