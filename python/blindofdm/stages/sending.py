"""Bytes into frames or bursts, for the transmitter and the packet encoder."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ..arrays import Array
from ..errors import InputError
from ..link.live import Pacing, Sender, flushing_blocks
from ..packets.format import Packet
from ..waveform.description import whole_number
from .stage import Output, Stage, Tag
from .synchronisation import LONGEST_SEGMENT

# GNU Radio's filters keep the end of a finite stream, and its resamplers also skip the start. This
# many samples of silence cover an FFT filter of 2,000 taps.
MARGIN = 4096


class _Run(NamedTuple):
    """From input byte `start` on, full packets follow `packets` others in the frame at `item`."""

    start: int
    item: int
    packets: int = 0


class Sending(Stage):
    """Sends a byte stream as one message, or as one for each `length_tag` tag.

    A `Transmitter` gives samples, and a `TransportEncoder` one vector of symbols for each block.
    At least `margin` samples of silence open and close the stream. `timeout` and `fill` are those
    of `Pacing`.
    """

    can_pause = True

    def __init__(
        self,
        sender: Sender,
        length_tag: str = "",
        margin: int = 0,
        timeout: float | None = None,
        fill: bool = False,
    ) -> None:
        self.sender, self._link, self._length_tag = sender, sender.link, length_tag
        self.takes_turns = fill
        self._pacing = Pacing(sender, timeout, fill)
        self._margin = self._silent_blocks(
            whole_number("margin", margin, 0, 1 << 24) / self._link.waveform.block_length
        )
        self._opening = [Output(self._pacing.silence(self._margin))]
        self._sent = self._burst_start = self._opening[0].items.shape[1]
        self._abandoned = self._burst_open = False
        self._taken = self._message_start = 0
        self._message_stop: int | None = None
        self._runs = deque([_Run(0, self._sent)], 1 << 16)

    def reads(self, key: str) -> bool:
        return key == self._length_tag

    def push(self, items: Array, tags: Sequence[Tag] = ()) -> list[Output]:
        data, first = items.tobytes(), self._taken
        if not self._length_tag:
            return self._add(data)
        lengths = {tag.offset: tag.value for tag in tags}
        outputs = []
        while self._taken < first + len(data):
            if self._message_stop is None:
                length = lengths.get(self._taken)
                if not isinstance(length, int) or length < 1:
                    raise InputError(
                        f"byte {self._taken} starts a message, so it needs a positive "
                        f"{self._length_tag!r} tag, not {length!r}"
                    )
                self._message_stop = self._taken + length
            outputs += self._add(data[self._taken - first : self._message_stop - first])
            if self._taken == self._message_stop:
                outputs += self.end_message()
        return outputs

    def end_message(self) -> list[Output]:
        """End the present message, which may be empty."""
        link, run = self._link, self._runs[-1]
        packets = run.packets + max(-(-(self._taken - run.start) // link.packet_size), 1)
        self._message_start, self._message_stop, self._burst_open = self._taken, None, True
        outputs = self._output(self._pacing.end_message())
        self._begin_run(self._taken, packets % link.frame_packets)
        return outputs

    def send_packet(self, packet: Packet) -> list[Output]:
        return self._output(self._pacing.items(self.sender.send_packet(packet)))

    def patience(self, dry_seconds: float) -> float | None:
        if self._pacing.fill and (self._taken or self._burst_open):
            return 0.0
        if self._taken > self._message_start:
            return self._pacing.time_left()
        # Tagged runs of a file come in batches, which one burst should carry.
        wait = self._pacing.timeout if self._link.framing == "stream" else 0.0
        return max(wait - dry_seconds, 0.0) if self._burst_open and wait is not None else None

    def pause(self) -> list[Output]:
        pacing, link, start = self._pacing, self._link, self._taken
        if self._taken > self._message_start and pacing.time_left() == 0:
            outputs = self._output(pacing.flush())
        elif pacing.fill:
            outputs = self._output(pacing.idle())
            if taken := start - self._runs[-1].start:  # the newest packet still waits
                start -= (taken - 1) % link.packet_size + 1
        elif self._burst_open:
            outputs = self._output(pacing.end_burst())
            outputs += self._output(pacing.silence(self._blocks_after_burst()))
            self._burst_start = self._sent
        else:
            return []
        self._burst_open = pacing.fill
        self._begin_run(start)
        return outputs

    @property
    def fills(self) -> bool:
        return self._pacing.fill

    def abandon(self) -> None:
        """Have `finish` leave the message without its end, so that it cannot pass for whole."""
        self._abandoned = True

    def finish(self) -> list[Output]:
        # The stream's end also ends a run that is shorter than its tag.
        unfinished = not self._length_tag or self._message_stop is not None
        outputs = self.end_message() if unfinished and not self._abandoned else []
        outputs += self._output(self._pacing.end_burst())
        return outputs + self._output(self._pacing.silence(self._margin))

    def place(self, offset: int) -> int:
        """A byte stands at the start of the frame or burst that carries it."""
        link, runs = self._link, self._runs
        while len(runs) > 1 and runs[1].start <= offset:
            runs.popleft()
        start, item, packets = runs[0]
        frames = (packets + (offset - start) // link.packet_size) // link.frame_packets
        blocks = frames * (link.header_blocks + link.frame_blocks)
        return item + round(blocks * self._pacing.block_items)

    def _blocks_after_burst(self) -> int:
        link, blocks = self._link, float(flushing_blocks(self._link))
        if link.format_version != 2:
            # The stage blocks wait for a whole segment, and those grow as long as the burst.
            sent = (self._sent - self._burst_start) / self._pacing.block_items
            blocks += min(sent, LONGEST_SEGMENT / link.waveform.block_length)
        return max(self._silent_blocks(blocks), self._margin)

    def _silent_blocks(self, least: float) -> int:
        """Round up to whole frames, which the stage blocks count, or to blocks between bursts."""
        step = self._link.frame_blocks if self._link.framing == "stream" else 1
        return int(-(-least // step)) * step

    def _begin_run(self, start: int, packets: int = 0) -> None:
        if self._runs[-1].start == start:
            self._runs.pop()
        self._runs.append(_Run(start, self._sent, packets))

    def _add(self, data: bytes) -> list[Output]:
        link, outputs = self._link, []
        # Modes and service packets make the frames of link format 3 uneven: each is a run.
        size = link.packet_size if link.mode else max(len(data), 1)
        for start in range(0, max(len(data), 1), size):
            self._taken += len(piece := data[start : start + size])
            outputs += self._output(made := self._pacing.push(piece))
            if link.mode and made.size:
                self._begin_run(self._runs[-1].start + size)
        return outputs

    def _output(self, items: Array) -> list[Output]:
        self._sent += items.shape[1]
        opening, self._opening = self._opening, []
        return [*opening, Output(items)]
