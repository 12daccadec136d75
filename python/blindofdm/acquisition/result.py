"""What acquisition works on, and what it finds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..estimation.alphabet import Fit, quick_fit
from ..sync.clock import drift_rotation
from ..sync.spur import find_spur
from ..sync.timing import Timing, find_timing
from ..waveform import Waveform
from ..waveform.framing import block_spectra, noise_folding, shift_frequency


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

    @classmethod
    def cut(cls, samples: Array, waveform: Waveform, timing: Timing, origin: int = 0) -> "Blocks":
        """Cut (J, time) samples at their `timing`. `origin` is the stream index of sample 0."""
        period, start = waveform.block_length, timing.start
        spur, scale = find_spur(samples, period, timing.power), 1 / math.sqrt(timing.power)
        # A block counts if no more than half a guard of it is missing.
        length = (samples.shape[1] - start + waveform.guard_length // 2) // period * period
        present = samples[:, max(start, 0) : start + length]
        aligned = np.zeros((len(samples), length), np.complex64)
        aligned[:, max(-start, 0) :][:, : present.shape[1]] = (present - spur[:, None]) * scale
        return cls(aligned, origin + start, spur, scale, timing, waveform)

    @property
    def count(self) -> int:
        return self.samples.shape[1] // self.waveform.block_length

    @property
    def noise_variance(self) -> float:
        """That of one carrier."""
        return self.timing.noise_variance / self.timing.power * noise_folding(self.waveform)

    @property
    def median_delay(self) -> float:
        return self.timing.median_delay

    def part(self, first: int, count: int) -> "Blocks":
        period = self.waveform.block_length
        first = max(min(first, self.count - count), 0) * period
        samples = np.ascontiguousarray(self.samples[:, first : first + count * period])
        return replace(self, samples=samples, start=self.start + first)

    def retimed(self) -> "Blocks":
        """Return them with the offset, the noise and the level that their own guards show."""
        own = find_timing(self.samples, self.waveform)
        gain, timing = (
            own.power**-0.5,
            replace(own, median_delay=self.median_delay, skew=self.timing.skew),
        )
        samples = self.samples * np.float32(gain)
        return Blocks(samples, self.start, self.spur, self.scale * gain, timing, self.waveform)

    def shifted(self, offset: float) -> "Blocks":
        """Return them moved up by so many carrier spacings."""
        samples = shift_frequency(self.samples, offset, self.waveform.fft_size)
        return Blocks(samples, self.start, self.spur, self.scale, self.timing, self.waveform)


@dataclass
class SignalState:
    """The signal at the block that begins at stream index `position`, in the stream's own scale.

    `response` is (J, K, used carriers), with the offset's phase counted from `position`. `drift`
    is the delay gained in a block, in samples. `noise_variance` is that of one carrier.
    `intact` is the share of each used carrier that a notch leaves, if there is one, and `fading`
    tells that the channel is known to move fast.
    """

    position: int
    cfo: float
    drift: float
    response: Array
    noise_variance: float
    spur: Array
    intact: Array | None = None
    fading: bool = False

    def snr_db(self, fft_size: int) -> float:
        """Return received signal power over noise power, in the whole sampled band."""
        power = np.vdot(self.response, self.response).real / len(self.response) / fft_size
        return 10 * math.log10(power / self.noise_variance + 1e-30)

    def mirrored(self) -> "SignalState":
        """Return the state with I and Q swapped, for a waveform that uses all of an even FFT."""
        response = np.roll(self.response[..., ::-1], 1, axis=-1).conj()
        return replace(self, cfo=-self.cfo, response=response, spur=self.spur.conj(), intact=None)


@dataclass
class Acquisition:
    """A `fit` to `blocks`, from whose samples the offset `cfo` has been removed.

    `method` and `cfo_method` name what ran, and `intact` is as in `SignalState`.
    """

    blocks: Blocks
    cfo: float
    fit: Fit
    method: str
    cfo_method: str
    intact: Array | None = None

    @property
    def middle(self) -> int:
        """The block at which the fit is best."""
        return len(self.fit.phases) // 2

    def drifting(self, drift: float) -> "Acquisition":
        """Return it with a `drift` that was taken out of the spectra before the fit."""
        if not drift:
            return self
        fit = self.fit
        rotation = fit.rotation * drift_rotation(drift, len(fit.phases), fit.waveform)
        return replace(self, fit=replace(fit, rotation=rotation, drift=fit.drift + drift))

    def reordered(self, streams: Array | slice, factors: Array) -> "Acquisition":
        """Return it with its symbols in this order of `streams`, and times these `factors`."""
        fit = self.fit
        symbols, response = fit.symbols[:, streams] * factors, fit.response[:, streams] / factors
        changed = replace(fit, symbols=symbols, response=response, sinr=fit.sinr[streams])
        return replace(self, fit=changed)

    def refitted(self, first: int, count: int, known: Array) -> "Acquisition":
        """Return a fit to some blocks alone, of which the first hold the `known` symbols."""
        part, waveform, drift = self.blocks.part(first, count), self.fit.waveform, self.fit.drift
        spectra = block_spectra(part.samples, waveform) * drift_rotation(-drift, count, waveform)
        fit = quick_fit(spectra, part.noise_variance, waveform, part.timing, known=known, steps=1)
        return replace(self, blocks=part, fit=fit).drifting(drift)

    def state(self, block: int | None = None, fading: bool = False) -> SignalState:
        """Return the signal at one of the blocks: by default the `middle` one."""
        fit, scale, waveform = self.fit, self.blocks.scale, self.fit.waveform
        block = self.middle if block is None else block
        elapsed = block * waveform.block_length
        rotation = fit.rotation[block] * np.exp(2j * np.pi * self.cfo * elapsed / waveform.fft_size)
        return SignalState(
            position=self.blocks.start + elapsed,
            cfo=self.cfo,
            drift=fit.drift,
            response=fit.response * rotation / scale,
            noise_variance=fit.noise_variance / scale**2,
            spur=self.blocks.spur,
            intact=self.intact,
            fading=fading,
        )
