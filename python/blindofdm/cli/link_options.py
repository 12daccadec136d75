"""The options of the commands that send or receive packets."""

import argparse
from typing import Any

from ..acquisition.estimators import FORGETTING
from ..dsp.tuning import Tuning
from ..estimation import METHODS
from ..link.receiver import Receiver
from ..packets.layout import FEC_RATES, FRAMINGS, Link
from ..sync.cfo import METHODS as CFO_METHODS
from ..tracking.tracker import EQUALISERS
from .options import add_settings_option, add_waveform_options, waveform_from


def add_link_options(parser: argparse.ArgumentParser) -> None:
    add_waveform_options(parser)
    parser.add_argument(
        "--fec",
        default="1/2",
        metavar="|".join(FEC_RATES),
        help="the rate of the convolutional code (default: %(default)s)",
    )
    parser.add_argument(
        "--packet-size",
        type=int,
        default=500,
        metavar="BYTES",
        help="payload in a packet (default: %(default)s)",
    )
    parser.add_argument(
        "--framing",
        default="stream",
        metavar="|".join(FRAMINGS),
        help="burst sends each packet by itself, with its length, so that only the sender needs "
        "--packet-size (default: %(default)s)",
    )


def link_from(arguments: argparse.Namespace) -> Link:
    return Link(waveform_from(arguments), arguments.fec, arguments.packet_size, arguments.framing)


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
    arguments: argparse.Namespace, link: Link, antennas: int, tuning: Tuning | None = None
) -> Receiver:
    return Receiver(link, antennas, **receiver_settings_from(arguments), **vars(tuning or Tuning()))
