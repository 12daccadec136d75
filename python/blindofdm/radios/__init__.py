"""Radios: the ADALM-PLUTO and other AD936x boards. pyadi-iio is loaded when one is opened."""

from .address import explicit_uri, is_radio
from .errors import RadioError, RadioLostError
from .pluto import Pluto
from .settings import RadioSettings
from .sink import RadioSink
from .source import RadioSource

__all__ = [
    "Pluto",
    "RadioError",
    "RadioLostError",
    "RadioSettings",
    "RadioSink",
    "RadioSource",
    "explicit_uri",
    "is_radio",
]
