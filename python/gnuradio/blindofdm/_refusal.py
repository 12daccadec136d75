"""One line for a bad option of a script, which may come before any `Outcome` exists."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from blindofdm import BlindOfdmError, InputError, Link

from ._waveform import waveform
from .outcome import say


@contextmanager
def refusing() -> Iterator[None]:
    try:
        yield
    except BlindOfdmError as error:
        say(error)
        raise SystemExit(error.exit_status) from None


def named_link(name: str, **options: Any) -> Link:
    link = waveform(name, **options)
    # A canvas has its wires before the name is known.
    if (count := link.waveform.transmitters) > 1:
        raise InputError(f"this flowgraph is wired for one antenna, and {name} sends on {count}")
    return link


def require_link(name: str, **options: Any) -> Link:
    """Return what `waveform` does for one antenna, or end the program with a line and status 2."""
    with refusing():
        return named_link(name, **options)
