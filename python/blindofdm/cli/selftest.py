"""`blindofdm selftest`: a file from one radio's transmitter to its own receiver."""

import argparse
import dataclasses
import io
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack

import numpy as np

from ..arrays import Array
from ..link import engine
from ..packets.format import Packet
from ..radios import Pluto, RadioSink, RadioSource
from ..radios.settings import MIN_TX_GAIN, checked_channels
from ..transport.reassembly import Reassembler
from .link_options import add_link_options, add_receiver_options, link_from, receiver_from
from .output import report
from .payload import open_payload, pieces_of, transmitter_for
from .radio_options import (
    add_channels_option,
    add_gain_option,
    add_tuning_options,
    radio_settings_from,
    receive_antennas_from,
)
from .reception import method_rows, reception_facts
from .signals import interrupt, on_ending_signal

_RANDOM_BYTES = 100_000

# How long the receiver listens on for what is missing, once the last sample has left.
_GRACE_SECONDS = 2.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("radio", metavar="pluto:URI", help="the radio, with TX cabled to RX")
    parser.add_argument("file", nargs="?", metavar="FILE", help="default: 100 kB of random bytes")
    add_link_options(parser)
    add_receiver_options(parser)
    group = add_tuning_options(parser)
    add_gain_option(group, True)
    add_gain_option(group, False)
    add_channels_option(group)
    group.add_argument(
        "--digital",
        action="store_true",
        help="loop the samples inside the chip, with no cable and the transmitter turned down",
    )


def _payload(name: str | None) -> bytes:
    if name is None:
        return np.random.default_rng(0).bytes(_RANDOM_BYTES)
    with open_payload(name) as file:
        return file.read()


def _until_whole(chunks: Iterable[Array], file: Reassembler) -> Iterator[Array]:
    for chunk in chunks:
        yield chunk
        if file.complete:
            return


def _advice(source: RadioSource, sink: RadioSink) -> str:
    if source.overflows or sink.underflows:
        return "the host or its link to the radio is too slow; lower --sample-rate"
    if source.peak_db > -1:
        return "the receiver is overloaded; lower --rx-gain or --tx-gain, or add attenuation"
    return "too little signal; check the cable, then raise --rx-gain or --tx-gain by 10 dB"


def run(arguments: argparse.Namespace) -> int:
    link, settings = link_from(arguments), radio_settings_from(arguments.radio, arguments)
    transmitters = checked_channels(link.waveform.transmitters)
    receiver = receiver_from(arguments, link, receive_antennas_from(arguments, transmitters))
    sent, received = io.BytesIO(_payload(arguments.file)), io.BytesIO()
    transmitter, file = transmitter_for(sent, link), Reassembler(received, link.packet_size)

    def deliver(packets: list[Packet]) -> None:
        for packet in packets:
            file.add(packet)

    # A USB radio takes one connection, so both directions share it.
    radio = Pluto(arguments.radio)
    with ExitStack() as stack:
        stack.enter_context(on_ending_signal(interrupt))
        if arguments.digital:
            settings = dataclasses.replace(settings, tx_gain=MIN_TX_GAIN)
        pool = stack.enter_context(ThreadPoolExecutor(1))
        with RadioSink(radio, settings, transmitters) as sink:
            if arguments.digital:
                stack.enter_context(radio.digital_loopback())
            source = stack.enter_context(RadioSource(radio, settings, receiver.antennas))
            listening = pool.submit(
                engine.receive, receiver, _until_whole(source, file), deliver, live=True
            )
            engine.transmit(transmitter, pieces_of(sent, link), sink.write)
        wait([listening], _GRACE_SECONDS)
        source.stop()
        listening.result()

    size, status = len(sent.getvalue()), receiver.status
    packets = max(-(-size // link.packet_size), 1)
    passed = file.complete and received.getvalue() == sent.getvalue()
    facts = reception_facts(receiver, file) | {
        "passed": passed,
        "model": radio.model,
        "packets_lost": packets - file.packets_ok,
        "peak_dbfs": source.peak_db,
        "overflows": source.overflows,
        "underflows": sink.underflows,
    }
    rows = {
        "result": "passed" if passed else "failed",
        "radio": f"{radio.model} at {radio.uri}",
        "packets": f"{file.packets_ok} of {packets}",
        "peak": f"{source.peak_db:.1f} dB against full scale",
        "gaps": f"{source.overflows} overflow(s), {sink.underflows} underflow(s)",
    }
    if status.snr_db is not None:
        rows["signal"] = f"{status.snr_db:.1f} dB SNR, {status.cfo:+.4f} carrier spacings off"
    rows |= method_rows(receiver)
    if not passed:
        print(f"blindofdm: {_advice(source, sink)}", file=sys.stderr)
    report(arguments, facts, rows)
    return 0 if passed else 1
