"""From bytes to packets, and those to blocks of symbols."""

import zlib

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..waveform.description import whole_number
from .format import (
    FIRST_NAMED,
    MAX_PACKET_SIZE,
    SEQUENCES,
    TRANSFERS,
    Kind,
    Packet,
    next_transfer,
    pack,
    scramble,
)
from .frame import frame_of
from .frame_encoder import FrameEncoder
from .layout import Link
from .modes import find_mode
from .sized import header_symbols, sized_encoder

# For each transmitter. A shorter burst would give the blind receiver too little to acquire on.
MIN_BURST_BLOCKS = 128


class PacketEncoder:
    """Cuts messages into packets, and gives whole frames as (blocks, transmitters, carriers).

    A message is a file or a PDU. Each has a transfer number: `transfer` for the first, or one
    taken from its first bytes, and the following numbers for later ones.
    """

    def __init__(self, link: Link, transfer: int | None = None) -> None:
        self.link = link
        if transfer is not None:
            transfer = whole_number("transfer", transfer, 0, TRANSFERS - 1)
        self._transfer = transfer
        self._sequence = self._fillers = self._burst_blocks = 0
        self._unsent = b""
        self._packets: list[bytes] = []
        self._bursts: list[Array] = []  # their symbols, which wait for no other packet
        self._encoder = None if link.mode else FrameEncoder(link)
        self._mode = find_mode(link.mode) if link.mode else None

    @property
    def mode(self) -> str | None:
        """That of link format 3. A new one holds from the next packet."""
        return self._mode and self._mode.name

    @mode.setter
    def mode(self, name: str) -> None:
        if not self._mode:
            raise InputError("only link format 3 has modes: give the link a mode to begin with")
        self._mode = find_mode(name)

    def send_packet(self, packet: Packet) -> Array:
        """Send one packet of link format 3 as it is, before any bytes that are waiting."""
        if not self._mode:
            raise InputError("single packets need link format 3: give the link a mode")
        whole_number("the payload's size", len(packet.payload), 0, MAX_PACKET_SIZE)
        whole_number("transfer", packet.transfer, 0, TRANSFERS - 1)
        self._queue_packet(packet)
        return self._frames()

    def push(self, data: bytes) -> Array:
        """Add bytes to the message. Its newest packet waits, since it may be the last."""
        data, size = self._unsent + bytes(data), self.link.packet_size
        whole = max(len(data) - 1, 0) // size * size
        for start in range(0, whole, size):
            self._add(data[start : start + size])
        self._unsent = data[whole:]
        return self._frames()

    def end_message(self) -> Array:
        """Mark the end of the message. Later bytes begin the next one."""
        transfer = self._add(self._unsent, last=True)
        self._transfer = next_transfer(transfer) if self._mode else (transfer + 1) % TRANSFERS
        self._sequence, self._unsent = 0, b""
        return self._frames()

    @property
    def waiting(self) -> bool:
        """Whether there are bytes that only more input, or `flush`, would send."""
        return bool(self._unsent or self._packets)

    def flush(self) -> Array:
        """Send all bytes so far, in a short packet if need be. The message and the burst go on."""
        if self._unsent:
            self._add(self._unsent)
            self._unsent = b""
        return self._filled(1 if self._packets else 0)

    def idle(self, blocks: int = 0) -> Array:
        """Give a frame of filler, to keep a receiver in lock, or between bursts silent `blocks`."""
        if self.link.framing == "stream":
            return self._filled(1)
        return self._silence(blocks or self.link.shortest_burst)

    def _silence(self, blocks: int) -> Array:
        waveform = self.link.waveform
        return np.zeros((blocks, waveform.transmitters, len(waveform.used_carriers)), np.complex64)

    def _filled(self, frames: int) -> Array:
        link = self.link
        while link.framing == "stream" and len(self._packets) < frames * link.frame_packets:
            self._fillers -= 1
            self._packets.append(pack(Kind.FILLER, 0, self._fillers, b"", link.packet_size))
        return self._frames()

    def end_burst(self) -> Array:
        """Send the waiting packets, with filler to the end of the frame and of a shortest burst."""
        link, frames = self.link, 0
        if self._packets or self._burst_blocks:
            short = MIN_BURST_BLOCKS * link.waveform.transmitters - self._burst_blocks
            frames = max(-(-short // link.frame_blocks), 1 if self._packets else 0)
        symbols = self._filled(frames)
        self._burst_blocks = 0
        return symbols

    def _add(self, payload: bytes, last: bool = False) -> int:
        if self._transfer is None:
            self._transfer = zlib.crc32(payload) % (FIRST_NAMED if self._mode else TRANSFERS)
        self._queue_data(Packet(self._transfer, self._sequence, last, payload))
        self._sequence = (self._sequence + 1) % SEQUENCES
        return self._transfer

    def _queue_data(self, packet: Packet) -> None:
        """Queue a packet that was cut from a message."""
        self._queue_packet(packet)

    def _queue_packet(self, packet: Packet) -> int:
        """Return the samples that it lasts, if it is a burst."""
        link, mode, length = self.link, self._mode, len(packet.payload)
        size = link.packet_size if link.framing == "stream" else max(length, 0 if mode else 1)
        packed = pack(packet.kind, *packet[:2], bytes(packet.payload), size, link.format_version)
        if link.framing == "stream":
            self._packets.append(packed)
            return 0
        row = np.frombuffer(bytearray(packed), np.uint8)[None]
        scramble(row)
        if mode:
            parts = [frame_of(link.waveform, mode, length).encode(row[0])]
        else:
            parts = [header_symbols(link, length), sized_encoder(link, length).encode(row)]
        self._bursts += parts
        return sum(map(len, parts)) * link.waveform.block_length

    def _frames(self) -> Array:
        link = self.link
        if self._bursts or not self._encoder:
            bursts, self._bursts = self._bursts, []
            return np.concatenate([self._silence(0), *bursts])
        count = len(self._packets) // link.frame_packets * link.frame_packets
        rows = np.frombuffer(bytearray().join(self._packets[:count]), np.uint8)
        rows = rows.reshape(count, link.packet_bytes)
        del self._packets[:count]
        scramble(rows)
        symbols = self._encoder.encode(rows)
        self._burst_blocks += len(symbols)
        return symbols
