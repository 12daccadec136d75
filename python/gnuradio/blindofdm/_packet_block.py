"""What the receiver and the packet decoder share: packets out, as bytes and as PDUs."""

from collections.abc import Callable

from blindofdm import Packet
from blindofdm.stages.stage import Stage
from blindofdm.transport.messages import MessageAssembler

from ._ports import BYTES, Ports
from ._stage_block import StageBlock
from ._values import heard_facts, packet_pdu, pdu


class PacketBlock(StageBlock):
    """If set, `on_packets` is called in the block's thread with each list of good packets."""

    _sample_rate: float | None = None

    def __init__(self, make_stage: Callable[[], Stage], inputs: Ports) -> None:
        super().__init__(make_stage, inputs, BYTES, optional_output=True)
        self.on_packets: Callable[[list[Packet]], None] | None = None
        self._packets, self._pdus = self._outbox("packets"), self._outbox("pdus")
        self._assembler = MessageAssembler()

    def _publish_packets(self, packets: list[Packet]) -> None:
        if self.on_packets:
            self.on_packets(packets)
        if self._packets.connected:
            for packet in packets:
                self._packets.publish(packet_pdu(packet, self._sample_rate))
        if self._pdus.connected:
            for packet in packets:
                if (message := self._assembler.add(packet)) is not None:
                    facts = heard_facts(packet, self._sample_rate)
                    self._pdus.publish(pdu({"transfer": packet.transfer, **facts}, message))
