"""`blindofdm station`: IP or UDP over a two-way link."""

import argparse
import dataclasses
from contextlib import ExitStack, closing

import numpy as np

from ..checks import real_number
from ..errors import InputError
from ..link.transmitter import HIGHEST_LEVEL, LOWEST_LEVEL
from ..link.warm_up import warm_up
from ..radios import Pluto, RadioSettings, RadioSink, RadioSource
from ..radios.sink import FULL_RANGE
from ..station import Station
from ..station.ports import Endpoint, Port, TunPort, UdpPort
from ..waveform.files import load_waveform
from .options import quantity
from .output import report
from .progress import StatusLine
from .radio_options import add_gain_option, add_tuning_options, radio_settings_from
from .signals import on_ending_signal

# A sample waits in four buffers of the transmitter's, and one of the receiver's.
_BUFFERS, _TRANSMIT_BUFFERS = 5, 4
_UDP_QUEUE = 1 << 20  # bytes, which hold a video's key frame


def _endpoint(text: str) -> Endpoint:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and 0 < int(port) < 1 << 16):
        raise argparse.ArgumentTypeError(f"expected a port or HOST:PORT, not {text!r}")
    return host or "127.0.0.1", int(port)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Nothing is encrypted or authenticated."
    add = parser.add_argument
    add("radio", metavar="RADIO", help="pluto:URI")
    add("--address", type=int, required=True, metavar="N", help="this station's, from 0 to 65535")
    add("--peer", type=int, required=True, metavar="N", help="the other station's address")
    add(
        "--waveform",
        default="default",
        metavar="NAME|FILE.toml",
        help="the same at both ends, with one transmitter (default: %(default)s)",
    )
    add("--call-sign", default="", metavar="TEXT", help="sent in the clear, once a second")
    add("--duration", type=float, metavar="SECONDS", help="stop after this long; Ctrl-C stops too")
    add = parser.add_argument_group("IP, which needs Linux and root").add_argument
    add("--tun", metavar="NAME", help="the interface to make (default: blind0)")
    add("--ip", metavar="ADDRESS/BITS", help="bring it up with this address, such as 10.77.0.1/24")
    add = parser.add_argument_group("or UDP, at 127.0.0.1 unless a host is given").add_argument
    add("--udp", type=_endpoint, metavar="[HOST:]PORT", help="send the datagrams that come here")
    add(
        "--udp-out",
        type=_endpoint,
        metavar="[HOST:]PORT",
        help="where the other station's go (default: to whoever last wrote to --udp)",
    )
    group = add_tuning_options(parser)
    group.add_argument(
        "--rx-frequency",
        type=quantity,
        metavar="HZ",
        help="listen here, and send on --frequency at the same time (default: take turns on that)",
    )
    for transmit in True, False:
        add_gain_option(group, transmit)
    group.add_argument(
        "--level",
        type=float,
        metavar="DB",
        help=f"the rms against the converter's range, from {LOWEST_LEVEL:g} to {HIGHEST_LEVEL:g} "
        "(default: -20)",
    )
    group.add_argument(
        "--latency",
        type=float,
        default=0.04,
        metavar="SECONDS",
        help="of the radio's buffers; more cures underflows (default: %(default)s)",
    )


def _settings(arguments: argparse.Namespace) -> tuple[RadioSettings, RadioSettings]:
    """Return those of the transmitter, and those of the receiver."""
    sending = radio_settings_from(arguments.radio, arguments)
    latency = real_number("--latency", arguments.latency, 0.005, 1)
    size = 64 * round(latency * sending.sample_rate / _BUFFERS / 64)
    sending = dataclasses.replace(sending, buffer_size=min(size, 1 << 20))
    frequency = arguments.rx_frequency or sending.frequency
    if 0 < abs(frequency - sending.frequency) < sending.sample_rate:
        raise InputError("the two frequencies must lie at least the sample rate apart")
    return sending, dataclasses.replace(sending, frequency=frequency)


def _open_port(arguments: argparse.Namespace) -> Port:
    if arguments.udp_out and not arguments.udp:
        raise InputError("--udp-out needs --udp")
    if not arguments.udp:
        return TunPort("blind0" if arguments.tun is None else arguments.tun, arguments.ip)
    if arguments.tun or arguments.ip:
        raise InputError("a station carries either IP or UDP: leave out --udp, or --tun and --ip")
    if arguments.udp == arguments.udp_out:
        raise InputError("--udp-out must differ from --udp, or every datagram would go back")
    return UdpPort(arguments.udp, arguments.udp_out)


def _describe(station: Station, port: Port, source: RadioSource, sink: RadioSink) -> str:
    counts = {
        "dropped": port.dropped,
        "senseless": station.nonsense,
        "overflow(s)": source.overflows,
        "underflow(s)": sink.underflows,
    }
    troubles = (f"{count} {name}" for name, count in counts.items() if count)
    return ", ".join([str(station.status()), *troubles])


def _carry(
    station: Station,
    port: Port,
    source: RadioSource,
    sink: RadioSink,
    gain: float,
    line: StatusLine,
) -> None:
    backed_up = 0  # buffers in a row that have had to wait for the transmitter
    for heard in source:
        port.serve(station)
        outgoing = station.exchange(heard)
        backed_up = backed_up + 1 if sink.is_backed_up else 0
        # A host that was late has left a backlog, which only skipped silence removes.
        if backed_up <= _BUFFERS or outgoing.any():
            sink.write(gain * outgoing)
        if line.is_due(station.samples / station.sample_rate):
            line.show(_describe(station, port, source, sink))


def run(arguments: argparse.Namespace) -> int:
    (sending, receiving), line = _settings(arguments), StatusLine()
    station = Station(
        arguments.address,
        sending.sample_rate,
        arguments.latency,
        peer=arguments.peer,
        duplex=receiving != sending,
        waveform=load_waveform(arguments.waveform),
        queue_limit=_UDP_QUEUE if arguments.udp else None,
        level=arguments.level,
        call_sign=arguments.call_sign,
        on_event=line.announce,
    )
    gain = 1 if arguments.level is None else FULL_RANGE
    with closing(_open_port(arguments)) as port, ExitStack() as stack:
        stack.callback(line.clear)
        radio = Pluto(arguments.radio)
        source, sink = (
            RadioSource(radio, receiving, 1, arguments.duration),
            RadioSink(radio, sending),
        )
        warm_up()
        # The gain goes up with the first samples, when both directions have taken their settings.
        with on_ending_signal(source.stop), sink, source:
            line.announce(f"station {station.address} is on the air, for {port.name}")
            sink.shorten_queue()
            sink.write(np.zeros(_TRANSMIT_BUFFERS * sending.buffer_length))
            _carry(station, port, source, sink, gain, line)
    return _conclude(arguments, station, port)


def _conclude(arguments: argparse.Namespace, station: Station, port: Port) -> int:
    status = station.status()
    facts = {"peer": dataclasses.asdict(status), "dropped": port.dropped}
    facts |= {"nonsense": station.nonsense, "seconds": station.samples / station.sample_rate}
    rows = {
        "on the air": f"{facts['seconds']:.1f} s",
        f"station {status.address}": f"{status.state}, {status.restarts} restart(s)",
        "frames": f"{status.frames} sent, of which {status.repeats} repeats",
        "messages": f"{status.pending} not acknowledged, {status.abandoned} given up at a restart, "
        f"{port.dropped} dropped",
        "senseless packets": str(station.nonsense),
    }
    report(arguments, facts, rows)
    # IP's own protocols make up for what it loses.
    lost = arguments.udp and (status.pending or status.abandoned or port.dropped)
    return int(bool(lost) or status.snr_db is None)
