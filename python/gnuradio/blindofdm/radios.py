"""What a flowgraph needs around gr-iio's and gr-soapy's blocks."""

import sys
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from blindofdm import BlindOfdmError, InputError
from blindofdm.arrays import MAX_ANTENNAS, Array
from blindofdm.radios import RadioSettings, explicit_uri
from blindofdm.radios.address import soapy_driver
from blindofdm.radios.connection import check_reachable
from blindofdm.radios.sink import DRAIN_BUFFERS
from blindofdm.stages.stage import Output, Stage, Tag
from blindofdm.waveform.description import one_of, whole_number

from ._ports import Ports
from ._stage_block import StageBlock

# A thread of gr-iio's source looks once a second for the stream to start. If it misses the whole
# run, it looks for ever, and the program cannot exit.
_SHORTEST_RUN_SECONDS = 1.5


class Radio(NamedTuple):
    """`address` is a libiio URI, or a SoapySDR device string whose driver is `driver`."""

    address: str
    frequency: int
    driver: str = ""


def _checked(kind: str, address: str, frequency: float) -> Radio:
    pluto = one_of("kind", kind, ("pluto", "soapy")) == "pluto"
    driver, address = ("", explicit_uri(address)) if pluto else (soapy_driver(address), address)
    if not 0 < frequency < 1e12:
        raise InputError("the radio needs a frequency, such as 915M")
    if pluto:
        RadioSettings(frequency)
        check_reachable(address)
    return Radio(address, round(frequency), driver)


def require_radio(kind: str, address: str, frequency: float) -> Radio:
    """End the program with one line unless a "pluto" or "soapy" radio is fully named.

    Given an empty address, gr-iio and gr-soapy would search, and take any radio that they found.
    """
    try:
        return _checked(kind, address, frequency)
    except BlindOfdmError as error:
        print(f"blindofdm: {error}", file=sys.stderr)
        raise SystemExit(error.exit_status) from None


def stop_when_complete(flowgraph: Any, sink: Any) -> None:
    """Stop a running flowgraph once its `packet_file_sink` has the whole file."""

    def watch() -> None:
        time.sleep(_SHORTEST_RUN_SECONDS)
        while not sink.complete():
            time.sleep(0.05)
        flowgraph.stop()

    threading.Thread(target=watch, daemon=True).start()


class _Draining(Stage):
    def __init__(self, silence: Array) -> None:
        self._silence = silence
        self._added = 0

    def reads(self, key: str) -> bool:
        return False

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        # A burst ends in silence. Any other pause is a stall, which must not become a gap.
        self.can_pause = not items[:, -1].any()
        return [Output(items)]

    def pause(self) -> list[Output]:
        self.can_pause = False
        self._added += self._silence.shape[1]
        return [Output(self._silence)]

    def finish(self) -> list[Output]:
        return [Output(self._silence)]

    def place(self, offset: int) -> int:
        return offset + self._added


class radio_drain(StageBlock):
    """Passes samples on, and adds the silence that pushes their end out of a radio's buffers.

    gr-iio's sink sends only whole buffers, and the radio discards those it holds when it stops.
    """

    def __init__(self, buffer_size: int = 32768, antennas: int = 1) -> None:
        length = (DRAIN_BUFFERS + 1) * whole_number("buffer_size", buffer_size, 1, 1 << 22)
        ports = Ports(whole_number("antennas", antennas, 1, MAX_ANTENNAS))
        super().__init__(
            lambda: _Draining(np.zeros((antennas, length), np.complex64)), ports, ports
        )
