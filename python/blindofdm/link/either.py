"""Receives a sender who may use link format 3, or the default of format 1."""

from collections.abc import Sequence
from typing import Any, cast

from numpy.typing import ArrayLike

from ..packets.format import Packet
from .diagnosis import Diagnosis
from .receiver import Receiver


class EitherReceiver:
    """Gives the samples to each `Receiver` until one decodes a packet, and from then on to that.

    It has the attributes of the one with the most locks, and a setting goes to all.
    """

    _receivers: list[Receiver]

    def __init__(self, *receivers: Receiver) -> None:
        vars(self).update(_all=receivers, _receivers=list(receivers))

    @property
    def _leader(self) -> Receiver:
        return max(self._receivers, key=lambda receiver: receiver.acquisitions)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return Receiver  # for `isinstance`

    def __getattr__(self, name: str) -> Any:
        return getattr(self._leader, name)

    def __setattr__(self, name: str, value: Any) -> None:
        for receiver in self._all:
            setattr(receiver, name, value)

    def restarted(self) -> "EitherReceiver":
        return EitherReceiver(*(receiver.restarted() for receiver in self._all))

    def push(self, samples: ArrayLike, more: bool = False) -> list[Packet]:
        return self._choose([receiver.push(samples, more) for receiver in self._receivers])

    def finish(self) -> list[Packet]:
        return self._choose([receiver.finish() for receiver in self._receivers])

    def diagnosis(self) -> Diagnosis:
        """Format 3 has no options to get wrong, so only the other can see such a mismatch."""
        if self.acquisitions:
            return self._leader.diagnosis()
        first, last = (self._receivers[index].diagnosis() for index in (0, -1))
        # Without a header, a stream's long windows give the surer SNR.
        weak = first.cause == "link options" and last.cause == "too weak"
        return last if weak or last.cause == "link options" else first

    def _choose(self, results: list[list[Packet]]) -> list[Packet]:
        for receiver, packets in zip(self._receivers, results):
            if packets:
                self._receivers[:] = [receiver]
                return packets
        return []


def either(receivers: Sequence[Receiver]) -> Receiver:
    """Return what stands for them all. That of format 3 comes first."""
    return receivers[0] if len(receivers) == 1 else cast(Receiver, EitherReceiver(*receivers))
