"""`Pluto`: one ADALM-PLUTO or AD936x board, driven through pyadi-iio."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..arrays import Array
from ..units import format_quantity
from .address import explicit_uri
from .connection import ADC, DAC, PHY, cause, open_context
from .errors import RadioError, RadioLostError
from .settings import MIN_TX_GAIN, RadioSettings, checked_channels, confirm_tuning

ADC_FULL_SCALE = 2048

# The FPGA cores latch a late host in this register, and writing the bit back clears it.
_STATUS_REGISTER = 0x80000088
_LATE_BITS = {ADC: 4, DAC: 1}


class Pluto:
    """A connection to the radio at `pluto:URI` or `URI`. It changes nothing until it is told to.

    One thread may receive while another transmits.
    """

    def __init__(self, name: str) -> None:
        self.uri = explicit_uri(name)
        context = open_context(self.uri)
        import adi

        self._devices = {device: context.find_device(device) for device in (PHY, ADC, DAC)}
        self.model = context.attrs.get("hw_model", "AD936x board")
        self.channels = 2 if self._devices[ADC].find_channel("voltage2") else 1
        # Given a context, pyadi-iio opens none of its own, and so cannot fall back on a search.
        self._sdr: Any = (adi.ad9361 if self.channels == 2 else adi.ad9364)(context)
        self._without_status: set[str] = set()
        self._streaming = False

    def tune_receiver(self, settings: RadioSettings, antennas: int) -> None:
        """Set the frequency, rate, filter and gain of the first `antennas` receive channels."""
        self._sdr.rx_enabled_channels = self._first_channels(antennas)
        self._sdr.rx_buffer_size = settings.buffer_length
        self._power_oscillator(sending=False, on=True)
        self._tune("rx", settings, settings.filter_width(sending=False))
        for channel in range(antennas):
            mode = "slow_attack" if settings.rx_gain is None else "manual"
            with self._talking(f"the gain mode {mode}"):
                setattr(self._sdr, f"gain_control_mode_chan{channel}", mode)
            if settings.rx_gain is not None:
                with self._talking(f"a gain of {settings.rx_gain:g} dB at this frequency"):
                    setattr(self._sdr, f"rx_hardwaregain_chan{channel}", float(settings.rx_gain))

    def tune_transmitter(self, settings: RadioSettings, antennas: int) -> None:
        """Turn the transmitter off, and then tune it."""
        self._sdr.tx_enabled_channels = self._first_channels(antennas)
        self._turn_down()
        self._tune("tx", settings, settings.filter_width(sending=True))

    def confirm(self, settings: RadioSettings, sending: bool) -> None:
        """Raise `RadioError` unless one direction reads back the frequency and the sample rate."""
        with self._talking("to tell its settings"):
            found = self._sdr.tx_lo if sending else self._sdr.rx_lo, self._sdr.sample_rate
        confirm_tuning(self.uri, (settings.frequency, settings.sample_rate), found)

    def power_up(self) -> None:
        """Power the transmit oscillator up, which `silence` switched off."""
        self._power_oscillator(sending=True, on=True)

    def set_tx_gain(self, gain: float, antennas: int) -> None:
        """Power the transmit oscillator up, and set the gain."""
        self.power_up()
        self._set_tx_gain(gain, antennas)

    def _set_tx_gain(self, gain: float, antennas: int) -> None:
        with self._talking(f"a transmit gain of {gain:g} dB"):
            for channel in range(antennas):
                setattr(self._sdr, f"tx_hardwaregain_chan{channel}", float(gain))

    def receive(self) -> Array:
        """Return the next buffer as (antennas, time) complex64, with full scale at 1."""
        with self._talking("to receive"):
            codes = self._sdr.rx()
        self._streaming = True
        return np.array(codes, np.complex64, ndmin=2) * np.float32(1 / ADC_FULL_SCALE)

    def transmit(self, codes: Array) -> None:
        """Send one (antennas, time) buffer of whole numbers within 16 bits."""
        with self._talking("to transmit"):
            self._sdr.tx(codes[0] if len(codes) == 1 else list(codes))
        self._streaming = True

    def overflowed(self) -> bool:
        """Tell whether the radio has dropped received samples since the last call."""
        return self._was_late(ADC)

    def underflowed(self) -> bool:
        """Tell whether the radio has run out of samples to send since the last call."""
        return self._was_late(DAC)

    def stop_receiving(self) -> None:
        """Close the receive stream."""
        self._sdr.rx_destroy_buffer()

    def silence(self) -> None:
        """Turn the transmitter off and stop its samples, on a new connection if this one broke."""
        try:
            self._turn_down()
        except RadioError:
            try:
                Pluto(self.uri)._turn_down()
            except RadioError:
                raise RadioLostError(
                    f"the radio at {self.uri} is gone and could not be silenced; unplug it"
                ) from None
        finally:
            self._sdr.tx_destroy_buffer()

    @contextmanager
    def digital_loopback(self) -> Iterator[None]:
        """Join the transmit samples to the receive samples inside the chip, for a while."""
        with self._talking("digital loopback"):
            self._sdr.loopback = 1
        try:
            yield
        finally:
            with suppress(OSError):
                self._sdr.loopback = 0

    def _turn_down(self) -> None:
        self._set_tx_gain(MIN_TX_GAIN, self.channels)
        with self._talking("to stop its test tones"):
            self._sdr.disable_dds()
        # Even at the least gain, the oscillator leaks a carrier.
        self._power_oscillator(sending=True, on=False)

    def _oscillator(self, sending: bool) -> Any:
        return self._devices[PHY].find_channel(f"altvoltage{int(sending)}", True).attrs

    def _power_oscillator(self, sending: bool, on: bool) -> None:
        if "powerdown" in (oscillator := self._oscillator(sending)):
            with self._talking("to switch its oscillator"):
                oscillator["powerdown"].value = str(int(not on))

    def _first_channels(self, antennas: int) -> list[int]:
        if checked_channels(antennas) > self.channels:
            raise RadioError(
                f"the radio at {self.uri} has one channel, and this needs {antennas}: "
                "use an AD9361 board, or a Pluto in its 2r2t mode"
            )
        return list(range(antennas))

    def _tune(self, side: str, settings: RadioSettings, bandwidth: float) -> None:
        sending = side == "tx"
        with self._talking(f"a sample rate of {format_quantity(settings.sample_rate, 'S/s')}"):
            # Both directions share the clock, and setting it again would upset the other one.
            if abs(self._sdr.sample_rate - settings.sample_rate) > 2:
                self._sdr.sample_rate = round(settings.sample_rate)
            # Another program may have left the FPGA's divide-by-eight filter on.
            core = self._devices[DAC if sending else ADC].find_channel("voltage0", sending)
            rate = core.attrs.get("sampling_frequency")
            if rate is not None and int(rate.value) < settings.sample_rate / 2:
                rate.value = str(self._sdr.sample_rate)
        with self._talking(f"a bandwidth of {format_quantity(bandwidth)}"):
            setattr(self._sdr, f"{side}_rf_bandwidth", round(bandwidth))
        oscillator = self._oscillator(sending)
        with self._talking(f"the frequency {format_quantity(settings.frequency)}", oscillator):
            setattr(self._sdr, f"{side}_lo", round(settings.frequency))
        self.confirm(settings, sending)

    def _was_late(self, device: str) -> bool:
        if device in self._without_status:
            return False
        with self._talking("to give its status"):
            try:
                late = self._devices[device].reg_read(_STATUS_REGISTER) & _LATE_BITS[device]
                if late:
                    self._devices[device].reg_write(_STATUS_REGISTER, late)
                return bool(late)
            except OSError as error:
                # The register is a debugging aid, which not every firmware opens to us.
                if error.errno not in (errno.ENOENT, errno.EACCES, errno.EINVAL, errno.ENOSYS):
                    raise
        self._without_status.add(device)
        return False

    @contextmanager
    def _talking(self, request: str, oscillator: Any = None) -> Iterator[None]:
        """Turn libiio's error numbers into one line that says what the radio would not do."""
        try:
            yield
        except BaseException as error:
            # A traceback would keep libiio's buffer alive, and the garbage collector may then
            # free the context before it, which crashes the process.
            traceback.clear_frames(error.__traceback__)
            if not isinstance(error, OSError):
                raise
            radio = f"the radio at {self.uri}"
            if error.errno in (errno.EINVAL, errno.ERANGE):
                raise RadioError(f"{radio} refuses {request}{_reach(oscillator)}") from None
            if error.errno == errno.EBUSY or not self._streaming:
                raise RadioError(f"cannot use {radio}: {cause(error)}") from None
            raise RadioLostError(f"lost {radio}: {cause(error)}") from None


def _reach(oscillator: Any) -> str:
    """The frequencies that an oscillator offers, as the end of a sentence, if it tells them."""
    try:
        low, _, high = map(float, oscillator["frequency_available"].value.strip("[] ").split())
    except (TypeError, KeyError, ValueError, OSError):
        return ""
    return f"; it tunes from {format_quantity(low)} to {format_quantity(high)}"
