"""What `channel` and `cfo` share: a recording, cut so that its first sample starts a block."""

import argparse
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import NoSignalError
from ..recordings import Recording
from ..sync.timing import find_timing
from ..waveform import Waveform
from ..waveform.description import whole_number
from .options import add_recording_options, add_waveform_options, open_recording

# A sample clock that is 10 ppm off slips under one sample in this many blocks of 80.
_DEFAULT_BLOCKS = 1000
_MOST = 1 << 40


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


def read_blocks(
    arguments: argparse.Namespace, waveform: Waveform, margin: bool = True
) -> tuple[Recording, int]:
    """Return the recording from a block's start on, and where that is in the file.

    Blind timing cuts at the first path, or with `margin` early enough for weaker ones before it.
    """
    length = waveform.block_length
    wanted = whole_number("--blocks", arguments.blocks, 1, _MOST) * length
    start = arguments.start
    lead = length if start is None else whole_number("--start", start, 0, _MOST)
    with open_recording(arguments) as reader:
        recording = reader.read(lead + wanted)
    samples = recording.samples
    if start is None:
        timing = find_timing(samples, waveform)
        if not timing.found:
            raise NoSignalError(
                "no blocks of this waveform were found: check --waveform, or give --start"
            )
        start = max(timing.start, 0) if margin else timing.first_block
    return replace(recording, samples=samples[:, start : start + wanted]), start
