"""GNU Radio blocks over the `blindofdm` library. docs/blocks.md describes them."""

from . import _console, _no_home, companion, outcome  # noqa: F401 (_console precedes GNU Radio)
from ._analyze import analyze
from ._burst_demodulator import burst_demodulator
from ._channel import channel
from ._error_rate import error_rate
from ._estimate_error import estimate_error
from ._lock_light import lock_light
from ._packet_file_sink import packet_file_sink
from ._probe import probe
from ._receiver import receiver
from ._refusal import require_link as require_link
from ._shared_channel import shared_channel
from ._stages import (
    ambiguity_resolver,
    cfo_corrector,
    cfo_estimator,
    channel_estimator,
    covariance_accumulator,
    deframer,
    equaliser,
    framer,
    packet_decoder,
    packet_encoder,
    synchroniser,
)
from ._standards import dvbt_decoder, wifi_decoder
from ._station import station
from ._station_panel import station_panel
from ._terminal import set_from_terminal as set_from_terminal
from ._transmitter import transmitter
from ._waveform import waveform

__all__ = [
    "ambiguity_resolver",
    "analyze",
    "burst_demodulator",
    "cfo_corrector",
    "cfo_estimator",
    "channel",
    "channel_estimator",
    "covariance_accumulator",
    "deframer",
    "dvbt_decoder",
    "equaliser",
    "error_rate",
    "estimate_error",
    "framer",
    "lock_light",
    "packet_decoder",
    "packet_encoder",
    "packet_file_sink",
    "probe",
    "receiver",
    "shared_channel",
    "station",
    "station_panel",
    "synchroniser",
    "transmitter",
    "waveform",
    "wifi_decoder",
]
