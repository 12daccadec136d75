"""`ChannelSettings`: everything that a simulated channel is made from."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import MAX_ANTENNAS
from ..checks import real_number
from ..errors import InputError
from ..waveform.description import MAX_FFT_SIZE, one_of, whole_number
from .faults import MAX_SILENCE, Faults
from .profiles import CHANNELS, MAX_TAPS
from .static import as_taps

LARGEST_DRAWN_CFO = 4.0
_LONGEST_DRAWN_DELAY = 4000


def draw_start(rng: np.random.Generator) -> dict[str, Any]:
    """Return a random offset and delay, as fields of `ChannelSettings`."""
    return {
        "cfo": rng.uniform(-LARGEST_DRAWN_CFO, LARGEST_DRAWN_CFO),
        "delay": rng.integers(_LONGEST_DRAWN_DELAY),
    }


def _name_or_taps(channel: Any) -> Any:
    if isinstance(channel, str):
        return one_of("channel", channel, CHANNELS)
    taps = as_taps(channel)
    if len(taps) > MAX_TAPS:
        raise InputError(f"the channel has {len(taps)} taps, and the limit is {MAX_TAPS}")
    if not taps.any():
        raise InputError("the channel taps are all zero")
    # Tuples keep the settings frozen, comparable and hashable.
    if taps.shape[1:] == (1, 1):
        return tuple(taps.ravel().tolist())
    return tuple(tuple(map(tuple, tap)) for tap in taps.tolist())


@dataclass(frozen=True)
class ChannelSettings:
    """`channel` is a name in `CHANNELS`, or taps shaped (taps,) or (taps, receivers, transmitters).

    `snr_db` is the received signal power over the noise power in the whole band, and may be
    infinite. `cfo` is in carrier spacings, and `doppler`, the largest Doppler shift, in hertz.
    `delay` samples of noise come before the signal.
    """

    channel: Any = "rayleigh"
    snr_db: float = 20.0
    cfo: float = 0.0
    doppler: float = 0.0
    sample_rate: float = 1e6
    receivers: int = 1
    delay: int = 0
    faults: Faults = Faults()
    seed: int = 0

    def __post_init__(self) -> None:
        if not isinstance(self.faults, Faults):
            raise InputError(f"faults must be a Faults object, not {self.faults!r}")
        rate = real_number("sample_rate", self.sample_rate, 1e-3, 1e12)
        checked = {
            "channel": _name_or_taps(self.channel),
            "snr_db": real_number("snr_db", self.snr_db, -200, math.inf),
            "cfo": real_number("cfo", self.cfo, -MAX_FFT_SIZE, MAX_FFT_SIZE),
            "doppler": real_number("doppler", self.doppler, 0, rate / 2),
            "sample_rate": rate,
            "receivers": whole_number("receivers", self.receivers, 1, MAX_ANTENNAS),
            "delay": whole_number("delay", self.delay, 0, MAX_SILENCE),
            "seed": whole_number("seed", self.seed, 0, (1 << 64) - 1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def replace(self, **changes: Any) -> "ChannelSettings":
        """Return a validated copy with some fields changed."""
        return dataclasses.replace(self, **changes)
