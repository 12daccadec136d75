"""The line that a command shows while it listens to a radio."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import suppress

from ..arrays import Array
from ..link.receiver import Receiver
from ..radios import RadioSource
from ..transport.files import ReceivedFiles
from ..transport.in_order import InOrder
from ..transport.names import safe_name

# Seconds of samples between two lines. A terminal rewrites one line, and a log gains one.
_TERMINAL_INTERVAL, _LOG_INTERVAL = 0.25, 2.0


def describe_progress(receiver: Receiver, outputs: ReceivedFiles | InOrder) -> str:
    status, file = receiver.status, outputs.latest
    state = "decoding" if status.decoding else "locked" if status.locked else "searching"
    if status.snr_db is not None:
        state += f", {'last ' * status.stale}SNR {status.snr_db:.1f} dB"
    state = ", ".join(filter(None, [state, status.mode, receiver.call_sign]))
    if file is None:
        return f"{state}, no packet yet"
    if stored := file.stored:
        name, needed = safe_name(stored.manifest.name), stored.packets_needed
        to_go = f"{needed} packet{'s' * (needed != 1)} to go" if needed else "whole"
        return f"{state}, {name}: {stored.bytes_ok} of {stored.size} bytes, {to_go}"
    parts, ended = file.parts, file.parts.size is not None
    which = f"file {outputs.transfers}: " if outputs.transfers > 1 else ""
    size = f"{parts.bytes_ok} of {parts.size}" if ended else str(parts.bytes_ok)
    missing = parts.packets_lost - (not ended)
    text = f"{state}, {which}{size} bytes, {missing} packet{'s' * (missing != 1)} missing"
    return text + ", waiting for a repeat" * (ended and not file.whole)


class StatusLine:
    """A line on standard error, whose clock is the radio's."""

    def __init__(self) -> None:
        self._terminal, self._shown = sys.stderr.isatty(), ""
        self._seconds = self._due = 0.0

    def is_due(self, seconds: float) -> bool:
        self._seconds = seconds
        return seconds >= self._due

    def show(self, text: str) -> None:
        self._due = self._seconds + (_TERMINAL_INTERVAL if self._terminal else _LOG_INTERVAL)
        line = f"{self._seconds:.0f} s: {text}"
        if self._terminal:
            _write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\033[K")
        elif text != self._shown:
            _write(f"blindofdm: {line}\n")
        self._shown = text

    def announce(self, text: str) -> None:
        """Write a line that stays."""
        self.clear()
        _write(f"blindofdm: {self._seconds:.0f} s: {text}\n")

    def clear(self) -> None:
        if self._terminal and self._shown:
            _write("\r\033[K")


class Progress(StatusLine):
    """Passes a radio's chunks on, and tells standard error how the reception goes."""

    def __init__(
        self, source: RadioSource, receiver: Receiver, outputs: ReceivedFiles | InOrder
    ) -> None:
        super().__init__()
        self._source, self._receiver, self._outputs = source, receiver, outputs

    def __iter__(self) -> Iterator[Array]:
        source = self._source
        for chunk in source:
            yield chunk
            if self.is_due(source.samples / source.sample_rate):
                overflows = f", {source.overflows} overflow(s)" * bool(source.overflows)
                self.show(describe_progress(self._receiver, self._outputs) + overflows)


def _write(text: str) -> None:
    with suppress(OSError):  # a closed terminal must not end the reception
        print(text, end="", file=sys.stderr, flush=True)
