"""Ctrl-C, `kill` and a closed terminal, as a command answers them."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
# `timeout` signals a process and then its group, which is one request and not two.
_ECHO_SECONDS = 0.2


def interrupt() -> None:
    raise KeyboardInterrupt


@contextmanager
def on_ending_signal(first_time: Callable[[], None]) -> Iterator[None]:
    """Answer Ctrl-C, `kill` or a closed terminal with `first_time`, and a repeat as Ctrl-C."""
    first_at: float | None = None

    def answer(*_: object) -> None:
        nonlocal first_at
        if first_at is None:
            first_at = time.monotonic()
            first_time()
        elif time.monotonic() - first_at > _ECHO_SECONDS:
            interrupt()

    numbers = [getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # A signal that `nohup` or the like has switched off stays off.
    earlier = {
        number: signal.signal(number, answer)
        for number in numbers
        if signal.getsignal(number) is not signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
