"""`Analysis`: what was found in a recording."""

from dataclasses import dataclass, field
from typing import Any

from ..arrays import Array
from ..waveform import Waveform


@dataclass(frozen=True)
class Traces:
    """The curves behind an analysis, for its plot. Those after `envelope` exist only for OFDM.

    `carrier_powers` is in dB over the noise, for signed carriers ascending.
    """

    spectrum: Array
    envelope: Array
    lag_profile: Array
    guard_profile: Array | None = None
    carrier_powers: Array | None = None


@dataclass(frozen=True)
class Analysis:
    """The fields are described in docs/analyze.md. Those that do not apply are None.

    Lengths are in samples and offsets in carrier spacings. `waveform` exists where the framing is
    regular, and otherwise `reason` says why not, or why this is not OFDM.
    """

    is_ofdm: bool
    reason: str | None
    sample_rate: float | None
    first_sample: int
    samples: int
    fft_size: int | None = None
    guard: str | None = None
    guard_length: int | None = None
    body_length: float | None = None
    block_length: float | None = None
    carriers: tuple[int, ...] | None = None
    pilot_carriers: tuple[int, ...] | None = None
    precoder: str | None = None
    modulation: str | None = None
    transmitters: int | None = None
    cfo: float | None = None
    cfo_fraction: float | None = None
    snr_db: float | None = None
    carrier_snr_db: float | None = None
    regular: bool | None = None
    blocks: int | None = None
    evidence: float | None = None
    waveform: Waveform | None = None
    traces: Traces | None = field(default=None, repr=False, compare=False)
    gap_length: int | None = None

    def _in_hertz(self, cycles: float | None, samples: float | None) -> float | None:
        if self.sample_rate is None or cycles is None or samples is None:
            return None
        return self.sample_rate * cycles / samples

    @property
    def subcarrier_spacing_hz(self) -> float | None:
        """The carriers' spacing. Like every figure in hertz, it is None with no sample rate."""
        return self._in_hertz(1, self.body_length)

    @property
    def symbol_rate_hz(self) -> float | None:
        """Blocks a second."""
        return self._in_hertz(1, self.block_length)

    @property
    def cfo_hz(self) -> float | None:
        """The centre's offset."""
        return self._in_hertz(self.cfo, self.body_length)

    @property
    def bandwidth_hz(self) -> float | None:
        """The width of the occupied band."""
        span = self.carriers[-1] - self.carriers[0] + 1 if self.carriers else None
        return self._in_hertz(span, self.body_length)

    @property
    def occupied_carriers(self) -> int | None:
        """The number of `carriers`."""
        return None if self.carriers is None else len(self.carriers)

    def as_dict(self) -> dict[str, Any]:
        """Return every figure as plain numbers, strings and lists. The keys are always the same."""
        stored = [name for name in vars(self) if name not in ("waveform", "traces")]
        derived = [name for name, item in vars(Analysis).items() if isinstance(item, property)]
        values = {name: getattr(self, name) for name in stored + derived}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
