"""Names for received files. One from the air chooses no folder, and replaces no file."""

import itertools
import os
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress

from ..atomic import check_writable, is_replaced

UNNAMED = "received"
_LONGEST = 200  # bytes, which leaves room for endings within the usual 255


def safe_name(name: str) -> str:
    """Return the last part of a path as a plain, visible name that a terminal can show."""
    printable = "".join(one if one.isprintable() else "_" for one in re.split(r"[/\\]", name)[-1])
    encoding = sys.getfilesystemencoding()
    short = printable.encode(encoding, "replace")[:_LONGEST].decode(encoding, "ignore")
    return re.sub(r'[<>:"|?*]', "_", short).lstrip(".- ").rstrip(". ") or UNNAMED


def is_folder(target: str | int) -> bool:
    return isinstance(target, str) and target != "-" and os.path.isdir(target)


def check_folder(folder: str) -> None:
    """Refuse one that takes no new file, before any work is done for it."""
    check_writable(next(unused(numbered(os.path.join(folder, UNNAMED)))))


def numbered(name: str) -> Iterator[str]:
    return (f"{name}.{number}" for number in itertools.count(2))


def unused(names: Iterable[str]) -> Iterator[str]:
    return (name for name in names if not os.path.lexists(name))


def name_for_part(name: str) -> str:
    """Return where a file with bytes missing goes: to `name`, unless that would replace data."""
    if not (is_replaced(name) and os.path.exists(name) and os.path.getsize(name)):
        return name
    return next(unused(itertools.chain([f"{name}.partial"], numbered(f"{name}.partial"))))


def claim(name: str) -> str:
    """Make an empty file of this name, or of the first numbered one that is free, and return it."""
    others = numbered(name)
    while True:
        with suppress(FileExistsError), open(name, "xb"):
            return name
        name = next(others)
