"""The `blindofdm` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import os
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import BlindOfdmError, InputError
from ..home import house_matplotlib
from .output import print_json, say, silence
from .signals import interrupt, on_ending_signal

# A command's module is loaded only when it runs, so that `--help` and `doctor` need little.
COMMANDS = {
    "loopback": "send a file through a simulated channel and receive it blind",
    "tx": "turn a file into a recording, or send it with a radio",
    "rx": "recover a file from a recording or a radio",
    "demod": "demodulate a recording blind, down to symbols",
    "analyze": "tell whether a recording is OFDM, and find its parameters",
    "decode": "decode Wi-Fi to a PCAP file, or DVB-T to a transport stream",
    "channel": "estimate the channel of a recording with a chosen method",
    "cfo": "estimate the carrier offset of a recording with a chosen method",
    "record": "save what a radio receives as SigMF",
    "selftest": "send a file from one radio to itself",
    "station": "carry IP or UDP over a two-way radio link, on one frequency or two",
    "stand-in": "serve simulated Plutos that hear each other, to rehearse with no radio",
    "reproduce": "run the experiments of the papers",
    "compare": "compare channel or offset methods with each other and with the bounds",
    "sweep": "measure error rates against SNR",
    "install-grc": "make the blocks and example flowgraphs available to GNU Radio Companion",
    "doctor": "check the installation and say how to mend it",
}

_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        # By itself argparse takes -1e-1, -5:5:5 and -1,0.4 for flags. No flag starts like a number.
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf\b)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="blindofdm",
        description="A blind OFDM link and receiver: no preamble, no training.",
        epilog="Exit status: 0 for success, 1 for missing data or no signal, 2 for bad input.",
    )
    parser.add_argument("--version", action="version", version=f"blindofdm {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
        )
        if name == chosen:
            module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.add_argument(
                "--json", action="store_true", help="print the result as one JSON object"
            )
            command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"blindofdm: warning: {message}", sys.stderr)


def _fill_closed_outputs() -> None:
    """After `2>&-` an output file would take that descriptor, and with it every library's log."""
    for descriptor, name in (1, "stdout"), (2, "stderr"):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
            setattr(sys, name, os.fdopen(descriptor, "w"))


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    _fill_closed_outputs()
    house_matplotlib()
    words = list(sys.argv[1:] if argv is None else argv)
    chosen = next((word for word in words if not word.startswith("-")), None)
    try:
        # As an exception, `kill` too removes an output's hidden file.
        with warnings.catch_warnings(), on_ending_signal(interrupt):
            warnings.showwarning = _show_warning
            arguments = _parser(chosen).parse_args(words)
            return int(arguments.run(arguments))
    except BrokenPipeError:
        silence(sys.stdout)
        return 1
    except BlindOfdmError as error:
        message, status = str(error), error.exit_status
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        message, status = f"{place}{error.strerror or error}", 2
    except MemoryError:
        message, status = "not enough memory for this input and these settings", 2
    except KeyboardInterrupt:
        message, status = "interrupted", _INTERRUPTED
    say(f"blindofdm: {message}", sys.stderr)
    if "--json" in words:
        print_json({"error": message})
    return status
