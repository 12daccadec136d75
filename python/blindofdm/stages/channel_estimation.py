"""The stage that turns a covariance into a channel estimate, by any registered method."""

import warnings
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..covariance import Covariance
from ..errors import InputError, NoSignalError
from ..estimation import ChannelEstimator, Pilots
from ..estimation.pilots import ReceivedPilots
from ..packets.layout import Link
from ..waveform.framing import block_spectra, frequency_response, split_blocks
from .averaging import AveragingStage
from .segments import Segment
from .stage import Output
from .synchronisation import MIN_SEGMENT_BLOCKS

FORGETTING = 0.99


def _frame_pilots(samples: Array, link: Link) -> ReceivedPilots:
    """Pair the blocks with their pilots, whose pattern shows on a carrier through any channel."""
    waveform, period = link.waveform, link.frame_blocks
    heard = block_spectra(samples, waveform)[..., waveform.pilot_positions]
    padded = np.pad(heard, ((0, -len(heard) % period), (0, 0), (0, 0)))
    folded = np.fft.fft(padded.reshape(-1, period, *heard.shape[1:]).sum(axis=0), axis=0)
    cross = np.fft.fft(link.pilots, axis=0)[:, None] * folded.conj()[:, :, None]
    place = int(np.sum(np.abs(np.fft.ifft(cross, axis=0)) ** 2, axis=(1, 2, 3)).argmax())
    pilots = Pilots(np.roll(link.pilots, -place, axis=0), repeat=True)
    return pilots.observe(split_blocks(samples, waveform), 0, waveform)


class ChannelEstimation(AveragingStage):
    """Notes `estimate` on each segment: the fields of a `ChannelEstimate`.

    It takes the `covariance` note. If there is none, or one of another method's statistic, it
    averages the samples itself.
    """

    def __init__(self, link: Link, method: str, **options: Any) -> None:
        self._link = link
        self._estimator = ChannelEstimator(link.waveform, method, forgetting=FORGETTING, **options)
        self._proven = False
        super().__init__(self._estimator.accumulator)

    def _covariance(self, segment: Segment) -> Covariance | None:
        noted = segment.facts.get("covariance")
        if noted and noted["statistic"] == self._statistic_name:
            return Covariance(*(noted[field.name] for field in fields(Covariance)))
        if noted:
            self.accumulator.forgetting = noted["forgetting"]
            warnings.warn(
                f"the covariance accumulator is not set for {self._estimator.method.name}, so the "
                "estimator averages the samples itself",
                stacklevel=1,
            )
        return self._average(segment)

    def _process(self, segment: Segment) -> Output:
        waveform, method = self._link.waveform, self._estimator.method
        options, covariance = self._estimator.options, self._covariance(segment)
        # Given pilots, "auto" would turn to a method that is not blind.
        if waveform.precoder == "ofdm" and method.name != "auto":
            options = replace(options, pilots=_frame_pilots(segment.items, self._link))
        found = None
        try:
            found = covariance and method.estimate(covariance, waveform, options)
        except InputError as refusal:
            # A setting that never works is an error. One poor segment must not end a stream.
            if not self._proven and covariance and covariance.blocks >= MIN_SEGMENT_BLOCKS:
                raise
            warnings.warn(f"a segment has no channel estimate: {refusal}", stacklevel=1)
        except NoSignalError:
            pass
        if not found:
            return segment.output(covariance=None, estimate=None)
        self._proven = True
        estimate = {
            **vars(found),
            "taps": found.taps.astype(complex),
            "settings": dict(found.settings),
        }
        response = frequency_response(found.taps, waveform).astype(np.complex64)
        self._report(segment, {**estimate, "response": response})
        return segment.output(covariance=None, estimate=estimate)
