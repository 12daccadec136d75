"""A received Wi-Fi frame, and its record in a PCAP file."""

import struct
from dataclasses import dataclass
from typing import Any

from .rates import Rate

_RADIOTAP_LINK, _LONGEST_RECORD = 127, 1 << 17
PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, _LONGEST_RECORD, _RADIOTAP_LINK)
"""What a PCAP file of `WifiFrame.pcap_record`s begins with."""

# Radiotap's fields, by their bit in its header, and their flags.
_TIME, _FLAGS, _RATE, _CHANNEL, _SIGNAL_DB, _NOISE_DB, _MCS, _AGGREGATE = 0, 1, 2, 3, 12, 13, 19, 20
_HAS_CHECK, _FAILED_CHECK = 0x10, 0x40
_OFDM, _2_GHZ, _5_GHZ = 0x40, 0x80, 0x100
_MCS_KNOWN, _SHORT_GUARD = 0x7F, 0x04


@dataclass(frozen=True)
class WifiFrame:
    """The MAC frame's `data` ends with its check sequence, which it may not have `passed`.

    Its transmission began at about `first_sample` of the input, `time` seconds into it. The frames
    of one A-MPDU share those, and are `aggregated`. `cfo` is the carrier's offset in hertz.
    """

    data: bytes
    passed: bool
    rate: Rate
    first_sample: int
    time: float
    snr_db: float
    cfo: float
    aggregated: bool = False

    @property
    def summary(self) -> str:
        """One line about it."""
        text = f"{self.time:.6f} s: {len(self.data)} bytes at {self.rate}, SNR {self.snr_db:.0f} dB"
        return text + ", failed" * (not self.passed)

    def as_dict(self) -> dict[str, Any]:
        """Return all but the data, in plain types."""
        facts = {name: value for name, value in vars(self).items() if name not in ("data", "rate")}
        rate = {"mcs": self.rate.mcs, "short_guard": self.rate.short_guard}
        return {"length": len(self.data), "megabits": self.rate.megabits, **rate, **facts}

    def _radiotap(self, frequency: float | None) -> bytes:
        rate, microseconds = self.rate, round(self.time * 1e6)
        fields: dict[int, tuple[Any, ...]] = {
            _TIME: ("Q", microseconds),
            _FLAGS: ("B", _HAS_CHECK | _FAILED_CHECK * (not self.passed)),
            # Both are against any one level, which here is the noise.
            _SIGNAL_DB: ("B", min(max(round(self.snr_db), 0), 255)),
            _NOISE_DB: ("B", 0),
        }
        if rate.mcs is None:
            fields[_RATE] = "B", round(2 * rate.megabits)
        else:
            fields[_MCS] = "BBB", _MCS_KNOWN, _SHORT_GUARD * rate.short_guard, rate.mcs
        if frequency and 0 < (megahertz := round(frequency / 1e6)) < 1 << 16:
            fields[_CHANNEL] = "HH", megahertz, _OFDM | (_2_GHZ if megahertz < 3000 else _5_GHZ)
        if self.aggregated:
            fields[_AGGREGATE] = "IHH", microseconds % (1 << 32), 0, 0
        body = b""
        for _, (layout, *values) in sorted(fields.items()):
            padding = bytes(-len(body) % struct.calcsize(f"<{layout[0]}"))
            body += padding + struct.pack(f"<{layout}", *values)
        return struct.pack("<BxHI", 0, 8 + len(body), sum(1 << bit for bit in fields)) + body

    def pcap_record(self, frequency: float | None = None) -> bytes:
        """Return it with a radiotap header, which names the channel if its `frequency` is given."""
        packet, time = self._radiotap(frequency) + self.data, divmod(round(self.time * 1e6), 10**6)
        return struct.pack("<IIII", *time, len(packet), len(packet)) + packet
