"""How long frames last and how long a station waits, all in samples."""

from ..packets.format import MAX_PACKET_SIZE, OVERHEAD
from ..packets.frame import frame_of
from ..packets.modes import MODES, Mode
from ..waveform import Waveform
from .packets import DATA_OVERHEAD, LONGEST_TURN, Report, payload_size

# Reports go in the slowest mode, so that they still tell of an SNR that has fallen far.
REPORT_MODE = next(iter(MODES.values()))

_TICK = 48  # blocks from one decision to the next
_HAND_OUT = 128  # blocks after a frame's end, by which the receiver has handed it out
# A frame of data is long enough for its headers to cost under 5%, and else short, to fit between
# fades.
_LEAST_BYTES, _LEAST_BLOCKS = 700, 128
_TURN = 5.5  # times what two changes of direction cost, so that data fills 85% of the time
_KEEP_ALIVE = 1.0  # seconds


class Timing:
    """The `round_trip` is twice the latency, until a measured one replaces it."""

    def __init__(self, waveform: Waveform, sample_rate: float, latency: float) -> None:
        self._waveform, self.sample_rate = waveform, sample_rate
        self.round_trip = round(2 * latency * sample_rate)
        self.tick = _TICK * waveform.block_length
        self.reaction = _HAND_OUT * waveform.block_length + self.tick
        """From a frame's end until it is known to be lost."""
        self.report = self.airtime(REPORT_MODE, payload_size(Report(False, 0, 0, 0, 0)))
        self.piece_sizes = {mode: self._payload(mode) - DATA_OVERHEAD for mode in MODES.values()}
        """The bytes of the stream in a full frame."""
        self.rates = {
            mode: size / self.airtime(mode, size + DATA_OVERHEAD)
            for mode, size in self.piece_sizes.items()
        }
        """Those bytes for each sample."""

    def airtime(self, mode: Mode, payload: int) -> int:
        """Return the length of a frame with so many bytes."""
        return frame_of(self._waveform, mode, payload).blocks * self._waveform.block_length

    def _payload(self, mode: Mode) -> int:
        """Return the size that just fills a frame's last block."""
        frame = frame_of(self._waveform, mode, _LEAST_BYTES)
        bits = mode.bits_per_cell * len(self._waveform.data_carriers)
        blocks = max(frame.blocks, _LEAST_BLOCKS) - frame.header_blocks
        return min(int(blocks * bits / 8) - OVERHEAD, MAX_PACKET_SIZE)

    @property
    def answer(self) -> int:
        """From a turn's end until its answer has been heard, even if a report is lost each way."""
        return self.round_trip * 5 // 4 + 2 * (self.reaction + self.report)

    @property
    def turn(self) -> int:
        """The time for data in one turn."""
        changes = self.round_trip + 4 * self.report + 2 * self.tick
        return min(round(_TURN * changes), LONGEST_TURN // 2)

    @property
    def keep_alive(self) -> int:
        """The pause after which a station with nothing to send calls the other."""
        return max(round(_KEEP_ALIVE * self.sample_rate), 8 * self.answer)

    @property
    def vanished(self) -> int:
        """The silence after which the other station counts as gone."""
        return 4 * self.keep_alive
