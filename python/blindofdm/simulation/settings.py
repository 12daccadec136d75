"""`ChannelSettings`: everything that a simulated channel is made from."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import MAX_ANTENNAS
from ..checks import real_number
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.cellular import cellular_rate
from ..waveform.description import MAX_FFT_SIZE, one_of, whole_number
from .faults import MAX_SILENCE, Faults
from .profiles import CHANNELS, MAX_TAPS, RayleighProfile
from .static import as_taps

LARGEST_DRAWN_CFO = 4.0
_LONGEST_DRAWN_DELAY = 4000
_LONGEST_SPREAD = 1e-3  # seconds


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

    `delay_spread` is the RMS one of a TDL channel, in seconds: by default 300e-9. The correlations,
    from 0 to 1, are those of the two outer antennas at each end of a random channel.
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
    delay_spread: float | None = None
    receive_correlation: float = 0.0
    transmit_correlation: float = 0.0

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
        for name in "receive_correlation", "transmit_correlation":
            checked[name] = real_number(name, getattr(self, name), 0, 1)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._check_profile()

    def _check_profile(self) -> None:
        profile = CHANNELS.get(self.channel)
        if self.delay_spread is not None:
            if real_number("delay_spread", self.delay_spread, 0, math.inf) > _LONGEST_SPREAD:
                raise InputError(f"delay_spread must be in seconds, at most {_LONGEST_SPREAD:g}")
            if not (isinstance(profile, RayleighProfile) and profile.scalable):
                raise InputError("delay_spread needs one of the channels tdl-a to tdl-e")
        correlated = self.receive_correlation or self.transmit_correlation
        if correlated and not isinstance(profile, RayleighProfile):
            raise InputError("a correlation of the antennas needs a random channel, not fixed taps")

    def replace(self, **changes: Any) -> "ChannelSettings":
        """Return a validated copy with some fields changed."""
        return dataclasses.replace(self, **changes)


def settings_for(waveform: Waveform, **given: Any) -> ChannelSettings:
    """Return the `given` settings, by default with the fewest receivers and a numerology's rate."""
    # With a prefix, blind separation of several transmitters needs an antenna to spare.
    receivers = waveform.transmitters + (waveform.transmitters > 1 and waveform.guard == "cp")
    if isinstance(taps := given.get("channel"), np.ndarray) and taps.ndim == 3:
        receivers = taps.shape[1]
    rate = cellular_rate(waveform.fft_size, tuple(waveform.guard_pattern))
    given.setdefault("sample_rate", rate or ChannelSettings.sample_rate)
    given.setdefault("receivers", receivers)
    return ChannelSettings(**given)
