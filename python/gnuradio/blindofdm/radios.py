"""The Pluto blocks, and what a flowgraph needs around gr-iio's and gr-soapy's own."""

import threading
import time
from typing import Any

from ._pluto import pluto_sink, pluto_source
from ._radio_checks import PlutoSetup, Radio, checked_radio, tune_soapy, watch_stream
from ._radio_drain import radio_drain
from ._refusal import refusing
from ._stage_block import StageBlock
from .outcome import Outcome

__all__ = [
    "PlutoSetup",
    "Radio",
    "pluto_sink",
    "pluto_source",
    "radio_drain",
    "require_radio",
    "stop_when_complete",
    "tune_soapy",
    "watch_link",
    "watch_receiver",
]

# A thread of gr-iio's source looks once a second for the stream to start. If it misses the whole
# run, it looks for ever, and the program cannot exit.
_SHORTEST_RUN_SECONDS = 1.5


def require_radio(kind: str, address: str, frequency: float, oscillator: bool = True) -> Radio:
    """End the program with one line unless a "pluto" or "soapy" radio is fully named.

    Given an empty address, gr-iio and gr-soapy would search, and take any radio that they found.
    `oscillator` powers a silenced Pluto's transmit oscillator up, which gr-iio never does.
    """
    with refusing():
        return checked_radio(kind, address, frequency, oscillator)


def stop_when_complete(flowgraph: Any, sink: Any) -> None:
    """Stop a running flowgraph once its `packet_file_sink` has the whole file, or has failed."""

    def watch() -> None:
        time.sleep(_SHORTEST_RUN_SECONDS)
        while sink.exit_status() == 1:
            time.sleep(0.05)
        flowgraph.stop()

    threading.Thread(target=watch, daemon=True).start()


def watch_receiver(outcome: Outcome, radio: Radio, first: StageBlock, sink: Any) -> None:
    """Exit when the file `sink` is whole or fails, or the radio gives `first` no more samples."""
    watch_stream(outcome, radio, first, sink.exit_status)


def watch_link(outcome: Outcome, radio: Radio, receiver: StageBlock) -> None:
    """Exit when the radio gives `receiver` no more samples. A link has no other end."""
    watch_stream(outcome, radio, receiver, lambda: 1)
