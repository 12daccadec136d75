"""`blindofdm loopback`: a file through a simulated channel and the blind receiver."""

import argparse
import io
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..link.receiver import Receiver
from ..recordings import FORMATS, atomic_output, is_standard_output, open_writer, refuse_overwrite
from ..simulation import Channel
from ..simulation.scoring import response_error_db
from ..transport.erasure import FOREVER
from ..transport.files import ReceivedFiles
from ..transport.names import name_for_part
from ..transport.reassembly import Reassembler
from ..waveform.framing import frequency_response
from .channel_options import add_channel_options, channel_settings_from
from .engines import add_engine_option, engine_from
from .link_options import add_link_options, add_receiver_options, link_from, receiver_from
from .options import waveform_file
from .output import report
from .payload import data_of, open_payload, transmitter_for
from .reception import describe_gaps, method_rows, reception_facts, transfer_facts, why_nothing
from .sender_options import add_sender_options, name_from, sender_settings_from

_RANDOM_BYTES = 100_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help=f"what to send (default: {_RANDOM_BYTES} random bytes)",
    )
    parser.add_argument("--output", metavar="FILE", help="keep what was received")
    parser.add_argument(
        "--save", metavar="RECORDING", help="keep the samples that the receiver heard"
    )
    parser.add_argument(
        "--format",
        metavar="NAME",
        help=f"of that recording: one of {', '.join(FORMATS)} (default: its extension)",
    )
    add_link_options(parser)
    add_sender_options(parser, on_air=False)
    add_receiver_options(parser)
    add_engine_option(parser)
    add_channel_options(parser)


class _SavedChannel(Channel):
    """Passes whatever leaves the channel to `write` too."""

    write: Callable[[Array], None] | None = None

    def _saved(self, samples: Array) -> Array:
        if self.write:
            self.write(samples)
        return samples

    def process(self, samples: ArrayLike) -> Array:
        return self._saved(super().process(samples))

    def flush(self) -> Array:
        return self._saved(super().flush())


def _rereadable(arguments: argparse.Namespace, stack: ExitStack) -> IO[bytes]:
    if arguments.file is None:
        return io.BytesIO(np.random.default_rng(arguments.seed).bytes(_RANDOM_BYTES))
    file = stack.enter_context(open_payload(arguments.file))
    if arguments.file != "-" and file.seekable():
        return file
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    shutil.copyfileobj(file, copy)
    copy.seek(0)
    return copy


def _same_bytes(first: IO[bytes], second: IO[bytes]) -> bool:
    first.seek(0)
    second.seek(0)
    while (piece := first.read(1 << 20)) == second.read(1 << 20):
        if not piece:
            return True
    return False


def _channel_error_db(receiver: Receiver, channel: Channel) -> float | None:
    status, waveform = receiver.status, receiver.link.waveform
    if status.response is None or status.position is None:
        return None
    faults = channel.settings.faults
    missed = faults.skip + sum(length for start, length in faults.drops if start < status.position)
    taps = channel.taps_at(round((status.position + missed) / (1 + faults.clock_ppm * 1e-6)))
    return response_error_db(status.response, frequency_response(taps, waveform), waveform)


def run(arguments: argparse.Namespace) -> int:
    link, engine = link_from(arguments), engine_from(arguments)
    settings = channel_settings_from(arguments, link.waveform)
    receiver = receiver_from(arguments, link, settings.receivers, services=True)
    inputs = [arguments.file, waveform_file(arguments)]
    for flag, given in ("--output", arguments.output), ("--save", arguments.save):
        if is_standard_output(given):
            raise InputError(f"{flag} needs a file name: standard output carries the report")
    refuse_overwrite(inputs, [arguments.output, arguments.save])
    with ExitStack() as stack:
        sent = _rereadable(arguments, stack)
        transmitter = transmitter_for(sent, link, **sender_settings_from(arguments))
        if transmitter.repair == FOREVER:
            raise InputError("a loopback must end: give --repair a fraction, such as 0.5")
        channel = _SavedChannel(settings, link.waveform, transmitter.power)
        if arguments.save:
            writer = open_writer(
                arguments.save, arguments.format, settings.receivers, arguments.sample_rate
            )
            channel.write = stack.enter_context(writer).write
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        files = ReceivedFiles(os.path.join(folder, "file"), link.packet_size, only_first=True)
        data = data_of(sent, name_from(arguments), transmitter)
        with closing(files):
            engine.loopback(transmitter, channel, receiver, data, files.deliver)
            files.flush()
        size, first, identical, name = sent.seek(0, os.SEEK_END), files.first, False, None
        file, stored = (
            (first.parts, first.stored) if first else (Reassembler(io.BytesIO(), 1), None)
        )
        if first and file.packets_ok:
            received = stack.enter_context(open(str(first.saved_as), "rb"))
            identical = first.whole and _same_bytes(sent, received)
            if arguments.output:
                received.seek(0)
                name = arguments.output if identical else name_for_part(arguments.output)
                with atomic_output(name) as output:
                    shutil.copyfileobj(received, output)

    packets, status = max(-(-size // link.packet_size), 1), receiver.status
    error_db = _channel_error_db(receiver, channel)
    rate = 8 * file.bytes_ok / transmitter.samples_sent
    facts = reception_facts(receiver, file) | transfer_facts(receiver, stored)
    facts |= {
        "identical": identical,
        "bytes_sent": size,
        "packets_lost": packets - file.packets_ok,
        "true_cfo": channel.drifted_cfo,
        "true_snr_db": settings.snr_db,
        "channel_error_db": error_db,
        "bits_per_sample": rate,
    }
    rows = {
        "bytes": f"{file.bytes_ok} of {size}" + (", identical" if identical else ""),
        "packets lost": f"{facts['packets_lost']} of {packets}",
    }
    if repaired := facts["packets_repaired"]:
        rows["packets lost"] += f", after {repaired} were repaired"
    if error_db is not None:
        rows["offset"] = f"{channel.drifted_cfo:+.4f} true, {status.cfo:+.4f} estimated (spacings)"
        rows["SNR"] = f"{settings.snr_db:.1f} dB true, {status.snr_db:.1f} dB estimated"
        rows["channel error"] = f"{error_db:.1f} dB"
    rows |= method_rows(receiver)
    rows["bits per sample"] = f"{rate:.3f}"
    if first is None:
        print(f"blindofdm: {why_nothing(receiver)}", file=sys.stderr)
    elif not file.complete:
        rows["missing"] = describe_gaps(file)
        rows |= {"saved as": name} if name else {}
    report(arguments, facts, rows)
    return 0 if identical else 1
