"""`blindofdm rx`: a recording or a radio to a file."""

import argparse
import io
import os
import sys
from contextlib import ExitStack, closing
from typing import Any

from ..atomic import STANDARD_STREAM, check_writable, is_replaced, made_folder
from ..errors import BlindOfdmError
from ..link.receiver import Receiver
from ..link.warm_up import warm_up
from ..pipes import is_stream
from ..recordings import atomic_output, is_standard_output, refuse_overwrite
from ..transport.files import NamedFile, ReceivedFile, ReceivedFiles
from ..transport.in_order import InOrder, PipedFile
from ..transport.names import check_folder, is_folder, safe_name
from ..transport.reassembly import Reassembler
from ..transport.services import Repair
from .engines import add_engine_option, engine_from
from .link_options import add_link_options, add_receiver_options, link_from, listener_from
from .listening import Interrupted, Listening
from .options import add_recording_options, open_recording, waveform_file
from .output import print_json, report, say, silence
from .progress import Progress
from .radio_options import add_radio_options, is_radio, open_radio_source
from .reception import describe_gaps, method_rows, reception_facts, transfer_facts, why_nothing
from .signals import on_ending_signal
from .tuning_options import add_tuning_options, tuning_from

_FILES_SHOWN = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording", metavar="RECORDING", help="a file, - for standard input, or pluto:URI"
    )
    parser.add_argument(
        "file",
        metavar="FILE",
        help="what to write, - for standard output, or a folder for files under their own names",
    )
    parser.add_argument(
        "--follow",
        action="store_true",
        help="keep listening to a radio, or to --repair forever, after the first file",
    )
    parser.add_argument(
        "--wait-for-repeats",
        action="store_true",
        help="from a pipe or a radio to a pipe, hold back what follows a lost packet until a "
        "repeat brings it",
    )
    add_link_options(parser)
    add_receiver_options(parser)
    add_engine_option(parser)
    add_recording_options(parser)
    add_tuning_options(parser)
    add_radio_options(parser, transmit=False)


class _ReaderLeft(Exception):
    """The pipe's reader has all that it wants, as `head` soon does."""

    def __init__(self, status: int) -> None:
        self.status = status


def _open_outputs(
    arguments: argparse.Namespace, packet_size: int, live: bool, stack: ExitStack
) -> ReceivedFiles | InOrder:
    name = arguments.file
    if name.endswith(os.sep):
        stack.enter_context(made_folder(name))
    if is_folder(name) or is_replaced(name):
        (check_folder if is_folder(name) else check_writable)(name)
        return stack.enter_context(closing(ReceivedFiles(name, packet_size)))
    patient = arguments.wait_for_repeats or not (live and is_stream(name, 1))
    return InOrder(stack.enter_context(atomic_output(name, seekable=False)), packet_size, patient)


def _facts(receiver: Receiver, file: ReceivedFile | NamedFile | PipedFile) -> dict[str, Any]:
    facts = reception_facts(receiver, file.parts) | transfer_facts(receiver, file.stored)
    return facts | {"complete": file.whole, "doubtful": bool(file.doubt)}


def _state(file: ReceivedFile | NamedFile) -> str:
    return (
        (file.doubt or "whole") if file.parts.complete else f"missing {describe_gaps(file.parts)}"
    )


def _file_rows(file: ReceivedFile | NamedFile | PipedFile, facts: dict[str, Any]) -> dict[str, str]:
    parts, stored = file.parts, file.stored
    rows = {"name": safe_name(facts["name"])} if facts.get("name") else {}
    whole = ", the whole file, and its hash matches" if stored else ", the whole file"
    if facts["mode"] and not stored:
        whole = ", the whole stream or message, which has no hash"
    rows["received"] = f"{parts.bytes_ok} bytes" + whole * file.whole
    rows["packets"] = f"{parts.packets_ok} good"
    if count := facts.get("packets_resumed"):
        rows["packets"] += f", {count} of them from an earlier run"
    if count := facts["packets_repaired"]:
        rows["packets"] += f", {count} of them by repair"
    rows["packets"] += f", {parts.packets_lost}{' or more' * (not facts['end_seen'])} lost"
    if not parts.complete:
        rows["missing"] = describe_gaps(parts)
    if file.doubt:
        rows["doubtful"] = file.doubt
    return rows


def _summary(
    arguments: argparse.Namespace, receiver: Receiver, outputs: ReceivedFiles | InOrder
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the report's facts and its rows."""
    assert outputs.first
    file, status = outputs.first, receiver.status
    facts = _facts(receiver, file)
    rows = _file_rows(file, facts) | {
        "offset": f"{status.cfo:+.4f} carrier spacings",
        "SNR": f"{status.snr_db:.1f} dB",
        **method_rows(receiver),
    }
    name, others = arguments.file, []
    if isinstance(outputs, ReceivedFiles):
        name, others = outputs.files[0].saved_as, outputs.files[1:]
    if name and name != arguments.file:
        if file.stored and not file.whole:
            needed = file.stored.packets_needed
            rows["kept as"] = f"{name}; another run needs at least {needed} more packet(s)"
        elif is_folder(arguments.file):
            rows["saved as"] = name
        else:
            rows["saved as"] = f"{name}, so that {arguments.file} stays as it was"
    for other in others[:_FILES_SHOWN]:
        rows[f"also {other.saved_as}"] = f"{other.parts.bytes_ok} bytes, {_state(other)}"
    if outputs.transfers > 1:
        rows["in all"] = f"{outputs.transfers} transfers, {outputs.incomplete} not whole"
    return facts | {
        "file": name,
        "transfers": outputs.transfers,
        "incomplete_transfers": outputs.incomplete,
        "other_files": {other.saved_as: _facts(receiver, other) for other in others},
    }, rows


def _has_all(outputs: ReceivedFiles | InOrder, radio: bool, live: bool) -> bool:
    """Tell whether the first file has come, from a source that may never end."""
    stored = outputs.first and outputs.first.stored
    endless = radio or (live and stored and stored.manifest.repair == Repair.FOREVER)
    return bool(endless and outputs.done)


def _receive(
    arguments: argparse.Namespace, stack: ExitStack
) -> tuple[Receiver, ReceivedFiles | InOrder, Any, BlindOfdmError | None]:
    """Return the receiver, what it wrote, its source, and what cut that short."""
    link, engine = link_from(arguments), engine_from(arguments)
    radio = is_radio(arguments.recording)
    refuse_overwrite(
        [None if radio else arguments.recording, waveform_file(arguments)], [arguments.file]
    )
    live = radio or is_stream(arguments.recording, 0)
    if radio:
        warm_up()
    outputs = _open_outputs(arguments, link.packet_size, live, stack)
    with ExitStack() as listening:
        source: Any = listening.enter_context(
            open_radio_source(arguments.recording, arguments, link.waveform.transmitters)
            if radio
            else open_recording(arguments)
        )
        tuning = tuning_from(arguments, source.sample_rate)
        receiver, chunks = listener_from(arguments, link, source.antennas, tuning), source
        if radio and not arguments.json:
            chunks = Progress(source, receiver, outputs)
            listening.callback(chunks.clear)
        chunks = Listening(chunks, lambda: not arguments.follow and _has_all(outputs, radio, live))
        if not radio:  # which ends by itself, once its queue is empty
            listening.enter_context(on_ending_signal(chunks.stop))
        try:
            try:
                engine.receive(receiver, chunks, outputs.deliver, live)
            except KeyboardInterrupt:  # asked twice
                chunks.stop()
            outputs.flush()
        except BrokenPipeError:
            if not isinstance(outputs, InOrder):
                raise
            raise _ReaderLeft(int(outputs.wrote_gaps)) from None
    return receiver, outputs, source, chunks.cut_by


def run(arguments: argparse.Namespace) -> int:
    stream = sys.stderr if is_standard_output(arguments.file) else None
    try:
        with ExitStack() as stack:
            receiver, outputs, source, cut_by = _receive(arguments, stack)
    except _ReaderLeft as left:
        if arguments.file == STANDARD_STREAM:
            silence(sys.stdout)
        return left.status
    radio = is_radio(arguments.recording)
    # A radio or a pipe may have no other end than this. A file has, so the rest of it is missing.
    expected = radio or (isinstance(cut_by, Interrupted) and is_stream(arguments.recording, 0))
    if outputs.first is None:
        if cut_by and not expected:
            raise cut_by
        found = receiver.diagnosis()
        message = str(cut_by) if cut_by else why_nothing(receiver, found)
        if outputs.packets_unused and not cut_by:
            sender = f" from {receiver.call_sign}" if receiver.call_sign else ""
            message = f"packets came{sender}, but none with data or with a file's name"
        say(f"blindofdm: {message}", sys.stderr)
        if arguments.json:
            nothing = reception_facts(receiver, Reassembler(io.BytesIO(), 1))
            print_json({**nothing, "error": message, "cause": found.cause}, stream)
        return 1

    facts, rows = _summary(arguments, receiver, outputs)
    if radio:
        facts["overflows"], rows["overflows"] = source.overflows, str(source.overflows)
    if cut_by:
        facts["error"] = str(cut_by)
        say(f"blindofdm: {cut_by}; what was received is kept", sys.stderr)
    report(arguments, facts, rows, stream)
    return cut_by.exit_status if cut_by and not expected else int(outputs.incomplete > 0)
