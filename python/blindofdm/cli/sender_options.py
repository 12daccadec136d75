"""The options of the commands that send a file."""

import argparse
import os
from typing import Any

from ..errors import InputError
from ..link.transmitter import HIGHEST_LEVEL, LOWEST_LEVEL
from ..transport.encoder import REPAIR_DELAY


def _level(text: str) -> float:
    try:
        return HIGHEST_LEVEL if text.lower() == "max" else float(text.lower().removesuffix("db"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of decibels, or max") from None


def add_sender_options(parser: argparse.ArgumentParser, on_air: bool) -> None:
    """Only a sender that is `on_air` has a listener who may join late, or wait for a stream."""
    parser.add_argument(
        "--level",
        type=_level,
        metavar="DB|max",
        help=f"the rms against the converter's full scale, from {LOWEST_LEVEL:g} to "
        f"{HIGHEST_LEVEL:g}, with no clipping (default: -14, and -20 on a Pluto)",
    )
    add = parser.add_argument_group("with --mode").add_argument
    add(
        "--repair",
        default=0,
        metavar="FRACTION" + "|forever" * on_air,
        help="add so many repair packets for each data packet, such as 0.5"
        + "; forever repeats a file until Ctrl-C, for a receiver that joins at any time" * on_air,
    )
    add(
        "--no-shaping",
        dest="shaped",
        action="store_false",
        help="leave the spectrum's sidelobes as they are",
    )
    if not on_air:
        parser.set_defaults(name=None, call_sign="", repair_delay=REPAIR_DELAY)
        return
    add(
        "--repair-delay",
        type=float,
        default=REPAIR_DELAY,
        metavar="SECONDS",
        help="within which a live stream's repair follows its data (default: %(default)s)",
    )
    add("--name", metavar="NAME", help="under which the file is sent (default: its own)")
    add("--call-sign", default="", metavar="TEXT", help="sent each second; rx shows it")


def sender_settings_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `Transmitter`."""
    for flag in "repair", "name", "call-sign":
        if getattr(arguments, flag.replace("-", "_")) and arguments.mode is None:
            raise InputError(f"--{flag} needs link format 3: add a mode, as in --mode qpsk-1/2")
    names = "repair", "repair_delay", "call_sign", "level", "shaped"
    return {name: getattr(arguments, name) for name in names}


def name_from(arguments: argparse.Namespace) -> str:
    own = "" if arguments.file in (None, "-") else os.path.basename(arguments.file)
    return str(own if arguments.name is None else arguments.name)
