"""The radio's settings, with the rules by which the AD936x driver refuses a value."""

import errno
import re
from collections.abc import Sequence
from typing import NoReturn

from .description import ADC, DAC, DEBUG_ATTRIBUTES, DEVICE_ATTRIBUTES, PHY, channels

STATUS_REGISTER = 0x80000088

_RANGES = {
    r".*_LO_frequency": (325e6, 3.8e9),
    r"in_voltage_rf_bandwidth": (200e3, 56e6),
    r"out_voltage_rf_bandwidth": (200e3, 40e6),
    r"in_voltage\d_hardwaregain": (-3, 71),
    r"out_voltage\d_hardwaregain": (-89.75, 0),
}
_RATES = ("in_voltage_sampling_frequency", "out_voltage_sampling_frequency")


def refuse(number: int) -> NoReturn:
    raise OSError(number, errno.errorcode[number])


class Attributes:
    """Values by device and file name. `written` lists every (file name, value) accepted."""

    def __init__(self, antennas: int) -> None:
        self.channels = channels(antennas)
        self.written: list[tuple[str, str]] = []
        self.status = {ADC: 0, DAC: 0}
        self.has_status_register = True
        self._values: dict[tuple[str, str], str] = {}
        self._files: dict[tuple[str, ...], str] = {}
        self._register = {ADC: 0, DAC: 0}
        for channel in self.channels:
            direction = "OUTPUT" if channel.output else "INPUT"
            for name, value in {**channel.own, **channel.shared}.items():
                self._add(
                    (channel.device, direction, channel.id, name), channel.filename(name), value
                )
        for kind, table in (((), DEVICE_ATTRIBUTES), (("DEBUG",), DEBUG_ATTRIBUTES)):
            for device, values in table.items():
                for name, value in values.items():
                    self._add((device, *kind, name), name, value)

    def _add(self, path: tuple[str, ...], file: str, value: str) -> None:
        self._files[path] = file
        self._values[path[0], file] = value

    def text(self, file: str, device: str = PHY) -> str:
        return self._values[device, file]

    def number(self, file: str, device: str = PHY) -> float:
        return float(self.text(file, device))

    def set(self, file: str, value: object, device: str = PHY) -> None:
        """Change a value as another program might have, with no check."""
        self._values[device, file] = str(value)

    @property
    def sample_rate(self) -> int:
        return int(self.number(_RATES[0]))

    def read(self, path: Sequence[str]) -> str:
        file, device = self._file(path), path[0]
        rate = self.sample_rate
        if file == "tx_path_rates":
            stages = zip(("BBPLL", "DAC", "T2", "T1", "TF", "TXSAMP"), (32, 16, 8, 4, 4, 1))
            return " ".join(f"{stage}:{rate * factor}" for stage, factor in stages)
        if file.endswith("sampling_frequency_available"):
            return f"{rate} {rate // 8} "
        if file == "direct_reg_access":
            return hex(self.status[device] if self._register[device] == STATUS_REGISTER else 0)
        if file.endswith("hardwaregain"):
            return f"{self.number(file):.6f} dB"
        return self.text(file, device)

    def write(self, path: Sequence[str], value: str) -> None:
        file, device = self._file(path), path[0]
        if file == "direct_reg_access":
            self._register[device], *bits = (int(word, 0) for word in value.split())
            if bits and self._register[device] == STATUS_REGISTER:
                self.status[device] &= ~bits[0]
            return
        for pattern, (least, most) in _RANGES.items():
            if re.fullmatch(pattern, file) and not least <= float(value) <= most:
                refuse(errno.EINVAL)
        if device == PHY and file in _RATES:
            self._set_clock(value)
        self.set(file, value, device)
        self.written.append((file, value))

    def _set_clock(self, value: str) -> None:
        # The lowest rates exist only behind the FIR filter's decimation.
        least = 520_833 if self.number("in_out_voltage_filter_fir_en") else 2_083_333
        if not least <= int(value) <= 61_440_000:
            refuse(errno.EINVAL)
        for key in self._values:
            if key[1] in _RATES:
                self._values[key] = value

    def _file(self, path: Sequence[str]) -> str:
        file = self._files.get(tuple(path))
        if file is None or (file == "direct_reg_access" and not self.has_status_register):
            refuse(errno.ENOENT)
        return file
