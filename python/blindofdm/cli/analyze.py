"""`blindofdm analyze`: a recording to its parameters."""

import argparse
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

from ..analysis import Analysis, analyze_stream
from ..analysis.plot import analysis_figure
from ..analysis.summary import summary_rows
from ..arrays import Array
from ..errors import InputError
from ..recordings import atomic_output, is_standard_output, refuse_overwrite
from ..waveform.files import load_waveform, waveform_toml
from .options import add_recording_options, open_recording, plot_format, quantity
from .output import report

# A pipe from a radio never ends.
_PIPE_SAMPLES = 1 << 24
_ORIGIN = "Found by `blindofdm analyze`."


class _NoWaveform(Exception):
    """Leaves the waveform file's context as a failure, so that an existing one stays as it was."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", metavar="RECORDING", help="a file, or - for standard input")
    parser.add_argument(
        "--plot",
        metavar="OUT.png",
        help="draw the findings on one page (PNG, PDF or SVG)",
    )
    parser.add_argument(
        "--save-waveform",
        metavar="OUT.toml",
        help="write a waveform file for `demod`, where the framing is regular",
    )
    parser.add_argument(
        "--waveform",
        metavar="OUT.toml",
        help="the older name of --save-waveform; it replaces only a file that analyze wrote",
    )
    parser.add_argument(
        "--max-samples",
        type=quantity,
        metavar="COUNT",
        help="read no more than this, such as 5M (default: a whole file, or 16.8M from a pipe)",
    )
    add_recording_options(parser)


def _first(chunks: Iterable[Array], count: int) -> Iterator[Array]:
    for chunk in chunks:
        yield chunk[:, :count]
        count -= chunk.shape[1]
        if count <= 0:
            return


def _analysis(arguments: argparse.Namespace) -> Analysis:
    name = arguments.recording
    piped = name == "-" or (os.path.exists(name) and not os.path.isfile(name))
    limit = int(arguments.max_samples or (_PIPE_SAMPLES if piped else sys.maxsize))
    with open_recording(arguments) as reader:
        return analyze_stream(_first(reader, limit), reader.sample_rate)


def _waveform_text(analysis: Analysis) -> str:
    if analysis.waveform is None:
        raise _NoWaveform
    comment = _ORIGIN
    if analysis.modulation is None:
        doubt = "the modulation was not identified, so the file says qpsk"
        warnings.warn(f"{doubt}; try others with `demod --modulation`", stacklevel=1)
        comment += f"\nNote: {doubt}."
    return waveform_toml(analysis.waveform, comment)


def _is_as_written(name: str) -> bool:
    """Tell whether a file is one that `analyze` wrote, and that nobody has changed since."""
    try:
        waveform, text = load_waveform(os.path.abspath(name)), Path(name).read_text()
    except (InputError, UnicodeError):
        return False
    comment = "\n".join(line[2:] for line in text.splitlines()[:2] if line.startswith("# "))
    return comment.startswith(_ORIGIN) and text == waveform_toml(waveform, comment)


def _take_older_flag(arguments: argparse.Namespace) -> None:
    """Every other command reads its `--waveform`, so a user may well name a file of their own."""
    name = arguments.waveform
    if arguments.save_waveform:
        raise InputError("give --save-waveform or --waveform, not both")
    if os.path.isfile(name) and os.path.getsize(name) and not _is_as_written(name):
        raise InputError(
            f"--waveform would replace {name}, which analyze did not write. analyze needs no "
            "waveform; to write one over this file, use --save-waveform"
        )
    warnings.warn(f"here --waveform writes {name}; prefer --save-waveform", stacklevel=1)
    arguments.save_waveform = name


def run(arguments: argparse.Namespace) -> int:
    if arguments.waveform:
        _take_older_flag(arguments)
    outputs = [arguments.plot, arguments.save_waveform]
    refuse_overwrite([arguments.recording], outputs)
    status, picture = 0, plot_format(arguments.plot)
    with ExitStack() as plotting:
        plot = arguments.plot and plotting.enter_context(atomic_output(arguments.plot))
        try:
            with ExitStack() as saving:
                name = arguments.save_waveform
                file = name and saving.enter_context(atomic_output(name))
                analysis = _analysis(arguments)
                if file:
                    file.write(_waveform_text(analysis).encode())
        except _NoWaveform:
            cause = analysis.reason if analysis.is_ofdm else "this is not OFDM"
            print(f"blindofdm: no waveform file was written: {cause}", file=sys.stderr)
            status = 1
        if plot:
            figure = analysis_figure(analysis, os.path.basename(arguments.recording))
            figure.savefig(plot, format=picture)
    stream = sys.stderr if any(map(is_standard_output, outputs)) else None
    report(arguments, analysis.as_dict(), summary_rows(analysis), stream)
    return status
