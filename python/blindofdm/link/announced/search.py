"""Look for a header of link format 3 in blocks that have a timing and an offset, but no channel."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from ...acquisition.blocks import Blocks
from ...arrays import Array
from ...packets.announcement import announcer
from ...packets.frame import Frame, frame_of
from ...sync.cfo import CfoEstimate
from ...waveform.framing import precode

_REACH = 32  # spacings, to each side
_FLOOR = 0.01  # of the mean power, that an empty carrier counts as having


class FoundFrame(NamedTuple):
    """A `frame` that begins at `block` and has this `offset`. I and Q are swapped if `mirrored`."""

    block: int
    frame: Frame
    offset: float
    mirrored: bool


def find_frame(blocks: Blocks, offset: CfoEstimate, starts: int) -> FoundFrame | None:
    """Return the first frame that begins in so many blocks, and shows at about this offset."""
    waveform, headers = blocks.waveform, announcer(blocks.waveform)
    spread, longest = waveform.precoder == "sc", headers.enough(blocks.timing.snr)
    # Nothing shows the offset of a padded single carrier, whose steps bear a quarter spacing.
    for tried in (offset.offset, 0.5) if math.isinf(offset.error) else (offset.offset,):
        spectra = blocks.spectra(tried)
        for mirrored in (False,) if spread else (False, True):
            if heard := headers.find(spectra, starts, longest, mirrored):
                frame, whole = frame_of(waveform, heard.mode, heard.length), 0
                if spread:
                    mirrored, whole = _place_spread(
                        spectra[heard.block :][: longest // 3 + 1], frame
                    )
                return FoundFrame(heard.block, frame, tried + whole, mirrored)
    return None


def _place_spread(spectra: Array, frame: Frame) -> tuple[bool, int]:
    """Tell whether a single carrier's header is mirrored, and how many carriers too high it lies.

    Its steps show neither. Only the right guess leaves a channel that is as short as the guard.
    """
    waveform, header = frame.waveform, frame.header[: len(spectra)]
    count = header.shape[-1]
    wholes = np.arange(-min(_REACH, count // 2), min(_REACH, (count + 1) // 2))
    moved = spectra[: len(header)].take(
        np.add.outer(wholes, np.arange(count)), axis=-1, mode="wrap"
    )
    taps, explained = waveform.guard_length * count // waveform.fft_size + 1, []
    # Real symbols are their own conjugates, and the mirrored channel serves them as well.
    for cells in [header, header.conj()] if header.imag.any() else [header]:
        sent = precode(cells, waveform)[:, None]
        matched = fft.ifft(moved * sent.conj())[..., :taps]
        own = fft.ifft(np.mean(np.abs(sent[:, 0, 0]) ** 2, axis=0) + _FLOOR)[:taps]
        fitted = matched @ np.linalg.inv(linalg.toeplitz(own)).T
        explained.append((fitted * matched.conj()).real.sum(axis=(0, 1, 3)))
    mirrored, index = divmod(int(np.argmax(explained)), len(wholes))
    return bool(mirrored), int(wholes[index])
