"""Set a variable of a flowgraph with no window, by typing in its terminal."""

import os
import sys
import threading
from contextlib import suppress
from typing import Any

from blindofdm import InputError


def _is_in_front() -> bool:
    """Reading a pipe would take a script's input, and reading from behind would stop the job."""
    with suppress(OSError):
        return os.tcgetpgrp(0) == os.getpgrp()
    return False


def _set(graph: Any, name: str, text: str) -> str:
    old = getattr(graph, name)
    try:
        getattr(graph, f"set_{name}")(float(text))
    except ValueError as refusal:
        setattr(graph, name, old)
        cause = refusal if isinstance(refusal, InputError) else f"{text!r} is not a number"
        return f"{cause}; {name} stays {old:g}"
    return f"{name} is now {getattr(graph, name):g}"


def _follow(graph: Any, name: str) -> None:
    # Not through sys.stdin, whose lock a waiting thread would still hold at the exit.
    with suppress(OSError):
        while _is_in_front() and (typed := os.read(0, 1024)):
            for text in typed.decode(errors="replace").split():
                print(_set(graph, name, text), file=sys.stderr, flush=True)


def set_from_terminal(graph: Any, name: str) -> None:
    """From now on, give each number that is typed to the flowgraph's `set_NAME`."""
    if _is_in_front():
        print(
            f"{name} is {getattr(graph, name):g}. To change it, type a number and Enter.",
            file=sys.stderr,
        )
        threading.Thread(target=_follow, args=(graph, name), daemon=True).start()
