"""The options of the commands that send or receive packets."""

import argparse

from ..link.receiver import Receiver
from ..packets.layout import FEC_RATES, Link
from ..tracking.tracker import EQUALISERS
from .options import add_waveform_options, waveform_from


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


def link_from(arguments: argparse.Namespace) -> Link:
    return Link(waveform_from(arguments), arguments.fec, arguments.packet_size)


def add_receiver_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--equaliser",
        default="mmse",
        metavar="|".join(EQUALISERS),
        help="they differ for single carrier and for several transmitters (default: %(default)s)",
    )
    parser.add_argument(
        "--forgetting",
        type=float,
        metavar="FACTOR",
        help="weight of the old channel in each block, such as 0.98 (default: adapt it)",
    )


def receiver_from(arguments: argparse.Namespace, link: Link, antennas: int) -> Receiver:
    return Receiver(link, antennas, equaliser=arguments.equaliser, forgetting=arguments.forgetting)
