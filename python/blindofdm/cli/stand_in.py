"""`blindofdm stand-in`: simulated Plutos on one channel, to rehearse with no radio."""

import argparse
import threading
from contextlib import ExitStack

from ..checks import real_number
from ..errors import InputError
from ..radios.address import IIOD_PORT
from ..radios.stand_in import Air, StandIn
from ..radios.stand_in.server import THIS_MACHINE
from ..simulation.shared import OWN_DB
from ..waveform import Waveform
from ..waveform.description import whole_number
from .channel_options import add_channel_options, channel_settings_from
from .output import report
from .signals import on_ending_signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--radios", type=int, default=2, metavar="N", help="how many (default: %(default)s)")
    add(
        "--port",
        type=int,
        default=IIOD_PORT,
        help="of the first radio; the others follow it, and 0 takes any free ones "
        "(default: %(default)s)",
    )
    add(
        "--listen",
        default=THIS_MACHINE,
        metavar="ADDRESS",
        help="anyone who can reach it can use the radios (default: %(default)s)",
    )
    add(
        "--own-db",
        type=float,
        default=OWN_DB,
        metavar="DB",
        help="by which a radio hears itself above the others (default: %(default)g)",
    )
    add("--duration", type=float, metavar="SECONDS", help="stop after this long; Ctrl-C stops too")
    add_channel_options(parser)
    parser.set_defaults(channel="peers")


def _serve(air: Air, number: int, host: str, port: int) -> StandIn:
    try:
        return StandIn(air, number, port, host)
    except (OSError, TypeError) as error:  # the second is for a name that cannot be encoded
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot listen on {host}, port {port}: {cause.lower()}") from None


def run(arguments: argparse.Namespace) -> int:
    settings = channel_settings_from(arguments, Waveform.preset("default"))
    air = Air(settings, arguments.radios, settings.receivers, arguments.own_db)
    first = whole_number("--port", arguments.port, 0, (1 << 16) - arguments.radios)
    if not arguments.listen.strip():
        raise InputError("--listen needs an address, such as 127.0.0.1")
    if arguments.duration is not None:
        real_number("--duration", arguments.duration, 0, 1e9)
    ended = threading.Event()
    with ExitStack() as stack, on_ending_signal(ended.set):
        names = [
            stack.enter_context(_serve(air, n, arguments.listen, first and first + n)).name
            for n in range(arguments.radios)
        ]
        rows = {f"radio {n}": name for n, name in enumerate(names, 1)}
        report(arguments, {"radios": names}, rows)
        ended.wait(arguments.duration)
    return 0
