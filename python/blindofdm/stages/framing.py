"""The stages between samples and one vector of used carriers for each block."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..link.transmitter import transmit_gain
from ..waveform import Waveform
from ..waveform.framing import block_spectra, modulate, split_blocks
from .segments import Segment, SegmentStage
from .stage import Output, Stage, Tag


class Framing(Stage):
    """Symbols of unit power to samples with their guard, at the transmitter's level."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, self._gain = waveform, np.float32(transmit_gain(waveform))

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        samples = modulate(items.transpose(1, 0, 2) * self._gain, self._waveform)
        return [Output(samples, [tag._replace(offset=self.place(tag.offset)) for tag in tags])]

    def place(self, offset: int) -> int:
        return offset * self._waveform.block_length


class Deframing(SegmentStage):
    """Samples whose first one starts a block to the used carriers, without the framer's gain.

    Overlap-add loses what a block equaliser needs, so zero padding goes on as the tag `padding`.
    """

    uses_blas = False

    def __init__(self, waveform: Waveform) -> None:
        super().__init__(waveform.block_length)
        self._waveform, self._scale = waveform, np.float32(1 / transmit_gain(waveform))

    def _process(self, segment: Segment) -> Output:
        waveform, padding = self._waveform, None
        spectra = block_spectra(segment.items, waveform)
        spectra *= self._scale
        if waveform.guard == "zp" and "channel" in segment.tags:
            padding = split_blocks(segment.items, waveform)[..., waveform.fft_size :] * self._scale
        return segment.output(
            spectra.transpose(1, 0, 2), self.place(segment.offset), padding=padding
        )

    def place(self, offset: int) -> int:
        return offset // self._waveform.block_length
