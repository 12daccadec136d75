"""`blindofdm analyze`: a recording to its parameters."""

import argparse
import os
import sys
import warnings
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from pathlib import Path

from ..analysis import Analysis, analyze
from ..analysis.analyzer import strongest_excerpt
from ..analysis.plot import analysis_figure
from ..analysis.summary import summary_rows
from ..arrays import Array
from ..errors import InputError
from ..recordings import atomic_output, is_standard_output, refuse_overwrite
from ..waveform import MODULATIONS
from ..waveform.files import load_waveform, waveform_toml
from .options import add_recording_options, open_recording, plot_format, quantity
from .output import report, save_figure
from .parts import part_of

# A pipe from a radio never ends.
_PIPE_SAMPLES = 1 << 24
_JUDGED_BURSTS = 4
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
        help="write a waveform file for `demod`, where whole samples describe the blocks",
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


def _analysis(arguments: argparse.Namespace) -> Analysis:
    name = arguments.recording
    piped = name == "-" or (os.path.exists(name) and not os.path.isfile(name))
    limit = arguments.max_samples or (_PIPE_SAMPLES if piped else None)
    with open_recording(arguments) as reader:
        first, excerpt = strongest_excerpt(part_of(reader, 0, limit))
    analysis = analyze(excerpt, reader.sample_rate)
    analysis = replace(analysis, first_sample=first + analysis.first_sample)
    return _judged(analysis, excerpt) if arguments.save_waveform and analysis.is_ofdm else analysis


def _judged(analysis: Analysis, excerpt: Array) -> Analysis:
    """Where the blocks seem irregular, take a waveform that gives a constellation."""
    if analysis.regular or not float(analysis.body_length or 0).is_integer():
        return analysis
    from ..bursts import demodulate_bursts

    for burst in islice(demodulate_bursts(excerpt), _JUDGED_BURSTS):
        waveform, lengths = burst.waveform, burst.waveform.guard_lengths
        period = waveform.fft_size + sum(lengths) / len(lengths)
        fits = abs(period * burst.blocks / burst.samples - 1) < 5e-4 and abs(burst.cfo) < 4
        if fits and not burst.doubtful:
            name = burst.modulation if burst.modulation in MODULATIONS else None
            waveform = waveform.replace(modulation=name or "qpsk")
            return replace(analysis, waveform=waveform, modulation=name)
    return analysis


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
            save_figure(figure, plot, picture)
    stream = sys.stderr if any(map(is_standard_output, outputs)) else None
    report(arguments, analysis.as_dict(), summary_rows(analysis), stream)
    return status
