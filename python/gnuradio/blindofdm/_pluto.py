"""A Pluto's receiver and its transmitter, each as one block around gr-iio's."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import gnuradio.blocks as blocks
import gnuradio.gr as gr

from blindofdm import BlindOfdmError, InputError
from blindofdm.arrays import Array
from blindofdm.radios.settings import MIN_TX_GAIN
from blindofdm.radios.sink import DAC_FULL_SCALE, FULL_RANGE
from blindofdm.stages.stage import Output, Stage, Tag

from ._pluto_session import Session
from ._ports import NO_PORTS, Ports
from ._radio_checks import PlutoSetup, checked_radio, watch_stream
from ._radio_controls import PlutoControls
from ._radio_drain import checked_buffer, radio_drain
from ._stage_block import StageBlock
from .outcome import say

_SAMPLES, _I_AND_Q = Ports(1), [True, True]
# Received samples that may wait for a late host: two seconds at the default rate.
_SLACK_SAMPLES = 1 << 22


def _gr_iio() -> Any:
    try:
        import gnuradio.iio as iio
    except ImportError as error:
        raise InputError(f"a Pluto block needs GNU Radio's gr-iio ({error})") from None
    return iio


def _sink_full_scale() -> int:
    """Return the code that gr-iio's sink makes of 1.0. It was 24 dB too low before 3.10.4."""
    parts = gr.major_version(), gr.api_version(), gr.minor_version()
    release = [int(re.sub(r"\D.*", "", part) or 0) for part in parts]
    return 1 << 11 if release < [3, 10, 4] else 1 << 15


class _Passing(Stage):
    def reads(self, key: str) -> bool:
        return False

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        return [Output(items)]


class _stream_watch(StageBlock):
    """Tells a radio that has ended or stalled from a flowgraph that has."""

    def __init__(self) -> None:
        super().__init__(_Passing, _SAMPLES, _SAMPLES)


class _PlutoBlock(gr.hier_block2):
    """A `Member` of its flowgraph's `Session`. `gains` are those of `PlutoSetup`."""

    def __init__(
        self,
        flowgraph: gr.top_block,
        ports: tuple[Ports, Ports],
        uri: str,
        frequency: float,
        sample_rate: float,
        buffer_size: int,
        **gains: float,
    ) -> None:
        self._session = session = Session.of(flowgraph)
        super().__init__(f"blindofdm_{type(self).__name__}", *(one.signature for one in ports))
        self._iio, self._buffer_size = _gr_iio(), checked_buffer(buffer_size)
        self._radio = checked_radio("pluto", uri, frequency, oscillator=False)
        self._setup = PlutoSetup(session.outcome, self._radio, sample_rate, **gains)
        self._sample_rate = round(sample_rate)
        session.members.append(self)

    def _open(self) -> None:
        raise NotImplementedError

    def _change(self, change: Callable[[], None]) -> None:
        try:
            self._session.open()
            change()
        except BlindOfdmError as error:
            say(error)

    def _tune(self, block: Any) -> None:
        block.set_len_tag_key("")
        block.set_frequency(self._radio.frequency)
        block.set_samplerate(self._sample_rate)
        block.set_filter_params("Auto", "", 0, 0)

    def _confirm(self) -> None:
        self._setup.confirm()

    def _begin(self) -> None:
        pass

    def _sending(self) -> bool:
        return False

    def _watch(self) -> None:
        pass


class pluto_source(_PlutoBlock):
    """The samples that the Pluto at `uri` receives, with full scale at 1. `gain` is in dB.

    A setting that the radio refuses ends the program. A `flowgraph` without a window stops when
    the radio is lost, or when the `packet_file_sink` among its attributes has its whole file. Once
    it has started, the program ends with the commands' exit status, whatever `sys.exit` is given.
    """

    def __init__(
        self,
        flowgraph: gr.top_block,
        uri: str,
        frequency: float,
        sample_rate: float = 2e6,
        gain: float = 40.0,
        buffer_size: int = 65536,
    ) -> None:
        settings = uri, frequency, sample_rate, buffer_size
        super().__init__(flowgraph, (NO_PORTS, _SAMPLES), *settings, rx_gain=float(gain))
        self._gain = gain

    @cached_property
    def controls(self) -> PlutoControls:
        """What an aiming panel tunes this radio by."""
        self._session.open()
        return PlutoControls(self._source, self._radio, self._gain)

    def set_frequency(self, frequency: float) -> None:
        """Tune to a frequency in hertz. A refusal is printed on standard error."""
        self._change(lambda: self.controls.set_frequency(frequency))

    def set_gain(self, gain: float) -> None:
        """Set the gain in dB. A refusal is printed on standard error."""
        self._change(lambda: self.controls.set_gain(gain))

    def _open(self) -> None:
        source = self._iio.fmcomms2_source_fc32(self._radio.address, _I_AND_Q, self._buffer_size)
        self._tune(source)
        source.set_gain_mode(0, "manual")
        source.set_gain(0, self._gain)
        for correct in source.set_quadrature, source.set_rfdc, source.set_bbdc:
            correct(True)
        source.set_min_output_buffer(0, _SLACK_SAMPLES)
        self._source, self._stream = source, _stream_watch()
        self.connect(source, self._stream, self)

    def _watch(self) -> None:
        session = self._session
        if not session.has_window:
            watch_stream(session.outcome, self._radio, self._stream, session.progress)


class pluto_sink(_PlutoBlock):
    """Sends samples with the Pluto at `uri`, at the level of the `tx` command. `gain` is in dB.

    The gain goes up when `flowgraph` starts, if the radio has taken every setting. The transmitter
    is silenced when the program ends, with the commands' exit status. With `drain`, silence follows
    a burst or the stream's end, so that the last samples leave the radio. With `full_range`, a
    sample of 1 is all of the converter's range and not half, which suits a transmitter's `level`.
    """

    def __init__(
        self,
        flowgraph: gr.top_block,
        uri: str,
        frequency: float,
        sample_rate: float = 2e6,
        gain: float = -30.0,
        buffer_size: int = 65536,
        drain: bool = True,
        full_range: bool = False,
    ) -> None:
        settings = uri, frequency, sample_rate, buffer_size
        super().__init__(flowgraph, (_SAMPLES, NO_PORTS), *settings, tx_gain=float(gain))
        self._drain = radio_drain(buffer_size) if drain else None
        self._full_scale = DAC_FULL_SCALE * (FULL_RANGE if full_range else 1)

    def set_frequency(self, frequency: float) -> None:
        """Tune in hertz. A refusal is printed, and leaves the least gain until one is accepted."""
        self._change(lambda: self._setup.set_frequency(self._sink, frequency))

    def set_gain(self, gain: float) -> None:
        """Set the gain in dB. A refusal is printed on standard error."""
        self._change(lambda: self._setup.set_gain(self._sink, gain))

    def _open(self) -> None:
        address, size = self._radio.address, self._buffer_size
        self._sink = sink = self._iio.fmcomms2_sink_fc32(address, _I_AND_Q, size, False)
        sink.set_attenuation(0, -MIN_TX_GAIN)
        sink.set_bandwidth(round(self._setup.settings.filter_width(sending=True)))
        self._tune(sink)
        level = blocks.multiply_const_cc(self._full_scale / _sink_full_scale())
        self.connect(self, level, *filter(None, [self._drain]), sink)

    def _begin(self) -> None:
        self._setup.raise_gain(self._sink, self._drain)

    def _sending(self) -> bool:
        return self._drain is not None and not self._drain.sent_through(self._sink)
