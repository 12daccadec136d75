"""Changes a running radio's frequency and gain, and reads back what it has made of them."""

from abc import ABC, abstractmethod
from typing import Any

from blindofdm.radios import RadioError, RadioLostError
from blindofdm.radios.connection import PHY, cause, open_context
from blindofdm.radios.settings import confirm_tuning

from ._radio_checks import Radio, set_soapy_frequency


class Controls(ABC):
    """`frequency` and `gain` are the radio's own readings, if it is one that is `read_back`."""

    read_back = True
    gain_range: tuple[float, float]

    def __init__(self, source: Any, radio: Radio) -> None:
        self._source, self._address = source, radio.address
        self.frequency, self.gain = self._read()

    @property
    def assurance(self) -> str:
        """How far those two can be trusted, in words."""
        return "confirmed by the radio" if self.read_back else "not confirmed over USB"

    @abstractmethod
    def _read(self) -> tuple[float, float]: ...

    @abstractmethod
    def _tune(self, frequency: float) -> None: ...

    def set_frequency(self, frequency: float) -> None:
        """Raise `RadioError` if the radio is not there afterward."""
        try:
            self._tune(frequency)
        except (RuntimeError, ValueError) as error:
            raise RadioError(f"the radio at {self._address} refuses it: {error}") from None
        self.frequency, self.gain = self._read()  # the gain's range depends on the band
        confirm_tuning(self._address, (frequency, 1), (self.frequency, 1))

    def set_gain(self, gain: float) -> None:
        """Raise `RadioError` if the radio's gain is another, as when it has coarse steps."""
        try:
            self._amplify(gain)
        except (RuntimeError, ValueError) as error:
            raise RadioError(f"the radio at {self._address} refuses it: {error}") from None
        self.frequency, self.gain = self._read()
        if abs(self.gain - gain) > 0.5:
            raise RadioError(
                f"the radio at {self._address} has no gain of {gain:g} dB, and "
                f"is at {self.gain:g} dB"
            )

    def _amplify(self, gain: float) -> None:
        self._source.set_gain(0, gain)


class SoapyControls(Controls):
    """For a `soapy.source`. Many drivers read back from their own memory, not from the radio."""

    assurance = "accepted by the driver"

    def __init__(self, source: Any, radio: Radio) -> None:
        gains = source.get_gain_range(0)
        self.gain_range = gains.minimum(), gains.maximum()
        super().__init__(source, radio)

    def _read(self) -> tuple[float, float]:
        return self._source.get_frequency(0), self._source.get_gain(0)

    def _tune(self, frequency: float) -> None:
        set_soapy_frequency(self._source, self._address, frequency)


class PlutoControls(Controls):
    """For gr-iio's source, which cannot read. A second connection does, and is never made again.

    USB takes no second one. There the values are those last asked for, starting with `gain`.
    """

    gain_range = (-10.0, 77.0)  # over all bands

    def __init__(self, source: Any, radio: Radio, gain: float = 40.0) -> None:
        self.read_back = not radio.address.startswith("usb:")
        self._context = open_context(radio.address) if self.read_back else None
        self.frequency, self.gain = radio.frequency, gain
        super().__init__(source, radio)

    def _read(self) -> tuple[float, float]:
        if self._context is None:
            return self.frequency, self.gain
        chip = self._context.find_device(PHY)
        try:
            frequency = chip.find_channel("altvoltage0", True).attrs["frequency"].value
            gain = chip.find_channel("voltage0").attrs["hardwaregain"].value
        except OSError as error:
            raise RadioLostError(f"lost the radio at {self._address}: {cause(error)}") from None
        return float(frequency), float(gain.split()[0])

    def _tune(self, frequency: float) -> None:
        self._source.set_frequency(round(frequency))
        if not self.read_back:
            self.frequency = frequency

    def _amplify(self, gain: float) -> None:
        super()._amplify(gain)
        if not self.read_back:
            self.gain = gain
