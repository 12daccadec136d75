"""The stages that estimate the carrier offset, and that remove it."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..errors import NoSignalError
from ..estimation.alphabet.fine_offset import fine_offset
from ..sync.cfo import CfoEstimator
from ..waveform import Waveform
from ..waveform.framing import block_spectra, shift_frequency
from .averaging import AveragingStage
from .segments import Segment
from .stage import NOTE_PREFIX, Note, Output, Stage


class OffsetEstimation(AveragingStage):
    """Notes `cfo`, with its `offset` and standard `error` in spacings, on each segment."""

    def __init__(
        self, waveform: Waveform, method: str, window: int | None, forgetting: float | None
    ) -> None:
        self._estimator = CfoEstimator(waveform, method, window, forgetting=forgetting)
        super().__init__(self._estimator.accumulator)

    def _process(self, segment: Segment) -> Output:
        waveform, covariance = self._estimator.waveform, self._average(segment)
        if covariance is None:
            return segment.output()
        try:
            found = self._estimator.estimate(covariance)
        except NoSignalError:
            return segment.output()
        offset = found.offset
        if waveform.precoder == "sc" and len(waveform.null_carriers) == 0:
            # With no null carrier, only the turning of the symbols shows the whole spacings.
            steady = shift_frequency(segment.items, -offset, waveform.fft_size)
            spectra = block_spectra(steady / (np.std(steady) or 1), waveform)
            offset += round(fine_offset(spectra, 0.0, waveform, found.error))
        facts = {"offset": float(offset), "error": float(found.error), "method": found.method}
        self._report(segment, {"cfo": facts["offset"], "error": facts["error"]})
        return segment.output(cfo=facts)


class OffsetCorrection(Stage):
    """Removes the offset of the latest `cfo` note, and `offset` spacings more, in phase."""

    def __init__(self, waveform: Waveform, offset: float = 0.0) -> None:
        self.offset, self._size = offset, waveform.fft_size
        self._noted = self._applied = self._phase = 0.0
        self._position = self._since = 0

    def push(self, items: Array, notes: Sequence[Note] = ()) -> list[Output]:
        first, pieces = self._position, []
        for offset, key, value in notes:
            if key == NOTE_PREFIX + "cfo":
                pieces.append(self._turn(items[:, self._position - first : offset - first]))
                self._noted = value["offset"]
        pieces.append(self._turn(items[:, self._position - first :]))
        return [Output(np.concatenate(pieces, axis=1), notes)]

    def _turn(self, samples: Array) -> Array:
        wanted, elapsed = self._noted + self.offset, self._position - self._since
        if wanted != self._applied:
            self._phase = (self._phase + self._applied * elapsed / self._size) % 1
            self._applied, self._since, elapsed = wanted, self._position, 0
        self._position += samples.shape[1]
        turned = shift_frequency(samples.astype(complex), -wanted, self._size, elapsed)
        return (turned * np.exp(-2j * math.pi * self._phase)).astype(np.complex64)
