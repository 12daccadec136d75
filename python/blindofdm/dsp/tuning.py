"""Between a waveform's own rate and centre, and those of a radio or a recording."""

import sys
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, zero_non_finite
from ..checks import real_number
from ..errors import InputError
from ..units import format_quantity
from ..waveform import Waveform
from ..waveform.framing import rotation
from .resampler import Resampler

_MOST_RATIO = 1000  # the filter then has 32,000 taps


@dataclass(frozen=True)
class Tuning:
    """A waveform that runs at `link_rate`, `tune` hertz above the centre of a `sample_rate` stream.

    With no `link_rate`, the waveform runs at the stream's rate.
    """

    sample_rate: float | None = None
    link_rate: float | None = None
    tune: float = 0.0

    def __post_init__(self) -> None:
        for name in ("sample_rate", "link_rate"):
            if getattr(self, name) is not None:
                real_number(name, getattr(self, name), 1e-3, 1e12)
        real_number("tune", self.tune, -sys.float_info.max, sys.float_info.max)
        if self.sample_rate is None and (self.link_rate or self.tune):
            raise InputError("a link rate or a tuning needs the sample rate too: give that")
        if not 1 / _MOST_RATIO <= self.ratio <= _MOST_RATIO:
            raise InputError(
                f"the sample rate and the link rate must be within {_MOST_RATIO} times each other"
            )
        if abs(self.cycles) > 0.5:
            raise InputError(self._outside("the tuning"))

    def _outside(self, what: str) -> str:
        rate = self.sample_rate or 0
        return (
            f"{what} lies outside the ±{format_quantity(rate / 2)} that a sample rate of "
            f"{format_quantity(rate, 'S/s')} holds: raise that rate, or tune nearer to the centre"
        )

    @property
    def ratio(self) -> float:
        """The stream's samples for each of the waveform's."""
        return self.sample_rate / self.link_rate if self.sample_rate and self.link_rate else 1.0

    @property
    def cycles(self) -> float:
        """The waveform's centre, in cycles for each of the stream's samples."""
        return self.tune / self.sample_rate if self.sample_rate else 0.0

    def check_fits(self, waveform: Waveform) -> None:
        """Refuse a tuning at which the stream cannot hold all of the waveform's carriers."""
        edges = waveform.used_carriers[[0, -1]] / waveform.fft_size / self.ratio + self.cycles
        if np.abs(edges).max() > 0.5:
            raise InputError(self._outside("part of the signal"))


class Tuner:
    """Takes a stream's (antennas, time) samples to the waveform's, or with `transmit` the reverse.

    Where the two agree, samples pass as they are. The output does not depend on the cut into calls.
    A `mirrored` one takes the centre on the opposite side.
    """

    def __init__(
        self, tuning: Tuning, antennas: int, transmit: bool = False, mirrored: bool = False
    ) -> None:
        self._transmit, self._antennas = transmit, antennas
        self._sign, self._mixed = 1 if transmit != mirrored else -1, 0
        self.retune(tuning)
        step = 1 / tuning.ratio if transmit else tuning.ratio
        self._resampler = Resampler(step, antennas) if step != 1 else None

    def retune(self, tuning: Tuning) -> None:
        """Take another centre, at the same rates."""
        self.tuning, self._cycles = tuning, self._sign * tuning.cycles

    def _mix(self, samples: Array) -> Array:
        if not self._cycles:
            return samples
        first, self._mixed = self._mixed, self._mixed + samples.shape[1]
        with np.errstate(all="ignore"):
            return samples * rotation(self._cycles, first, samples.shape[1], np.complex64)

    def process(self, samples: Array) -> Array:
        if self._resampler is None:
            return self._mix(samples)
        if self._transmit:
            return self._mix(self._resampler.process(samples))
        # The filter would spread one such sample over many.
        finite = samples if np.isfinite(samples).all() else zero_non_finite(samples)
        return self._resampler.process(self._mix(finite))

    def flush(self) -> Array:
        """Return what the filter still holds. More may come after."""
        if self._resampler is None:
            return np.empty((self._antennas, 0), np.complex64)
        rest = self._resampler.flush()
        return self._mix(rest) if self._transmit else rest
