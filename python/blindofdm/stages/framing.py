"""The stages between samples and one vector of used carriers for each block."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..link.transmitter import transmit_gain
from ..waveform import Waveform
from ..waveform.framing import block_spectra, modulate
from .stage import Note, Output, Stage


class Framing(Stage):
    """Symbols of unit power to samples with their guard, at the transmitter's level."""

    def __init__(self, waveform: Waveform) -> None:
        self._waveform, self._gain = waveform, np.float32(transmit_gain(waveform))

    def push(self, items: Array, notes: Sequence[Note] = ()) -> list[Output]:
        samples = modulate(items.transpose(1, 0, 2) * self._gain, self._waveform)
        return [Output(samples, self._moved(notes))]

    def place(self, offset: int) -> int:
        return offset * self._waveform.block_length

    def _moved(self, notes: Sequence[Note]) -> list[Note]:
        return [note._replace(offset=self.place(note.offset)) for note in notes]


class Deframing(Framing):
    """Samples whose first one starts a block to the used carriers, without the framer's gain."""

    _partial: Array | None = None

    def push(self, items: Array, notes: Sequence[Note] = ()) -> list[Output]:
        if self._partial is not None:
            items = np.concatenate([self._partial, items], axis=1)
        whole = items.shape[1] - items.shape[1] % self._waveform.block_length
        self._partial = items[:, whole:].copy()
        spectra = block_spectra(items, self._waveform) / self._gain
        return [Output(spectra.transpose(1, 0, 2), self._moved(notes))]

    def place(self, offset: int) -> int:
        return offset // self._waveform.block_length
