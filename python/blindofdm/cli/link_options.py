"""The options of the commands that send or receive packets."""

import argparse
from contextlib import suppress
from typing import Any

from ..acquisition.estimators import FORGETTING
from ..dsp.tuning import Tuning
from ..errors import InputError
from ..estimation import METHODS
from ..link.either import either
from ..link.receiver import Receiver
from ..packets.layout import FEC_RATES, FRAMINGS, Link
from ..packets.modes import AUTO, MODES
from ..sync.cfo import METHODS as CFO_METHODS
from ..tracking.tracker import EQUALISERS
from .options import add_settings_option, add_waveform_options, waveform_from


def add_link_options(parser: argparse.ArgumentParser) -> None:
    add_waveform_options(parser)
    parser.add_argument(
        "--mode",
        metavar="NAME",
        help=f"use link format 3, which a receiver needs no option for: {', '.join(MODES)}",
    )
    parser.add_argument(
        "--packet-size",
        type=int,
        default=500,
        metavar="BYTES",
        help="payload in a packet (default: %(default)s)",
    )
    group = parser.add_argument_group("link formats 1 and 2, which both ends must set alike")
    group.add_argument(
        "--fec",
        metavar="|".join(FEC_RATES),
        help=f"the rate of the convolutional code (default: {Link.fec})",
    )
    group.add_argument(
        "--framing",
        metavar="|".join(FRAMINGS),
        help="burst sends each packet by itself, with its length, so that only the sender needs "
        f"--packet-size (default: {Link.framing})",
    )


def _older_options(arguments: argparse.Namespace) -> list[str]:
    names = "modulation", "fec", "framing"
    return [f"--{name}" for name in names if getattr(arguments, name) is not None]


def link_from(arguments: argparse.Namespace) -> Link:
    if arguments.mode is not None and (older := _older_options(arguments)):
        raise InputError(f"{older[0]} is for link formats 1 and 2: leave it out, or --mode")
    given = {name: getattr(arguments, name) for name in ("fec", "packet_size", "framing", "mode")}
    options = {name: value for name, value in given.items() if value is not None}
    return Link(waveform_from(arguments), **options)


def add_receiver_options(parser: argparse.ArgumentParser, several_methods: bool = False) -> None:
    group = parser.add_argument_group("receiver")
    add = group.add_argument
    add(
        "--method",
        default="auto",
        metavar="NAME[,NAME...]" if several_methods else "NAME",
        help=f"the channel estimator{', or several to compare' * several_methods}: "
        f"{', '.join(METHODS)}, or FILE.py:FUNCTION (default: %(default)s)",
    )
    add_settings_option(
        group, "--method-option", "an option of the method, such as repetition=3; may be repeated"
    )
    add(
        "--cfo-method",
        default="auto",
        metavar="NAME",
        help=f"the offset estimator: {', '.join(CFO_METHODS)} (default: %(default)s)",
    )
    add_settings_option(
        group, "--cfo-option", "an option of the offset estimator, such as window=60"
    )
    add(
        "--no-refine",
        dest="refine",
        action="store_false",
        help="equalise with the method's own estimate, and let the pilots alone fix its ambiguity",
    )
    add(
        "--covariance-forgetting",
        type=float,
        default=FORGETTING,
        metavar="FACTOR",
        help="weight of each block against the next in the method's average (default: %(default)s)",
    )
    add(
        "--interval",
        type=int,
        metavar="BLOCKS",
        help="with --no-refine, the blocks between two estimates (default: 1/(1-FACTOR))",
    )
    add(
        "--equaliser",
        default="mmse",
        metavar="NAME",
        help=f"{' or '.join(EQUALISERS)}, which differ for single carrier and for several "
        "transmitters, or your own (default: %(default)s)",
    )
    add(
        "--forgetting",
        type=float,
        metavar="FACTOR",
        help="weight of the tracked channel in each block, such as 0.98 (default: adapt it)",
    )
    add(
        "--long-search",
        action="store_true",
        help="try as hard to acquire as a recording allows, however long that takes",
    )


def receiver_settings_from(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `Receiver`."""
    names = (
        "method",
        "cfo_method",
        "refine",
        "covariance_forgetting",
        "interval",
        "equaliser",
        "forgetting",
        "long_search",
    )
    options = {
        "method_options": dict(arguments.method_option),
        "cfo_options": dict(arguments.cfo_option),
    }
    return {name: getattr(arguments, name) for name in names} | options


def receiver_from(
    arguments: argparse.Namespace,
    link: Link,
    antennas: int,
    tuning: Tuning | None = None,
    services: bool = False,
) -> Receiver:
    settings = receiver_settings_from(arguments) | vars(tuning or Tuning())
    return Receiver(link, antennas, services=services, **settings)


def listener_from(
    arguments: argparse.Namespace, link: Link, antennas: int, tuning: Tuning
) -> Receiver:
    """Unless an option tells the link format, it takes format 3 as well as the `link`."""
    receivers = [receiver_from(arguments, link, antennas, tuning, services=True)]
    if not (link.mode or _older_options(arguments)):
        with suppress(InputError):  # a waveform or a method that only format 1 can use
            newer = Link(link.waveform, packet_size=link.packet_size, mode=AUTO)
            receivers.insert(0, receiver_from(arguments, newer, antennas, tuning, services=True))
    return either(receivers)
