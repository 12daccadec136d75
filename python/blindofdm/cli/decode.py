"""`blindofdm decode`: Wi-Fi to a PCAP file, or DVB-T to a transport stream."""

import argparse
import sys
from collections.abc import Iterator
from typing import IO, Any

from ..errors import InputError, NoSignalError
from ..pipes import is_stream
from ..recordings import Reader, atomic_output, is_standard_output, refuse_overwrite
from ..standards import PCAP_HEADER, DvbtDecoder, WifiDecoder
from ..standards.decoder import StandardDecoder
from ..standards.dvbt.decoder import RATE_PER_BANDWIDTH
from ..standards.wifi.rates import SAMPLE_RATE
from ..units import format_quantity
from .listening import Interrupted, Listening
from .options import add_recording_options, open_recording, quantity
from .output import report, say, silence
from .parts import add_part_options, part_of
from .signals import on_ending_signal
from .tuning_options import add_tune_option

Summary = tuple[dict[str, Any], dict[str, str], bool]  # facts, rows, and whether data is missing


def _add_standard(standards: Any, name: str, output: str, summary: str) -> argparse.ArgumentParser:
    parser = standards.add_parser(name, help=summary, description=f"Decode {summary}.")
    parser.add_argument("recording", metavar="RECORDING", help="a file, or - for standard input")
    parser.add_argument("file", metavar=output, help="what to write, or - for standard output")
    add_recording_options(parser)
    add_part_options(parser)
    add_tune_option(parser)
    parser.add_argument(
        "--json", action="store_true", default=argparse.SUPPRESS, help="report as one JSON object"
    )
    return parser


def add_arguments(parser: argparse.ArgumentParser) -> None:
    standards = parser.add_subparsers(dest="standard", metavar="STANDARD", required=True)
    summary = "802.11a/g, and 802.11n at 20 MHz with one stream, to a file for Wireshark"
    wifi = _add_standard(standards, "wifi", "OUT.pcap", summary)
    wifi.add_argument("--blind", action="store_true", help="use no training field")
    wifi.add_argument(
        "--keep-failed", action="store_true", help="write the frames that fail their check too"
    )
    wifi.add_argument(
        "--bandwidth",
        type=quantity,
        default=SAMPLE_RATE,
        metavar="HZ",
        help="of the channel, such as 10M for 802.11p; also the sample rate of a recording that "
        "states none (default: 20M)",
    )
    wifi.add_argument(
        "--frequency",
        type=quantity,
        metavar="HZ",
        help="the recording's centre, to name the channel (default: what the recording states)",
    )
    summary = "DVB-T of any mode and channel width, to a transport stream for a player"
    _add_standard(standards, "dvbt", "OUT.ts", summary).add_argument(
        "--bandwidth",
        type=quantity,
        metavar="HZ",
        help="of the channel, such as 8M or 333k, to filter out its neighbours (default: found)",
    )


def _decoded(decoder: StandardDecoder[Any], chunks: Listening) -> Iterator[Any]:
    yield from map(decoder.push, chunks)
    yield decoder.finish()


def _write(file: IO[bytes], data: bytes) -> None:
    file.write(data)
    file.flush()  # for a player or Wireshark at the end of a pipe


def _why_no_frame(decoder: WifiDecoder, assumed_rate: float | None) -> str:
    if decoder.failed:
        return f"no frame passed its check, and {decoder.failed} failed"
    if decoder.unsupported:
        return f"the Wi-Fi frames use what is not supported: {', '.join(decoder.unsupported)}"
    if assumed_rate:
        rate = format_quantity(assumed_rate, "S/s")
        return f"no Wi-Fi frame was found; if the recording is not at {rate}, give --sample-rate"
    return "no Wi-Fi frame was found"


def _wifi(
    arguments: argparse.Namespace, reader: Reader, chunks: Listening, file: IO[bytes]
) -> Summary:
    decoder = WifiDecoder(
        reader.sample_rate,
        tune=arguments.tune,
        bandwidth=arguments.bandwidth,
        antennas=reader.antennas,
        blind=arguments.blind,
        keep_failed=arguments.keep_failed,
    )
    centre = arguments.frequency or reader.frequency
    channel = centre and centre + arguments.tune
    _write(file, PCAP_HEADER)
    for frames in _decoded(decoder, chunks):
        _write(file, b"".join(frame.pcap_record(channel) for frame in frames))
    passed, failed, unsupported = decoder.passed, decoder.failed, decoder.unsupported
    if not (passed or (failed and arguments.keep_failed)):
        assumed_rate = None if reader.sample_rate else arguments.bandwidth
        raise NoSignalError(_why_no_frame(decoder, assumed_rate))
    rates = sorted(decoder.rates, key=lambda rate: rate.megabits)
    counts = {str(rate): decoder.rates[rate] for rate in rates}
    rows = {"frames": f"{passed} passed, {failed} failed"}
    rows |= {f"at {rate}": str(count) for rate, count in counts.items()}
    if unsupported:
        rows["not supported"] = ", ".join(f"{n} with {what}" for what, n in unsupported.items())
    facts = {"frames": passed, "failed": failed, "rates": counts, "unsupported": unsupported}
    return facts, rows, not passed


def _dvbt(
    arguments: argparse.Namespace, reader: Reader, chunks: Listening, file: IO[bytes]
) -> Summary:
    rate, tuning = reader.sample_rate, {"tune": arguments.tune, "bandwidth": arguments.bandwidth}
    if rate is None and any(tuning.values()):
        raise InputError("--bandwidth and --tune need the recording's rate: give --sample-rate")
    decoder = DvbtDecoder(rate, antennas=reader.antennas, **tuning)
    for stream in _decoded(decoder, chunks):
        _write(file, stream)
    status = decoder.status
    if not (parameters := status.parameters):
        raise NoSignalError("no DVB-T signal was found; one that lies off the centre needs --tune")
    if not status.packets:
        cause = "is hierarchical, which is not supported" * parameters.hierarchical
        raise NoSignalError(f"the DVB-T signal ({parameters}) {cause or 'gave no packet'}")
    assert status.spacing
    width = rate and rate * status.spacing * parameters.mode.size / RATE_PER_BANDWIDTH
    wide = f", {format_quantity(float(f'{width:.3g}'))} wide" if width else ""
    rows = {
        "signal": f"{parameters}{wide}",
        "packets": f"{status.packets}, of which {status.marked} are marked as beyond correction",
        "offset": f"{status.cfo:+.2f} carrier spacings",
        "SNR": f"{status.snr_db:.1f} dB on the carriers",
    }
    if status.locks > 1:
        rows["gaps"] = f"{status.locks - 1}, whose packets are missing"
    return status.as_dict() | {"bandwidth": width}, rows, not status.complete


def run(arguments: argparse.Namespace) -> int:
    refuse_overwrite([arguments.recording], [arguments.file])
    stream = sys.stderr if is_standard_output(arguments.file) else None
    decode = _wifi if arguments.standard == "wifi" else _dvbt
    try:
        with open_recording(arguments) as reader, atomic_output(arguments.file, False) as file:
            chunks = Listening(
                part_of(reader, arguments.start, arguments.max_samples), lambda: False
            )
            try:
                with on_ending_signal(chunks.stop):
                    facts, rows, missing = decode(arguments, reader, chunks, file)
            except NoSignalError as nothing:
                raise chunks.cut_by or nothing from None
    except BrokenPipeError:  # the player was closed
        silence(sys.stdout)
        return 0
    report(arguments, facts, rows, stream)
    # A pipe may have no other end than Ctrl-C.
    cut_by = chunks.cut_by
    if cut_by and not (isinstance(cut_by, Interrupted) and is_stream(arguments.recording, 0)):
        say(f"blindofdm: {cut_by}; what was decoded is kept", sys.stderr)
        return cut_by.exit_status
    return int(missing)
