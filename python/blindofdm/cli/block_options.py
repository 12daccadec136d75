"""What `channel` and `cfo` share: a recording, cut so that its first sample starts a block."""

import argparse
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, zero_non_finite
from ..errors import NoSignalError
from ..recordings import Reader, Recording
from ..sync.detection import find_burst
from ..sync.timing import find_timing
from ..waveform import Waveform
from ..waveform.description import whole_number
from .options import add_recording_options, add_waveform_options, open_recording

# A sample clock that is 10 ppm off slips under one sample in this many blocks of 80.
_DEFAULT_BLOCKS = 1000
_MOST = 1 << 40
_NO_BLOCKS = "no blocks of this waveform were found: check --waveform, or give --start"


def add_block_options(parser: argparse.ArgumentParser, methods: Mapping[str, Any]) -> None:
    parser.add_argument("recording", metavar="RECORDING")
    add_waveform_options(parser)
    add_recording_options(parser)
    choices = "; ".join(f"{name}: {method.summary}" for name, method in methods.items())
    parser.add_argument("--method", default="auto", metavar="NAME", help=choices)
    parser.add_argument(
        "--start", type=int, metavar="SAMPLE", help="where a block starts (default: found blind)"
    )
    parser.add_argument(
        "--blocks",
        type=int,
        default=_DEFAULT_BLOCKS,
        metavar="COUNT",
        help="use at most this many blocks (default: %(default)s)",
    )
    parser.add_argument("--window", type=int, metavar="SAMPLES", help="the method's window")
    parser.add_argument(
        "--forgetting",
        type=float,
        metavar="FACTOR",
        help="weigh each block by this much less than the next, such as 0.99",
    )


def _first_burst(reader: Reader, waveform: Waveform, wanted: int) -> tuple[Array, int]:
    """Return `wanted` samples of signal, or all that it lasts, and where they start in the file.

    The recording is searched a piece at a time, and the clearest burst of the first piece with any
    signal is taken.
    """
    period, skipped = waveform.block_length, 0
    piece = max(wanted, _DEFAULT_BLOCKS * period)
    samples = reader.read(piece).samples
    find_timing(samples, waveform)  # which names what is wrong with too short a recording
    while samples.shape[1] >= 2 * period:
        try:
            begin, stop = find_burst(zero_non_finite(samples), waveform)
        except NoSignalError:
            skipped, samples = skipped + samples.shape[1], reader.read(piece).samples
            continue
        if stop > samples.shape[1] - period and stop - begin < wanted:
            samples = np.hstack([samples[:, begin:], reader.read(begin).samples])
            skipped += begin
            begin, stop = find_burst(zero_non_finite(samples), waveform)
        return samples[:, begin:stop][:, :wanted], skipped + begin
    raise NoSignalError(_NO_BLOCKS)


def read_blocks(
    arguments: argparse.Namespace, waveform: Waveform, margin: bool = True
) -> tuple[Recording, int]:
    """Return the recording from a block's start on, and where that is in the file.

    Blind timing leaves out the noise around the signal. It cuts at the first path, or with `margin`
    early enough for weaker ones before it.
    """
    length = waveform.block_length
    wanted = whole_number("--blocks", arguments.blocks, 1, _MOST) * length
    with open_recording(arguments) as reader:
        if arguments.start is not None:
            start, skipped = whole_number("--start", arguments.start, 0, _MOST), 0
            samples = reader.read(start + wanted).samples
        else:
            samples, skipped = _first_burst(reader, waveform, length + wanted)
            if not (timing := find_timing(samples, waveform)).found:
                raise NoSignalError(_NO_BLOCKS)
            start = max(timing.start, 0) if margin else timing.first_block
    blocks = samples[:, start : start + wanted]
    return Recording(blocks, reader.sample_rate, reader.frequency), skipped + start
