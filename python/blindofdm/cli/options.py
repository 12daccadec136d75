"""Options that several commands share."""

import argparse
import ast
import os
from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from ..recordings import Reader, open_reader
from ..recordings.formats import READ_FORMATS
from ..units import parse_quantity
from ..waveform import MODULATIONS, PRESETS, Waveform
from ..waveform.description import NAMED
from ..waveform.files import load_waveform

_PLOT_FORMATS = ("png", "pdf", "svg")


def quantity(text: str) -> float:
    """The argparse type of a rate or frequency above zero: 2e6, 2M or 2.4GHz."""
    try:
        value = parse_quantity(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if value <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} must be above zero")
    return value


def plot_format(name: str | None) -> str:
    """Return the format that a picture's name asks for, or refuse it. No extension means PNG."""
    extension = os.path.splitext(name or "")[1][1:].lower() or "png"
    if extension not in _PLOT_FORMATS:
        raise InputError(f"--plot {name} must end in .{', .'.join(_PLOT_FORMATS)}")
    return extension


def setting(text: str) -> tuple[str, Any]:
    """The argparse type of NAME=VALUE. A value that is no Python literal stays text."""
    name, equals, value = (part.strip() for part in text.partition("="))
    name = name.replace("-", "_")
    if not (equals and name.isidentifier()):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, such as order=8, not {text!r}")
    try:
        return name, ast.literal_eval({"true": "True", "false": "False"}.get(value.lower(), value))
    except (ValueError, SyntaxError):
        return name, value


def add_settings_option(parser: Any, flag: str, summary: str) -> None:
    """Add a flag that takes NAME=VALUE any number of times. `dict` turns its value into options."""
    parser.add_argument(
        flag, type=setting, action="append", default=[], metavar="NAME=VALUE", help=summary
    )


def add_waveform_options(parser: argparse.ArgumentParser, names: Iterable[str] = PRESETS) -> None:
    parser.add_argument(
        "--waveform",
        default="default",
        metavar="NAME|FILE.toml",
        help=f"a waveform file, or one of {', '.join(names)} (default: %(default)s)",
    )
    parser.add_argument(
        "--modulation",
        metavar="NAME",
        help=f"one of {', '.join(MODULATIONS)} (default: the waveform's)",
    )


def waveform_from(arguments: argparse.Namespace) -> Waveform:
    return load_waveform(arguments.waveform, arguments.modulation)


def waveform_file(arguments: argparse.Namespace) -> str | None:
    """Return the file that --waveform reads, or None for a preset."""
    return None if arguments.waveform.strip().lower() in NAMED else arguments.waveform


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that describe the positional `recording`, which the command adds itself."""
    parser.add_argument(
        "--format",
        metavar="NAME",
        help=f"one of {', '.join(READ_FORMATS)} (default: the recording's extension)",
    )
    parser.add_argument(
        "--sample-rate",
        type=quantity,
        metavar="RATE",
        help="samples a second, such as 2e6 or 2M (default: what the recording states)",
    )
    parser.add_argument(
        "--antennas",
        type=int,
        metavar="COUNT",
        help="the number of antennas interleaved in a raw recording (default: 1)",
    )
    parser.add_argument(
        "--variable",
        metavar="NAME",
        help="the array in a .mat or .npz file or the column of a text file, or two as I,Q",
    )


def open_recording(arguments: argparse.Namespace) -> Reader:
    """Open the recording for reading in chunks. `--sample-rate` overrides a stored rate."""
    reader = open_reader(
        arguments.recording, arguments.format, arguments.antennas, variable=arguments.variable
    )
    reader.sample_rate = arguments.sample_rate or reader.sample_rate
    return reader
