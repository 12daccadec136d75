"""`Blocks`: what an attempt works on."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from ..arrays import Array
from ..compiled import compiled
from ..dsp.hold import SampleHold
from ..sync.clock import drift_rotation
from ..sync.spur import find_spur
from ..sync.timing import Timing, find_timing
from ..waveform import Waveform
from ..waveform.framing import block_bodies, noise_folding, shift_frequency

# Of the noise: the leakage between carriers that a transform at a nearby offset may leave.
_LEAKAGE = 0.05


@compiled
def _normalised(samples: Array, start: int, length: int, spur: Array, scale: float) -> Array:
    aligned = np.zeros((len(samples), length), np.complex64)
    for j in range(len(samples)):
        present, out = samples[j, max(start, 0) : start + length], aligned[j, max(-start, 0) :]
        constant, gain = np.complex64(spur[j]), np.float32(scale)
        for n in range(len(present)):
            out[n] = (present[n] - constant) * gain
    return aligned


@compiled
def _picked(bins: Array, carriers: Array, whole: int, first: float, step: float) -> Array:
    """Return the `carriers`, so many `whole` bins up, without a phase that grows by a `step`."""
    picked, places = (
        np.empty((*bins.shape[:2], len(carriers)), np.complex64),
        (carriers + whole) % bins.shape[2],
    )
    for block in range(len(bins)):
        phasor = np.complex64(np.exp(-1j * (first + step * block)) / math.sqrt(bins.shape[2]))
        for j in range(bins.shape[1]):
            for index, place in enumerate(places):
                picked[block, j, index] = bins[block, j, np.uint64(place)] * phasor
    return picked


@dataclass
class Blocks:
    """The whole blocks from stream index `start` on, without the `spur` and times `scale`.

    The (J, time) `samples` then have unit power. `timing` is what their guards showed.
    """

    samples: Array
    start: int
    spur: Array
    scale: float
    timing: Timing
    waveform: Waveform
    count: int = field(init=False)
    noise_variance: float = field(init=False)
    """That of one carrier."""
    _bins: tuple[float, Array] | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        timing, waveform = self.timing, self.waveform
        self.count = self.samples.shape[1] // waveform.block_length
        self.noise_variance = timing.noise_variance / timing.power * noise_folding(waveform)

    @classmethod
    def cut(
        cls,
        samples: Array,
        waveform: Waveform,
        timing: Timing,
        origin: int = 0,
        spur: Array | None = None,
    ) -> "Blocks":
        """Cut (J, time) samples at their `timing`. `origin` is the stream index of sample 0.

        A `spur` may be known from more samples than these.
        """
        period, start = waveform.block_length, timing.start
        single = np.ascontiguousarray(samples, np.complex64)
        spur = find_spur(single, period, timing.power) if spur is None else spur
        scale = 1 / math.sqrt(timing.power)
        # A block counts if no more than half a guard of it is missing.
        length = (samples.shape[1] - start + waveform.guard_length // 2) // period * period
        aligned = _normalised(single, start, length, spur, scale)
        return cls(aligned, origin + start, spur, scale, timing, waveform)

    @property
    def median_delay(self) -> float:
        return self.timing.median_delay

    def part(self, first: int, count: int) -> "Blocks":
        period = self.waveform.block_length
        first = max(min(first, self.count - count), 0) * period
        samples = np.ascontiguousarray(self.samples[:, first : first + count * period])
        return Blocks(
            samples, self.start + first, self.spur, self.scale, self.timing, self.waveform
        )

    def around(self, source: SampleHold, first: int, count: int) -> "Blocks":
        """Return blocks at the same cut and scale, which may lie before or after these."""
        period = self.waveform.block_length
        start, length = self.start + first * period, count * period
        samples = _normalised(source.read(start, start + length), 0, length, self.spur, self.scale)
        return Blocks(samples, start, self.spur, self.scale, self.timing, self.waveform)

    def retimed(self) -> "Blocks":
        """Return them with the offset, the noise and the level that their own guards show."""
        own = find_timing(self.samples, self.waveform)
        timing = replace(own, median_delay=self.median_delay, skew=self.timing.skew)
        samples, scale = self.samples * np.float32(own.power**-0.5), self.scale * own.power**-0.5
        return Blocks(samples, self.start, self.spur, scale, timing, self.waveform)

    def without(self, offset: float) -> Array:
        """Return the samples without an offset of so many spacings."""
        return shift_frequency(self.samples, -offset, self.waveform.fft_size)

    def spectra(self, offset: float, drift: float = 0.0, carriers: Array | None = None) -> Array:
        """Return the (blocks, J, used carriers) spectra without this offset and clock `drift`.

        One transform serves for every whole offset, and for the fractions near its own.
        """
        waveform, size = self.waveform, self.waveform.fft_size
        left = offset - self._bins[0] if self._bins else 0.0
        if not (
            self._bins
            and (math.pi * math.remainder(left, 1)) ** 2 / 3 < _LEAKAGE * self.noise_variance
        ):
            bodies = block_bodies(self.without(offset), waveform)
            self._bins, left = (offset, fft.fft(bodies, overwrite_x=True)), 0.0
        whole, lead = round(left), waveform.guard_length * (waveform.guard == "cp")
        middle = (size - 1 + waveform.guard_length - lead) / 2
        first = 2 * math.pi / size * (left * lead + (left - whole) * middle)
        step = 2 * math.pi / size * left * waveform.block_length
        wanted = waveform.used_carriers if carriers is None else carriers
        spectra = _picked(self._bins[1], wanted, whole, first, step)
        return spectra * drift_rotation(-drift, self.count, waveform) if drift else spectra
