"""Acquisition: from a stretch of samples to timing, offset, noise level and channel."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..estimation import ChannelEstimator
from ..estimation.alphabet import Fit, fit_channel, settle_shift
from ..estimation.alphabet.fine_offset import fine_offset
from ..sync.coarse_offset import coarse_offsets
from ..sync.spur import find_spur
from ..sync.timing import Timing
from ..tracking.tracker import TrackerStart
from ..waveform import Waveform
from ..waveform.framing import block_spectra, frequency_response, noise_folding, shift_frequency

# With more samples in a block, over all antennas, the covariance costs more than it gives.
_LONGEST_SNAPSHOT = 320
_FORGETTING = 0.998
_EASY_MARGIN = 25  # SNR times the squared distance between points: QPSK at 11 dB


@dataclass(frozen=True)
class Acquisition:
    """A fit to the blocks from sample `start` on.

    `samples` are those blocks without the `spur` and the offset, and times `scale`.
    """

    start: int
    cfo: float
    spur: Array
    scale: float
    samples: Array
    fit: Fit

    def tracker_start(self, waveform: Waveform, origin: int = 0) -> TrackerStart:
        """Return the state at the middle block. `origin` is the stream index of sample 0."""
        fit = self.fit
        middle = len(fit.phases) // 2
        elapsed = middle * waveform.block_length
        turn = fit.turn[middle] * np.exp(2j * np.pi * self.cfo * elapsed / waveform.fft_size)
        return TrackerStart(
            position=origin + self.start + elapsed,
            cfo=self.cfo,
            drift=fit.drift,
            response=fit.response * turn / self.scale,
            noise_variance=fit.noise_variance / self.scale**2,
            spur=self.spur,
        )


def is_clear(timing: Timing, waveform: Waveform) -> bool:
    """Tell whether the noise is low enough for the constellation's points to stand apart."""
    snr = timing.power / timing.noise_variance - 1
    return snr * waveform.constellation.step**2 > _EASY_MARGIN


def acquisition_sizes(waveform: Waveform, timing: Timing) -> list[int]:
    """Return the numbers of blocks to try, in turn, on a signal with this first `timing`.

    Few blocks suit a moving channel and are quick. Many suit noise, dense constellations and
    several transmitters.
    """
    easy = waveform.transmitters == 1 and is_clear(timing, waveform)
    return [32, 16, 96, 256] if easy else [96, 256, 32, 16]


def _second_order_response(samples: Array, waveform: Waveform) -> Array | None:
    """Return the channel that the covariance shows, as (J, K, carriers), where that is cheap.

    It is rough, but has one ambiguity for the whole band, and so bridges the deepest fade.
    """
    if len(samples) * waveform.block_length > _LONGEST_SNAPSHOT:
        return None
    if waveform.guard == "zp":
        method = "zp-scm"
    else:
        method = "cp-block-matrix" if len(samples) > waveform.transmitters else "cp-repetition"
    try:
        estimator = ChannelEstimator(
            waveform, method, order=waveform.guard_length, forgetting=_FORGETTING
        )
        estimator.update(samples)
        return frequency_response(estimator.estimate().taps, waveform).transpose(1, 2, 0)
    except InputError:  # the method cannot identify this; the constellation may still be enough
        return None


def acquire(samples: Array, waveform: Waveform, timing: Timing) -> Iterator[Acquisition]:
    """Yield a fit to (J, time) samples for each plausible offset, likeliest first.

    `timing` is that of these samples. The channel must be nearly steady over them.
    """
    period, size = waveform.block_length, waveform.fft_size
    spur, scale = find_spur(samples), 1 / np.sqrt(timing.power)
    start = timing.start
    cleaned = np.pad((samples - spur[:, None]) * scale, ((0, 0), (period, period)))
    # A block counts if no more than half a guard of it is missing.
    blocks = (samples.shape[1] - start + waveform.guard_length // 2) // period
    aligned = cleaned[:, period + start : period + start + blocks * period].astype(np.complex64)
    noise = timing.noise_variance / timing.power * noise_folding(waveform)
    for cfo in coarse_offsets(aligned, waveform, timing):
        rough = block_spectra(shift_frequency(aligned, -cfo, size), waveform)
        cfo += fine_offset(rough, noise, waveform, timing.cfo_error)
        steady = shift_frequency(aligned, -cfo, size)
        spectra = block_spectra(steady, waveform)
        hint = _second_order_response(steady, waveform)
        fit = fit_channel(spectra, noise, waveform, timing.median_delay, hint, samples=steady)
        fit = settle_shift(steady, spectra, fit, waveform)
        yield Acquisition(start, cfo, spur, float(scale), steady, fit)
