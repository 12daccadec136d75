"""`blindofdm tx`: a file to a recording or a radio."""

import argparse
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack
from typing import IO, Any

from ..arrays import Array
from ..atomic import scratch_folder
from ..checks import real_number
from ..errors import InputError
from ..link.engine import Data
from ..link.live import TIMEOUT, LiveInput
from ..link.transmitter import Transmitter
from ..pipes import is_pipe, is_stream
from ..radios import RadioSettings
from ..radios.sink import FULL_RANGE
from ..recordings import FORMATS, is_standard_output, open_writer, refuse_overwrite
from ..transport.erasure import FOREVER
from ..transport.outgoing import OutgoingFile
from .engines import add_engine_option, engine_from
from .link_options import add_link_options, link_from
from .options import waveform_file
from .output import report, silence
from .payload import PipedPayload, data_of, open_payload, transmitter_for
from .radio_options import add_radio_options, is_radio, open_radio_sink
from .sender_options import add_sender_options, name_from, sender_settings_from
from .tuning_options import add_tuning_options, tuning_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="what to send, or - for standard input")
    parser.add_argument(
        "recording", metavar="RECORDING", help="a file, - for standard output, or pluto:URI"
    )
    add_link_options(parser)
    add_sender_options(parser, on_air=True)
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


def _pacing(arguments: argparse.Namespace, forever: bool) -> tuple[float, bool] | None:
    """Return the time-out and whether to fill, or None if nothing is gained by sending early."""
    timeout = real_number("--timeout", arguments.timeout, 0, 1e6)
    radio = is_radio(arguments.recording)
    stream = radio or is_stream(arguments.recording, 1)
    if (arguments.fill or forever) and not stream:
        flag = "--repair forever" if forever else "--fill"
        raise InputError(f"{flag} would write to a file without end: send to a pipe or a radio")
    fill = radio if arguments.fill is None else arguments.fill
    return (timeout, fill) if stream and not forever else None


class _Counts:
    """Of what passes through `pieces` and `write`."""

    def __init__(self, output: Any, gain: float) -> None:
        self._output, self._gain = output, gain
        self.bytes = self.samples = 0

    def pieces(self, pieces: Iterable[bytes]) -> Iterator[bytes]:
        for piece in pieces:
            self.bytes += len(piece)
            yield piece

    def write(self, samples: Array) -> None:
        self.samples += samples.shape[1]
        self._output.write(samples if self._gain == 1 else samples * self._gain)


def _send(
    arguments: argparse.Namespace, file: IO[bytes], stack: ExitStack
) -> tuple[Transmitter, _Counts, OutgoingFile | None]:
    link, engine, radio = (
        link_from(arguments),
        engine_from(arguments),
        is_radio(arguments.recording),
    )
    rate = arguments.sample_rate or (RadioSettings.sample_rate if radio else None)
    tuning, settings = tuning_from(arguments, rate), sender_settings_from(arguments)
    # A file is read through before a radio is switched on, and a pipe, which may wait, after.
    transmitter = transmitter_for(file, link, tuning, **settings)
    pacing, live = _pacing(arguments, transmitter.repair == FOREVER), None
    data: Data = data_of(file, name_from(arguments), transmitter)
    output = stack.enter_context(_open_output(arguments, link.waveform.transmitters))
    if is_pipe(file):
        folder = None if radio else scratch_folder(arguments.recording)
        spool = stack.enter_context(tempfile.TemporaryFile(dir=folder))  # noqa: SIM115
        data = piped = PipedPayload(file, spool, link)
        piped.read_ahead(TIMEOUT if pacing else None)
        transmitter = piped.transmitter(tuning, **settings)
        if piped.whole:
            data = data_of(piped.whole, name_from(arguments), transmitter)
        elif pacing:
            live = LiveInput(piped.ready, *pacing)
            if radio:
                output.shorten_queue()
    counts = _Counts(output, FULL_RANGE if radio and arguments.level is not None else 1)
    data = data if isinstance(data, OutgoingFile) else counts.pieces(data)
    try:
        engine.transmit(transmitter, data, counts.write, live)
    except BrokenPipeError:
        if transmitter.repair != FOREVER:
            raise
        raise _ReaderLeft from None
    return transmitter, counts, data if isinstance(data, OutgoingFile) else None


class _ReaderLeft(Exception):
    """That is how a transmission without end ends well."""


def run(arguments: argparse.Namespace) -> int:
    try:
        with open_payload(arguments.file) as file, ExitStack() as stack:
            transmitter, counts, named = _send(arguments, file, stack)
    except _ReaderLeft:
        silence(sys.stdout)
        return 0
    size = named.manifest.size if named else counts.bytes
    packets, bits = max(-(-size // transmitter.link.packet_size), 1), 8 * size / counts.samples
    facts: dict[str, Any] = {"bytes": size, "packets": packets, "samples": counts.samples}
    rows = {"sent": f"{size} bytes", "packets": str(packets)}
    if transmitter.mode:
        facts["mode"] = rows["mode"] = transmitter.mode
    if named:
        name, repairs = named.manifest.name, named.sent - packets
        facts |= {"name": name, "sha256": named.manifest.sha256.hex(), "repair_packets": repairs}
        rows["sent"] += f", as {name}" * bool(name)
        rows["packets"] += f", and {repairs} of repair" * bool(repairs)
    rows["samples"] = f"{counts.samples}, at {bits:.3f} payload bits each"
    stream = sys.stderr if is_standard_output(arguments.recording) else None
    report(arguments, facts | {"bits_per_sample": bits}, rows, stream)
    return 0
