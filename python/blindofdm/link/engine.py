"""Run a link with plain loops. `gnuradio.blindofdm.engine` has the same functions as flowgraphs."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from ..arrays import Array
from ..packets.format import Packet
from ..transport.outgoing import OutgoingFile
from .live import LiveInput, Pacing
from .receiver import Receiver
from .transmitter import Transmitter

Data = Iterable[bytes] | OutgoingFile
Deliver = Callable[[list[Packet]], None]


class Medium(Protocol):
    """Whatever lies between the two ends, such as `simulation.Channel`."""

    def process(self, samples: Array) -> Array: ...

    def flush(self) -> Array: ...


def _while_dry(pacing: Pacing, live: LiveInput) -> Iterator[Array]:
    while not live.ready(0):
        if (left := pacing.time_left()) == 0:
            yield pacing.flush()
        elif pacing.fill:
            yield pacing.idle()
        elif left is None or live.ready(left):
            return


def _sent(transmitter: Transmitter, data: Data, live: LiveInput | None = None) -> Iterator[Array]:
    if isinstance(data, OutgoingFile):
        yield from transmitter.send_packets(data)
        return
    pacing = Pacing(transmitter, live.timeout, live.fill) if live else Pacing(transmitter)
    for piece in data:
        yield pacing.push(piece)
        if live:
            yield from _while_dry(pacing, live)
    yield transmitter.finish()


def transmit(
    transmitter: Transmitter,
    data: Data,
    write: Callable[[Array], None],
    live: LiveInput | None = None,
) -> None:
    for samples in _sent(transmitter, data, live):
        if samples.shape[1]:
            write(samples)


def receive(
    receiver: Receiver, chunks: Iterable[Array], deliver: Deliver, live: bool = False
) -> None:
    """If the chunks are `live`, no packet waits for the next one."""
    for chunk in chunks:
        deliver(receiver.push(chunk, more=not live))
    deliver(receiver.finish())


def loopback(
    transmitter: Transmitter,
    channel: Medium,
    receiver: Receiver,
    data: Data,
    deliver: Deliver,
) -> None:
    def received() -> Iterator[Array]:
        yield from map(channel.process, _sent(transmitter, data))
        yield channel.flush()

    receive(receiver, received(), deliver)
