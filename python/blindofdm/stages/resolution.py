"""The ambiguity resolver: from a blind estimate to the channel that gives the symbols sent."""

import math

import numpy as np

from ..acquisition.alignment import CERTAIN_SCORE, find_alignments
from ..arrays import Array
from ..estimation.alphabet import Fit, fit_channel, settle_shift
from ..estimation.alphabet.fine_offset import fine_offset
from ..estimation.alphabet.refine import equalise
from ..link.transmitter import transmit_gain
from ..packets.layout import Link
from ..sync.timing import Timing, find_timing
from ..waveform import Waveform
from ..waveform.framing import block_spectra, frequency_response, noise_folding, shift_frequency
from .segments import Segment, SegmentStage
from .stage import Output

_FEWEST_BLOCKS = 4
_LEAST_CFO_ERROR = 0.02  # spacings; an estimator's own figure leaves out its bias


def _delayed_response(
    taps: Array, spectra: Array, noise_variance: float, median_delay: float, waveform: Waveform
) -> Array:
    """Return the (J, K, carriers) response of `taps`, with the delay that all antennas share.

    The methods that compare antennas cannot see it. The guard shows it roughly, and on OFDM
    carriers the m-th power of the symbols shows it exactly.
    """
    response = frequency_response(taps, waveform).transpose(1, 2, 0)
    receivers, transmitters, _ = response.shape
    if receivers == transmitters:
        return response
    energy = np.cumsum(np.sum(np.abs(taps) ** 2, axis=(1, 2)))
    rough = round(median_delay - np.searchsorted(energy, energy[-1] / 2))
    reach = waveform.guard_length // 4 if waveform.precoder == "ofdm" else 0
    delays = np.arange(rough - reach, rough + reach + 1)
    ramps = np.exp(-2j * np.pi * np.outer(delays, waveform.used_carriers) / waveform.fft_size)
    unit = response / np.sqrt(np.mean(np.abs(response) ** 2) + 1e-30)
    symbols, sinr = equalise(spectra, unit, noise_variance, waveform)
    order = waveform.constellation.symmetry
    moments = np.mean((symbols * sinr / (1 + sinr)) ** order, axis=0)
    return response * ramps[np.abs(moments @ ramps.conj().T ** order).sum(axis=0).argmax()]


class Resolution(SegmentStage):
    """Notes `channel` and the first block's `place` in its frame, and steadies the blocks' phase.

    The `estimate` note is right up to a matrix and a delay. The constellation fixes those up to its
    symmetry and refines the estimate, and the pilots fix the rest. With `search`, the
    finite-alphabet search offers starting points of its own.
    """

    def __init__(self, link: Link, search: bool = False) -> None:
        super().__init__(link.waveform.block_length)
        self._link, self.search = link, search

    def _fit(self, samples: Array, timing: Timing, segment: Segment) -> tuple[Array, float, Fit]:
        """Return unit-power `samples` without the offset left in them, that offset, and the fit."""
        waveform, facts = self._link.waveform, segment.facts
        period, guard = waveform.block_length, waveform.guard_length
        noise = timing.noise_variance / timing.power
        noise *= noise_folding(waveform)
        error = max(facts.get("cfo", {}).get("error", 0), _LEAST_CFO_ERROR)
        offset = fine_offset(block_spectra(samples, waveform), noise, waveform, error)
        samples = shift_frequency(samples, -offset, waveform.fft_size)
        spectra, hint = block_spectra(samples, waveform), None
        delay = min(max(math.remainder(timing.start + timing.median_delay, period), 0), guard)
        if "estimate" in facts:
            hint = _delayed_response(facts["estimate"]["taps"], spectra, noise, delay, waveform)
        fit = fit_channel(spectra, noise, waveform, delay, hint, self.search, samples)
        return samples, offset, settle_shift(samples, spectra, fit, waveform)

    def _process(self, segment: Segment) -> Output:
        link, waveform = self._link, self._link.waveform
        long_enough = segment.items.shape[1] >= _FEWEST_BLOCKS * waveform.block_length
        timing = find_timing(segment.items, waveform) if long_enough else None
        if not (timing and timing.found and (self.search or "estimate" in segment.facts)):
            self._report(segment, {"locked": False})
            return segment.output(estimate=None)

        rms = math.sqrt(timing.power)
        samples, offset, fit = self._fit(np.nan_to_num(segment.items) / rms, timing, segment)
        sinr = np.broadcast_to(fit.sinr, fit.symbols.shape)
        alignment = find_alignments(fit.symbols, sinr, link)[0]
        response = fit.response[:, alignment.streams] * alignment.rotations.conj()[:, None]
        scale = rms / transmit_gain(waveform)  # of the deframer's output
        channel = {
            "response": (scale * response).transpose(2, 0, 1).astype(np.complex64),
            "noise_variance": float(scale**2 * fit.noise_variance),
            "drift": float(fit.drift),
        }
        signal = np.sum(np.abs(response) ** 2) / len(response) / waveform.fft_size
        status = {
            "locked": alignment.score > CERTAIN_SCORE,
            "cfo": segment.facts.get("cfo", {}).get("offset", 0) + offset,
            "snr_db": 10 * math.log10(signal / fit.noise_variance + 1e-30),
            "response": channel["response"],
        }
        self._report(segment, status)
        turns = np.repeat(rms * np.exp(-1j * fit.phases), waveform.block_length)
        steady = (samples * turns).astype(np.complex64)
        return segment.output(steady, estimate=None, channel=channel, place=alignment.place)
