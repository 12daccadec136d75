"""The header of link format 3, which announces a frame's mode and length.

Its bits lie in the steps from one block to the next. So it is read through any channel, and without
knowing the constellation, although its cells are points of the frame's own. None of them is known
beforehand, and all are once it has been read.
"""

from functools import lru_cache

from ...waveform import Waveform
from .announcer import Announcer
from .shifts import ShiftAnnouncer
from .signs import SignAnnouncer


@lru_cache(maxsize=32)
def announcer(waveform: Waveform) -> Announcer:
    return ShiftAnnouncer(waveform) if waveform.precoder == "sc" else SignAnnouncer(waveform)
