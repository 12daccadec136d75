"""Look for a header of link format 3 in blocks that have a timing and an offset, but no channel."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ...acquisition.blocks import Blocks
from ...arrays import Array
from ...dsp.separation import deconvolve
from ...packets.announcement import announcer
from ...packets.frame import Frame, frame_of

_SEARCH, _SPREAD_SEARCH = 1, 60  # the prices of a block: of OFDM, and of a single carrier


class FoundFrame(NamedTuple):
    """A `frame` that begins at `block`, and is `mirrored` if I and Q are swapped.

    Its offset is so many `whole` spacings above the one that was tried.
    """

    block: int
    frame: Frame
    mirrored: bool
    whole: int = 0


def search_price(blocks: Blocks) -> int:
    return blocks.count * (_SPREAD_SEARCH if blocks.waveform.precoder == "sc" else _SEARCH)


def find_frame(blocks: Blocks, offset: float) -> FoundFrame | None:
    """Return the first frame whose header shows at this offset."""
    waveform, spectra = blocks.waveform, blocks.spectra(offset)
    headers, data = announcer(waveform), waveform.data_positions
    longest, carriers = headers.enough(blocks.timing.snr), spectra.shape[-1]
    if waveform.precoder == "ofdm":
        for mirrored, positions in enumerate([data, carriers - 1 - data]):
            if heard := headers.find(spectra, blocks.count, longest, positions):
                frame = frame_of(waveform, heard.mode, heard.length)
                return FoundFrame(heard.block, frame, bool(mirrored))
        return None
    # A single carrier's symbols come out blind, at a cyclic shift near the channel's delay.
    symbols, reach = deconvolve(spectra, waveform)[:, None], waveform.guard_length
    for step in sorted(range(-reach, reach + 1), key=abs):
        shift = round(blocks.median_delay) + step
        if heard := headers.find(symbols, blocks.count, longest, (data + shift) % carriers):
            frame = frame_of(waveform, heard.mode, heard.length)
            received = np.roll(symbols[heard.block :][: frame.header_blocks], -shift, axis=-1)
            return FoundFrame(heard.block, frame, *_compare_spread(received, frame.header))
    return None


def _compare_spread(received: Array, header: Array) -> tuple[bool, int]:
    """Tell whether the symbols are conjugated, and by how many cycles they rotate in a block."""
    sent, count = header[: len(received)], header.shape[-1]
    # Real symbols are their own conjugates, and the mirrored channel serves them as well.
    rivals = np.stack([sent.conj(), sent] if sent.imag.any() else [sent])
    heights = (np.abs(fft.fft(received * rivals)) ** 2).sum(axis=1)
    mirrored, cycles = divmod(int(heights.argmax()), count)
    return bool(mirrored), cycles - count * (2 * cycles >= count)
