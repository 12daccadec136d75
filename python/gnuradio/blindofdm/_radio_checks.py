"""Holds gr-iio's and gr-soapy's radios to their settings. Both only warn of a refusal."""

import ctypes
import gc
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from blindofdm import InputError
from blindofdm.checks import real_number
from blindofdm.radios import Pluto, RadioError, RadioLostError, RadioSettings, explicit_uri
from blindofdm.radios.address import soapy_driver
from blindofdm.radios.connection import check_reachable
from blindofdm.radios.settings import MIN_TX_GAIN, confirm_tuning
from blindofdm.units import format_quantity
from blindofdm.waveform.description import one_of

from ._lifetime import running
from ._stage_block import StageBlock
from .outcome import Outcome, say

# Below this rate gr-iio runs the chip so many times as fast, behind the FPGA's filter.
_LEAST_CHIP_RATE, _FPGA_DECIMATION = 520_333, 8

_SILENT_SECONDS = 5.0  # without a sample, after which a receiver counts as lost
_PARTING_SECONDS = 2.0  # for the blocks to hand on what they hold, once the radio is lost

_abort_handlers: list[Any] = []  # C holds only their addresses


class Radio(NamedTuple):
    """`address` is a libiio URI, or a SoapySDR device string whose driver is `driver`."""

    address: str
    frequency: int
    driver: str = ""


def power_up(radio: Radio) -> None:
    # Without pyadi-iio, nothing here can have powered it down.
    with suppress(RadioError, InputError):
        Pluto(radio.address).power_up()
    gc.collect()  # closes the connection, for gr-iio's


def check_radio(kind: str, address: str, frequency: float, *_: Any) -> None:
    """Refuse an address or a frequency that is given and wrong, without a word to the radio."""
    pluto = one_of("kind", kind, ("pluto", "soapy")) == "pluto"
    if address:
        (explicit_uri if pluto else soapy_driver)(address)
    if real_number("frequency", frequency, 0, 1e12) and pluto:
        RadioSettings(frequency)


def checked_radio(kind: str, address: str, frequency: float, oscillator: bool) -> Radio:
    check_radio(kind, address, frequency)
    pluto = kind.strip().lower() == "pluto"
    driver, address = ("", explicit_uri(address)) if pluto else (soapy_driver(address), address)
    if not frequency:
        raise InputError("the radio needs a frequency, such as 915M")
    radio = Radio(address, round(frequency), driver)
    if pluto:
        check_reachable(address)
        if oscillator:
            power_up(radio)
    elif driver == "plutosdr":
        say("SoapySDR's plutosdr driver searches USB and the network; pluto_rx.grc does not")
    return radio


def pluto_settings(
    radio: Radio, sample_rate: float, tx_gain: float | None, rx_gain: float | None
) -> RadioSettings:
    slow = real_number("sample_rate", sample_rate, 65.2e3, 61.44e6) < _LEAST_CHIP_RATE
    rate, width = sample_rate * (_FPGA_DECIMATION if slow else 1), min(max(sample_rate, 2e5), 56e6)
    return RadioSettings(radio.frequency, rate, width, tx_gain or 0, rx_gain)


class PlutoSetup:
    """Tunes a Pluto before gr-iio's blocks open it, so that a refusal ends the program.

    A gain of None leaves that direction alone. The transmitter stays at its least gain until
    `confirm`, and is silenced when `outcome` ends the program.
    """

    def __init__(
        self,
        outcome: Outcome,
        radio: Radio,
        sample_rate: float,
        tx_gain: float | None = None,
        rx_gain: float | None = None,
    ) -> None:
        self._outcome, self._uri, self._sending = outcome, radio.address, tx_gain is not None
        self.settings = pluto_settings(radio, sample_rate, tx_gain, rx_gain)
        self._raised, self._in_tune = False, True
        self._tune()
        gc.collect()  # closes the connection, for gr-iio's
        outcome.has_radio = True
        _survive_abort(outcome, radio)

    def _tune(self) -> None:
        pluto = Pluto(self._uri)
        if self.settings.rx_gain is not None:
            pluto.tune_receiver(self.settings, 1)
        if self._sending:
            pluto.tune_transmitter(self.settings, 1)
            silencing = [sys.executable, "-m", "blindofdm.radios.silencing", self._uri]
            self._outcome.successor = silencing
            for number in signal.SIGTERM, signal.SIGHUP:
                if signal.getsignal(number) is signal.SIG_DFL:
                    signal.signal(number, signal.default_int_handler)
            pluto.power_up()

    def confirm(self, sink: Any = None, drain: Any = None) -> None:
        """Read the settings back after gr-iio has written them too, and raise the `sink`'s gain.

        The exit status is then 1 unless all that went into `drain` was sent.
        """
        if not self._uri.startswith("usb:"):  # which takes no second connection
            pluto = Pluto(self._uri)
            if self.settings.rx_gain is not None:
                pluto.confirm(self.settings, sending=False)
            if self._sending:
                pluto.confirm(self.settings, sending=True)
        if sink is not None and self._sending:
            self.raise_gain(sink, drain)

    def raise_gain(self, sink: Any, drain: Any = None) -> None:
        """Do the second half of `confirm`."""

        def turn_down() -> None:
            self._raised = False
            sink.set_attenuation(0, -MIN_TX_GAIN)
            if drain is not None and not drain.sent_through(sink):
                raise RadioLostError("the transmission ended before all was sent")

        self._outcome.last_steps.insert(0, turn_down)
        self._raised = True
        self.set_gain(sink, self.settings.tx_gain)

    def set_gain(self, sink: Any, gain: float) -> None:
        """Change the transmit gain. It takes hold after `raise_gain`, on a confirmed frequency."""
        self.settings = replace(self.settings, tx_gain=gain)
        if self._raised and self._in_tune:
            sink.set_attenuation(0, -gain)

    def set_frequency(self, sink: Any, frequency: float) -> None:
        """Tune the transmitter at its least gain. After a refusal it stays at that."""
        if self._uri.startswith("usb:"):
            raise RadioError("a transmitter on USB cannot confirm a new frequency: use ip:HOST")
        self.settings, self._in_tune = replace(self.settings, frequency=frequency), False
        sink.set_attenuation(0, -MIN_TX_GAIN)
        sink.set_frequency(round(frequency))
        Pluto(self._uri).confirm(self.settings, sending=True)
        self._in_tune = True
        self.set_gain(sink, self.settings.tx_gain)


def set_soapy_frequency(source: Any, address: str, frequency: float) -> None:
    """Tune within the driver's range. Some, as the HackRF's, read back whatever was asked for."""
    spans = [(one.minimum(), one.maximum()) for one in source.get_frequency_range(0)]
    # An RTL-SDR that samples directly goes round the tuner whose range it states.
    if re.search(r"\bdirect_samp\s*=\s*[12]", address):
        spans = []
    if spans and not any(low <= frequency <= high for low, high in spans):
        ranges = (f"{format_quantity(low)} to {format_quantity(high)}" for low, high in spans)
        raise RadioError(
            f"the radio at {address} refuses the frequency {format_quantity(frequency)}; "
            f"it tunes from {' and from '.join(ranges)}"
        )
    source.set_frequency(0, frequency)


def tune_soapy(source: Any, radio: Radio, sample_rate: float, gain: float, antenna: str) -> None:
    """Tune a `soapy.source` and read it back. Its IQ balance and DC offset stay the driver's."""
    source.set_sample_rate(0, sample_rate)
    if spans := source.get_bandwidth_range(0):
        passing = [max(one.minimum(), sample_rate) for one in spans if one.maximum() >= sample_rate]
        source.set_bandwidth(0, min(passing, default=max(one.maximum() for one in spans)))
    if antenna:
        source.set_antenna(0, antenna)
    set_soapy_frequency(source, radio.address, radio.frequency)
    found = source.get_frequency(0), source.get_sample_rate(0)
    confirm_tuning(radio.address, (radio.frequency, sample_rate), found)
    gains = source.get_gain_range(0)
    if gains.maximum() > gains.minimum():
        source.set_gain_mode(0, False)
        source.set_gain(0, real_number("the gain in dB", gain, gains.minimum(), gains.maximum()))


def watch_stream(
    outcome: Outcome, radio: Radio, first: StageBlock, status: Callable[[], int]
) -> None:
    """Exit when `status` is no longer 1, or the radio gives `first` no more samples."""
    outcome.has_radio, worker = True, first._worker

    def check_stream() -> None:
        if worker.exhausted and status():
            raise RadioLostError(f"lost the radio at {radio.address}")

    def watch() -> None:
        while status() == 1:
            waiting = running(worker) and not worker.exhausted
            if waiting and worker.starved_seconds > _SILENT_SECONDS:
                say(f"lost the radio at {radio.address}: it gives no samples")
                outcome.exit()
            time.sleep(0.05)
        outcome.flowgraph.stop()

    outcome.last_steps.append(check_stream)
    threading.Thread(target=watch, daemon=True).start()


def _survive_abort(outcome: Outcome, radio: Radio) -> None:
    """A thread of gr-iio aborts the program when the radio stops answering. Hold it there."""

    @ctypes.CFUNCTYPE(None, ctypes.c_int)
    def on_abort(_: int) -> None:
        say(f"gr-iio gave up on the radio at {radio.address}")
        time.sleep(_PARTING_SECONDS)
        outcome.exit(complete=False)

    # Python's own handlers run too late: `abort` ends the process as soon as the C one returns.
    if os.name == "posix":
        _abort_handlers.append(on_abort)
        ctypes.CDLL(None).signal(signal.SIGABRT, on_abort)
