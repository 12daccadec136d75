"""How commands print their results."""

import argparse
import errno
import io
import json
import math
import os
import sys
from collections.abc import Mapping
from typing import IO, Any, TextIO


def _plain(value: Any) -> Any:
    """Return `value` in types that strict JSON has: complex is [re, im], not finite is null."""
    if hasattr(value, "tolist"):  # NumPy is not imported, since `doctor` must run without it
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def silence(stream: TextIO) -> None:
    """Drop what a stream whose reader has gone still holds, or Python complains of it at exit."""
    nothing = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nothing, stream.fileno())
    os.close(nothing)


def say(text: str, stream: TextIO | None = None) -> None:
    """Print a line. A reader that has gone, as `head` does, changes neither work nor status."""
    stream = stream or sys.stdout
    try:
        try:
            print(text, file=stream, flush=True)
        except UnicodeEncodeError:  # a file's name, in another encoding than the terminal's
            escaped = text.encode(stream.encoding, "backslashreplace").decode(stream.encoding)
            print(escaped, file=stream, flush=True)
    except OSError as error:
        silence(stream)
        if error.errno not in (errno.EPIPE, errno.EIO):  # the second is a closed terminal's
            raise


def print_json(facts: Mapping[str, Any], stream: TextIO | None = None) -> None:
    say(json.dumps(_plain(facts)), stream)


def report(
    arguments: argparse.Namespace,
    facts: Mapping[str, Any],
    rows: Mapping[str, str],
    stream: TextIO | None = None,
) -> None:
    """Print `facts` under `--json`, and otherwise `rows` as an aligned table."""
    if arguments.json:
        print_json(facts, stream)
        return
    width = max(map(len, rows), default=0)
    for label, text in rows.items():
        say(f"{label:<{width}}  {text}", stream)


def save_figure(figure: Any, file: IO[bytes], kind: str) -> None:
    """Draw in memory first, so that a full disk is one plain error whatever the format."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format=kind)
    file.write(drawn.getbuffer())
