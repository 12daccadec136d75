"""The line that `rx` shows while it listens to a radio."""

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


class Progress:
    """Passes a radio's chunks on, and tells standard error how the reception goes."""

    def __init__(
        self, source: RadioSource, receiver: Receiver, outputs: ReceivedFiles | InOrder
    ) -> None:
        self._source, self._receiver, self._outputs = source, receiver, outputs
        self._terminal, self._shown = sys.stderr.isatty(), ""

    def __iter__(self) -> Iterator[Array]:
        source, due = self._source, 0.0
        for chunk in source:
            yield chunk
            if (seconds := source.samples / source.sample_rate) >= due:
                due = seconds + (_TERMINAL_INTERVAL if self._terminal else _LOG_INTERVAL)
                overflows = f", {source.overflows} overflow(s)" * bool(source.overflows)
                self._show(seconds, describe_progress(self._receiver, self._outputs) + overflows)

    def clear(self) -> None:
        if self._terminal and self._shown:
            _write("\r\033[K")

    def _show(self, seconds: float, text: str) -> None:
        line = f"{seconds:.0f} s: {text}"
        if self._terminal:
            _write(f"\r{line[: shutil.get_terminal_size().columns - 1]}\033[K")
        elif text != self._shown:
            _write(f"blindofdm: {line}\n")
        self._shown = text


def _write(text: str) -> None:
    with suppress(OSError):  # a closed terminal must not end the reception
        print(text, end="", file=sys.stderr, flush=True)
