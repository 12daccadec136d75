"""`CellModel`: what a protocol tells the demodulator of its cells."""

from dataclasses import dataclass

from ..arrays import Array
from .description import Waveform


@dataclass(frozen=True, eq=False)
class CellModel:
    """Data cells hold the waveform's constellation. Pilot cells hold the known `pilots`.

    Those are ±1, shaped (blocks, transmitters, pilot carriers), and repeat with each frame.
    Without them, a pilot cell may hold any value.
    """

    waveform: Waveform
    pilots: Array | None = None

    @property
    def known(self) -> Array:
        """The pilots, for a step that cannot work without them."""
        assert self.pilots is not None
        return self.pilots

    @property
    def frame_blocks(self) -> int:
        return len(self.known)
