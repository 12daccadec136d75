"""`blindofdm tx`: a file to a recording or a radio."""

import argparse
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from typing import Any

from ..arrays import Array
from ..atomic import scratch_folder
from ..checks import real_number
from ..dsp.tuning import Tuning
from ..errors import InputError
from ..link.live import TIMEOUT, LiveInput
from ..link.transmitter import Transmitter
from ..pipes import is_pipe, is_stream
from ..radios import RadioSettings
from ..recordings import FORMATS, is_standard_output, open_writer, refuse_overwrite
from .engines import add_engine_option, engine_from
from .link_options import add_link_options, link_from
from .options import waveform_file
from .output import report
from .payload import PipedPayload, open_payload, pieces_of, transmitter_for
from .radio_options import add_radio_options, is_radio, open_radio_sink
from .tuning_options import add_tuning_options, tuning_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="what to send, or - for standard input")
    parser.add_argument(
        "recording", metavar="RECORDING", help="a file, - for standard output, or pluto:URI"
    )
    add_link_options(parser)
    add_engine_option(parser)
    parser.add_argument(
        "--format",
        metavar="NAME",
        help=f"one of {', '.join(FORMATS)} (default: the recording's extension)",
    )
    group = parser.add_argument_group("from a pipe, to a pipe or a radio")
    group.add_argument(
        "--timeout",
        type=float,
        default=TIMEOUT,
        metavar="SECONDS",
        help="after which a part-filled packet is sent (default: %(default)s)",
    )
    group.add_argument(
        "--fill",
        action=argparse.BooleanOptionalAction,
        help="keep sending while the input has nothing, for a reader that takes samples at a "
        "radio's pace (default: only to a radio)",
    )
    add_tuning_options(parser)
    add_radio_options(parser, transmit=True)


def _open_output(arguments: argparse.Namespace, antennas: int) -> AbstractContextManager[Any]:
    if is_radio(arguments.recording):
        return open_radio_sink(arguments.recording, arguments, antennas)
    refuse_overwrite([arguments.file, waveform_file(arguments)], [arguments.recording])
    return open_writer(
        arguments.recording, arguments.format, antennas, arguments.sample_rate, arguments.frequency
    )


def _pacing(arguments: argparse.Namespace) -> tuple[float, bool] | None:
    """Return the time-out and whether to fill, or None if nothing is gained by sending early."""
    timeout = real_number("--timeout", arguments.timeout, 0, 1e6)
    radio = is_radio(arguments.recording)
    stream = radio or is_stream(arguments.recording, 1)
    if arguments.fill and not stream:
        raise InputError("--fill would write to a file without end: send to a pipe or a radio")
    return (timeout, radio if arguments.fill is None else arguments.fill) if stream else None


def _from_pipe(
    payload: PipedPayload, pacing: tuple[float, bool] | None, tuning: Tuning
) -> tuple[Transmitter, Iterable[bytes], LiveInput | None]:
    payload.read_ahead(TIMEOUT if pacing else None)
    return payload.transmitter(tuning), payload, pacing and LiveInput(payload.ready, *pacing)


def run(arguments: argparse.Namespace) -> int:
    link, engine = link_from(arguments), engine_from(arguments)
    rate = arguments.sample_rate or (
        RadioSettings.sample_rate if is_radio(arguments.recording) else None
    )
    size, length, tuning = 0, 0, tuning_from(arguments, rate)

    def counted(pieces: Iterable[bytes]) -> Iterator[bytes]:
        nonlocal size
        for piece in pieces:
            size += len(piece)
            yield piece

    def write(samples: Array) -> None:
        nonlocal length
        length += samples.shape[1]
        output.write(samples)

    with open_payload(arguments.file) as file, ExitStack() as stack:
        pacing, radio = _pacing(arguments), is_radio(arguments.recording)
        tuning.check_fits(link.waveform)
        # A file is numbered before a radio is switched on, and a pipe, which may wait, after.
        transmitter = None if is_pipe(file) else transmitter_for(file, link, tuning)
        output = stack.enter_context(_open_output(arguments, link.waveform.transmitters))
        pieces: Iterable[bytes] = pieces_of(file, link)
        live = None
        if transmitter is None:
            folder = None if radio else scratch_folder(arguments.recording)
            spool = stack.enter_context(tempfile.TemporaryFile(dir=folder))
            transmitter, pieces, live = _from_pipe(PipedPayload(file, spool, link), pacing, tuning)
            if radio:
                output.shorten_queue()
        engine.transmit(transmitter, counted(pieces), write, live)

    packets = max(-(-size // link.packet_size), 1)
    bits = 8 * size / length
    report(
        arguments,
        {"bytes": size, "packets": packets, "samples": length, "bits_per_sample": bits},
        {
            "sent": f"{size} bytes",
            "packets": str(packets),
            "samples": f"{length}, at {bits:.3f} payload bits each",
        },
        sys.stderr if is_standard_output(arguments.recording) else None,
    )
    return 0
