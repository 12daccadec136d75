"""Run a link with plain loops. `gnuradio.blindofdm.engine` has the same functions as flowgraphs."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

from ..arrays import Array
from ..packets.format import Packet
from .receiver import Receiver
from .transmitter import Transmitter

Deliver = Callable[[list[Packet]], None]


class Medium(Protocol):
    """Whatever lies between the two ends, such as `simulation.Channel`."""

    def process(self, samples: Array) -> Array: ...

    def flush(self) -> Array: ...


def _sent(transmitter: Transmitter, data: Iterable[bytes]) -> Iterator[Array]:
    for piece in data:
        yield transmitter.push(piece)
    yield transmitter.finish()


def transmit(
    transmitter: Transmitter, data: Iterable[bytes], write: Callable[[Array], None]
) -> None:
    for samples in _sent(transmitter, data):
        if samples.shape[1]:
            write(samples)


def receive(receiver: Receiver, chunks: Iterable[Array], deliver: Deliver) -> None:
    for chunk in chunks:
        deliver(receiver.push(chunk))
    deliver(receiver.finish())


def loopback(
    transmitter: Transmitter,
    channel: Medium,
    receiver: Receiver,
    data: Iterable[bytes],
    deliver: Deliver,
) -> None:
    def received() -> Iterator[Array]:
        yield from map(channel.process, _sent(transmitter, data))
        yield channel.flush()

    receive(receiver, received(), deliver)
