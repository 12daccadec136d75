"""Stand-ins for Plutos: servers that speak libiio's protocol, joined by a simulated channel."""

from .air import Air
from .server import StandIn

__all__ = ["Air", "StandIn"]
