"""`Faults`: what a real radio does to a signal. The default is a perfect radio."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..checks import real_number
from ..errors import InputError
from ..waveform.description import whole_number
from .profiles import MAX_TAPS

MAX_SILENCE = 10_000_000
_LAST_SAMPLE = 1 << 62

_REAL_RANGES = {
    "clock_ppm": (-10_000, 10_000),
    "dc_spur_db": (-200, 100),
    "iq_imbalance": (0, 1),
    "phase_noise": (0, 3),
    "cfo_drift": (-1000, 1000),
    "clip_db": (-100, 100),
    "gain_step_db": (-100, 100),
    "echo_db": (-100, 100),
    "settling_gain_db": (-100, 100),
    "settling_power_db": (-100, 100),
    "settling_cfo": (-1000, 1000),
    "cfo_step": (-1000, 1000),
    "phase_step": (-7, 7),
    "impulse_db": (-100, 100),
    "tone_db": (-100, 100),
    "tone_sweep": (-10_000, 10_000),
}
_WHOLE_RANGES = {
    "bits": (1, 24),
    "gain_step_at": (0, _LAST_SAMPLE),
    "skip": (0, _LAST_SAMPLE),
    "burst_length": (0, _LAST_SAMPLE),
    "silence": (0, MAX_SILENCE),
    "echo_delay": (1, MAX_TAPS // 2),
    "settling_time": (1, MAX_SILENCE),
    "carrier_step_at": (0, _LAST_SAMPLE),
    "impulse_interval": (1, _LAST_SAMPLE),
    "impulse_length": (1, MAX_SILENCE),
    "tone_hop": (0, _LAST_SAMPLE),
    "q_delay": (-100, 100),
    "lose_every": (0, _LAST_SAMPLE),
    "repeat_every": (0, _LAST_SAMPLE),
}
_OPTIONAL = ("dc_spur_db", "clip_db", "bits", "echo_db", "impulse_db", "tone_db")


def _runs(name: str, runs: Any) -> tuple[tuple[int, int], ...]:
    try:
        pairs = [(start, length) for start, length in runs]
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of (start, length) pairs, not {runs!r}") from None
    return tuple(
        (
            whole_number(f"a start in {name}", start, 0, _LAST_SAMPLE),
            whole_number(f"a length in {name}", length, 1, _LAST_SAMPLE),
        )
        for start, length in pairs
    )


@dataclass(frozen=True)
class Faults:
    """Positions count received samples from the first, those that are later dropped included."""

    clock_ppm: float = 0.0  # positive: the receiver's clock is fast, and takes more samples
    dc_spur_db: float | None = None  # against the signal's power, so -6 is below it
    iq_imbalance: float = 0.0  # the amplitude of the mirror image against the signal's
    phase_noise: float = 0.0  # the step of a random walk, in radians a sample
    cfo_drift: float = 0.0  # carrier spacings per million samples
    clip_db: float | None = None  # the largest power against the mean power
    bits: int | None = None  # of I and of Q
    gain_step_db: float = 0.0
    gain_step_at: int = 100_000
    drops: Sequence[tuple[int, int]] = ()  # (start, length) of samples that never arrive
    non_finite: Sequence[tuple[int, int]] = ()  # (start, length) of NaN and infinite samples
    skip: int = 0  # samples missed before the receiver starts
    burst_length: int = 0  # the transmitter pauses after every so many of its samples,
    silence: int = 0  # for this many
    echo_db: float | None = None  # a copy of every path, at this level and a random phase,
    echo_delay: int = 12  # so many samples later
    settling_gain_db: float = 0.0  # the receiver's excess gain until a burst starts
    settling_power_db: float = 0.0  # the sender's excess power as it starts,
    settling_cfo: float = 0.0  # and its excess offset, in spacings
    settling_time: int = 400  # samples in which these three fall by a factor of e
    cfo_step: float = 0.0  # spacings
    phase_step: float = 0.0  # radians
    carrier_step_at: int = 100_000
    impulse_db: float | None = None  # the power of noise impulses against the signal's
    impulse_interval: int = 2000  # the mean; they come at random
    impulse_length: int = 10
    tone_db: float | None = None  # a tone at a random frequency, against the signal's power
    tone_hop: int = 0  # samples after which it takes another
    tone_sweep: float = 0.0  # carrier spacings per million samples
    q_delay: int = 0  # samples by which Q is late; negative if I is
    lose_every: int = 0  # the last of every so many samples is lost,
    repeat_every: int = 0  # or comes twice

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            name: _runs(name, getattr(self, name)) for name in ("drops", "non_finite")
        }
        checks: Any = ((real_number, _REAL_RANGES), (whole_number, _WHOLE_RANGES))
        for check, ranges in checks:
            for name, limits in ranges.items():
                if getattr(self, name) is not None or name not in _OPTIONAL:
                    checked[name] = check(name, getattr(self, name), *limits)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if bool(self.burst_length) != bool(self.silence):
            raise InputError("burst_length and silence go together: give both or neither")
