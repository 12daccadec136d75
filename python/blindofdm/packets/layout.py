"""`Link`: a waveform with its packet options, and where each bit goes in a frame."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.cells import CellModel, check_blind_reception
from ..waveform.description import one_of, whole_number
from .codes import FEC_RATES, Code
from .format import MAX_PACKET_SIZE, OVERHEAD, pilot_pattern
from .frame import Frame, frame_of, frame_pilots, shortest_frame
from .modes import AUTO, MODES, USUAL_MODE, Mode, find_mode

# The pilots repeat with the frame. A shorter pattern could be mistaken for its own shifts.
MIN_FRAME_BLOCKS = 32
FRAMINGS = {"stream": 1, "burst": 2}  # and their link formats
HEADER_BITS = 100  # that a burst's header fills at least, with its code repeated
# Blocks in a shortest burst, by levels on an axis: what the constellation's fit needs. The guards
# must also hold so many samples for the detector.
_BURST_BLOCKS, _BURST_GUARD_SAMPLES = {2: 8, 4: 24, 8: 48}, 128
# More for a single carrier, and for each transmitter of several.
_SPREAD_BURST_BLOCKS, _PARTED_BURST_BLOCKS = 16, 24


@dataclass(frozen=True)
class Link:
    """What both ends must agree on. `fec` is "1/2", "3/4" or "none".

    The pilots mark the frames. A waveform without any has two of its carriers made pilots.

    With the `framing` "stream", packets of `packet_size` follow each other in frames. With "burst",
    each packet is a burst of its own that states its length, and only the sender's `packet_size`
    counts: a longer message is cut to it. A frame is then what follows a burst's header.

    A `mode`, such as "qpsk-1/2", chooses link format 3 and its modulation and code. Each packet
    then states its mode too, so the framing is "burst", with or without pauses. A receiver takes
    every mode, and may say "auto".
    """

    waveform: Waveform = field(default_factory=lambda: Waveform.preset("default"))
    fec: str = "1/2"
    packet_size: int = 500
    framing: str = "stream"
    mode: str | None = None

    def __post_init__(self) -> None:
        waveform = self.waveform
        if not isinstance(waveform, Waveform):
            raise InputError(f"waveform must be a Waveform, not {waveform!r}")
        check_blind_reception(waveform)
        if not waveform.pilot_carriers:
            used = waveform.used_carriers
            waveform = waveform.replace(pilot_carriers=used[[len(used) // 3, 4 * len(used) // 5]])
            check_blind_reception(waveform)
        if self.mode is not None:
            waveform = waveform.replace(modulation=self._take_mode().modulation)
        object.__setattr__(self, "waveform", waveform)
        object.__setattr__(self, "fec", one_of("fec", self.fec, FEC_RATES))
        size = whole_number("packet_size", self.packet_size, 1, MAX_PACKET_SIZE)
        object.__setattr__(self, "packet_size", size)
        object.__setattr__(self, "framing", one_of("framing", self.framing, FRAMINGS))

    def _take_mode(self) -> Mode:
        spelled = str(self.mode).strip().lower()
        object.__setattr__(self, "mode", AUTO if spelled == AUTO else find_mode(spelled).name)
        if str(self.fec).strip() != Link.fec:
            raise InputError(f"the mode chooses the code, so leave out fec {self.fec!r}")
        one_of("framing", self.framing, FRAMINGS)
        object.__setattr__(self, "framing", "burst")
        return self._sent_mode

    @property
    def _sent_mode(self) -> Mode:
        return MODES[USUAL_MODE if self.mode == AUTO else str(self.mode)]

    @cached_property
    def _frame(self) -> Frame:
        return frame_of(self.waveform, self._sent_mode, self.packet_size)

    @property
    def format_version(self) -> int:
        """The version of the link format, as docs/link-format.md specifies it."""
        return 3 if self.mode else FRAMINGS[self.framing]

    @cached_property
    def header_blocks(self) -> int:
        """Blocks before each frame."""
        if self.mode:
            return self._frame.header_blocks
        bits = self.block_symbols * self.waveform.constellation.bits_per_symbol
        return -(-HEADER_BITS // bits) if self.framing == "burst" else 0

    @cached_property
    def shortest_burst(self) -> int:
        """Blocks in the shortest burst of burst framing, with its header."""
        waveform = self.waveform
        if self.mode:
            return shortest_frame(waveform)
        blocks = _BURST_BLOCKS[waveform.constellation.levels]
        if waveform.precoder == "sc":
            blocks += _SPREAD_BURST_BLOCKS
        if waveform.transmitters > 1:
            blocks += _PARTED_BURST_BLOCKS * waveform.transmitters
        return max(
            blocks, -(-_BURST_GUARD_SAMPLES // waveform.guard_length), self.header_blocks + 1
        )

    @property
    def packet_bytes(self) -> int:
        """Bytes in a packet before coding, with its header and check."""
        return self.packet_size + OVERHEAD

    @property
    def code(self) -> Code:
        """The code that `fec` names."""
        return FEC_RATES[self.fec]

    @cached_property
    def _sent(self) -> Array:
        return self.code.sent(self.packet_bytes)

    @cached_property
    def packet_symbols(self) -> int:
        """Data symbols that one coded packet fills."""
        if self.mode:
            return self.frame_blocks * self.block_symbols
        return math.ceil(int(self._sent.sum()) / self.waveform.constellation.bits_per_symbol)

    @property
    def block_symbols(self) -> int:
        """Data symbols in one block, over all transmitters."""
        return self.waveform.transmitters * len(self.waveform.data_carriers)

    @cached_property
    def frame_packets(self) -> int:
        """The fewest packets that reach into block number MIN_FRAME_BLOCKS of a frame."""
        if self.framing == "burst":
            return 1
        return (MIN_FRAME_BLOCKS - 1) * self.block_symbols // self.packet_symbols + 1

    @cached_property
    def frame_blocks(self) -> int:
        """Blocks in a frame, without a burst's header."""
        if self.mode:
            return self._frame.blocks - self.header_blocks
        blocks = math.ceil(self.frame_packets * self.packet_symbols / self.block_symbols)
        least = self.shortest_burst - self.header_blocks if self.framing == "burst" else 0
        return max(blocks, least)

    @cached_property
    def packet_length(self) -> float:
        """Samples that a packet lasts."""
        return self.waveform.block_length * self.packet_symbols / self.block_symbols

    @cached_property
    def frame_length(self) -> int:
        """Samples in a frame."""
        return self.frame_blocks * self.waveform.block_length

    @property
    def bits_per_sample(self) -> float:
        """The payload rate of a long transfer."""
        samples = self.frame_length + self.header_blocks * self.waveform.block_length
        return 8 * self.packet_size * self.frame_packets / samples

    @cached_property
    def bit_places(self) -> Array:
        """Where each encoder bit stands among a packet's bits, or one past them if punctured.

        Neighbouring coded bits go one row of carriers and a seventh of the band apart, and to
        different bits of their symbols, so a fade takes only scattered ones.
        """
        per_symbol = self.waveform.constellation.bits_per_symbol
        bits = self.packet_symbols * per_symbol
        stride = 1
        if self.fec != "none":
            carriers = len(self.waveform.data_carriers)
            row = carriers if self.packet_symbols >= 16 * carriers else 0
            stride += per_symbol * (row + max(1, min(carriers, self.packet_symbols) // 7))
            while math.gcd(stride, bits) != 1:
                stride += per_symbol
        places = np.full(len(self._sent), bits, np.uint32)
        places[self._sent] = np.arange(self._sent.sum(), dtype=np.int64) * stride % bits
        return places

    @cached_property
    def cells(self) -> CellModel:
        """What the demodulator is told of a frame's cells."""
        if self.mode:  # each header then tells the constellation
            waveform = self.waveform.replace(modulation=MODES[USUAL_MODE].modulation)
            return CellModel(waveform, frame_pilots(waveform), vary=True)
        return CellModel(self.waveform, self.pilots)

    @cached_property
    def pilots(self) -> Array:
        """The (frame blocks, transmitters, pilot carriers) values, each +1 or -1."""
        return pilot_pattern("pilots", self.frame_blocks, self.waveform)
