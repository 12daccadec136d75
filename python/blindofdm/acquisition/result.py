"""What acquisition finds."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..estimation.alphabet import Fit, quick_fit
from ..estimation.alphabet.refine import refine
from ..sync.clock import drift_rotation
from .blocks import Blocks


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
    """A `fit` to `blocks` without their offset `cfo`.

    `method` and `cfo_method` name what ran, and `intact` is as in `SignalState`. `external` is
    a user's equaliser, as in `TrackerOptions`.
    """

    blocks: Blocks
    cfo: float
    fit: Fit
    method: str
    cfo_method: str
    intact: Array | None = None
    external: Callable[..., None] | None = None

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

    def reorder(self, streams: Array | slice, factors: Array) -> None:
        """Put the symbols in this order of `streams`, and multiply them by these `factors`."""
        fit = self.fit
        fit.symbols, fit.sinr = fit.symbols[:, streams] * factors, fit.sinr[streams]
        fit.response = fit.response[:, streams] / factors

    def refitted(self, first: int, count: int, known: Array, steps: int = 0) -> "Acquisition":
        """Return a fit to some blocks alone, of which the first hold the `known` symbols."""
        part, waveform, drift = self.blocks.part(first, count), self.fit.waveform, self.fit.drift
        spectra = part.spectra(self.cfo, drift)
        fit = quick_fit(
            spectra, part.noise_variance, waveform, part.timing, known=known, steps=steps
        )
        return replace(self, blocks=part, fit=fit).drifting(drift)

    def guided(self, means: Array, variances: Array) -> "Acquisition":
        """Return it fitted again, to what a decoder believes of all its cells."""
        fit, spectra = self.fit, self.blocks.spectra(self.cfo)
        known = fit.response, fit.noise_variance, fit.waveform, fit.prior
        return replace(self, fit=refine(spectra, *known, 1, fit, (means, variances)))

    def state(self, block: int | None = None, fading: bool = False) -> SignalState:
        """Return the signal at one of the blocks: by default the `middle` one."""
        fit, scale, waveform = self.fit, self.blocks.scale, self.fit.waveform
        block = self.middle if block is None else block
        elapsed = block * waveform.block_length
        phasor = cmath.exp(2j * math.pi * self.cfo * elapsed / waveform.fft_size) / scale
        return SignalState(
            position=self.blocks.start + elapsed,
            cfo=self.cfo,
            drift=fit.drift,
            response=fit.response * (fit.rotation[block] * phasor),
            noise_variance=fit.noise_variance / scale**2,
            spur=self.blocks.spur,
            intact=self.intact,
            fading=fading,
        )
