"""Runs the library's transmitter, channel and receiver as flowgraphs, for `--engine gnuradio`.

Each function returns when its input has passed through. An exception from an iterator, a callback
or a block is raised in the caller, and so is Ctrl-C, after what was received has been delivered.
"""

import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import gnuradio.gr as gr
import numpy as np

import blindofdm as bo
from blindofdm.arrays import Array, as_antennas
from blindofdm.link.engine import Data
from blindofdm.link.live import LiveInput
from blindofdm.simulation import Channel
from blindofdm.transport.outgoing import OutgoingFile

from ._channel import channel as channel_block
from ._ends import CallbackSink, QueueSource
from ._ports import BYTES, Ports
from ._receiver import receiver as receiver_block
from ._transmitter import transmitter as transmitter_block


def transmit(
    transmitter: bo.Transmitter,
    data: Data,
    write: Callable[[Array], None],
    live: LiveInput | None = None,
) -> None:
    """Send `data` as one file, and pass the (transmitters, time) samples to `write`."""
    sink = CallbackSink(Ports(transmitter.link.waveform.transmitters), write)
    _send(transmitter, data, live, [sink])


def receive(
    receiver: bo.Receiver,
    chunks: Iterable[Array],
    deliver: Callable[[list[bo.Packet]], None],
    live: bool = False,
) -> None:
    """Receive (antennas, time) `chunks`, and pass the packets to `deliver`.

    The block sees for itself whether the input is `live`.
    """
    items = _sample_items(chunks, receiver.antennas)
    _run(items, Ports(receiver.antennas), [_delivering(receiver, deliver)])


def loopback(
    transmitter: bo.Transmitter,
    channel: Channel,
    receiver: bo.Receiver,
    data: Data,
    deliver: Callable[[list[bo.Packet]], None],
) -> None:
    """Send `data` as one file through `channel`, and pass the packets to `deliver`."""
    _send(transmitter, data, None, [channel_block(channel), _delivering(receiver, deliver)])


def _send(transmitter: bo.Transmitter, data: Data, live: LiveInput | None, rest: list[Any]) -> None:
    if isinstance(data, OutgoingFile):
        _run(iter(()), None, [transmitter_block(transmitter, "file", file=data), *rest])
        return
    timeout, fill = (live.timeout, live.fill) if live else (None, False)
    block = transmitter_block(transmitter, timeout=timeout, fill=fill)
    _run(_byte_items(data), BYTES, [block, *rest])


def _delivering(receiver: bo.Receiver, deliver: Callable[[list[bo.Packet]], None]) -> Any:
    block = receiver_block(receiver)
    block.on_packets = deliver
    return block


def _byte_items(data: Iterable[bytes]) -> Iterator[Array]:
    return (np.frombuffer(bytes(piece), np.uint8)[None] for piece in data)


def _sample_items(chunks: Iterable[Array], antennas: int) -> Iterator[Array]:
    for chunk in chunks:
        samples = as_antennas(chunk)
        if len(samples) != antennas:
            raise bo.InputError(f"expected samples of {antennas} antennas, not {len(samples)}")
        yield np.array(samples, np.complex64)  # a copy, as the iterator may reuse its array


def _run(items: Iterator[Array], ports: Ports | None, chain: list[Any]) -> None:
    """Feed a chain of blocks from this thread, where Ctrl-C can break into a waiting iterator.

    With no `ports`, the chain's first block is a source itself.
    """
    source, graph = QueueSource(ports or BYTES), gr.top_block("blindofdm")
    for upstream, downstream in itertools.pairwise([source, *chain] if ports else chain):
        given, taken = upstream.output_signature(), downstream.input_signature()
        if given.max_streams() != taken.max_streams():
            raise bo.InputError(
                f"{downstream.name()} takes {taken.max_streams()} antennas, "
                f"and is given {given.max_streams()}"
            )
        for port in range(taken.max_streams()):
            graph.connect((upstream, port), (downstream, port))
    errors: list[BaseException] = []
    workers = [getattr(block, "_worker", block) for block in chain]
    for worker in workers:
        worker.report = errors.append

    # A file that was cut short must not be sent with the mark of its end.
    def abandon() -> None:
        if ports == BYTES:
            workers[0].stage.abandon()

    finished = threading.Event()

    def wait() -> None:
        graph.wait()
        finished.set()

    graph.start()
    threading.Thread(target=wait, daemon=True).start()
    try:
        for piece in items:
            if errors or not source.put(piece):
                break
    except BaseException as error:
        errors.append(error)
        abandon()
    source.close()
    while not finished.is_set():
        try:
            finished.wait(0.1)
        except KeyboardInterrupt as interrupt:
            if errors or not ports:  # asked twice, or nothing else would end it
                graph.stop()
            errors.append(interrupt)
    if errors:
        raise errors[0]
