"""The options for a signal whose rate or centre is not the recording's or the radio's."""

import argparse

from ..dsp.tuning import Tuning
from ..errors import InputError
from ..units import parse_quantity
from .options import quantity


def _signed_quantity(text: str) -> float:
    try:
        return parse_quantity(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_tuning_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--link-rate",
        type=quantity,
        metavar="RATE",
        help="the waveform's samples a second, where that is not --sample-rate",
    )
    add_tune_option(parser)


def add_tune_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tune",
        type=_signed_quantity,
        default=0.0,
        metavar="HZ",
        help="the signal's centre above the recording's or the radio's, such as 2.5M or -300k",
    )


def tuning_from(arguments: argparse.Namespace, sample_rate: float | None) -> Tuning:
    """`sample_rate` is the recording's or the radio's, if it is known."""
    if sample_rate is None and (arguments.link_rate or arguments.tune):
        raise InputError("--link-rate and --tune need the recording's rate: give --sample-rate")
    return Tuning(sample_rate, arguments.link_rate, arguments.tune)
