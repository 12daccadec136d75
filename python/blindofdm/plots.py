"""Saving a figure in the format that its file's name asks for."""

import os
from pathlib import Path
from typing import Any

from .atomic import atomic_output
from .errors import InputError

_FORMATS = ("png", "pdf", "svg")


def plot_format(path: str | os.PathLike[str]) -> str:
    """Return the format for this name, or refuse it. A name with no extension gives PNG."""
    extension = Path(path).suffix.lower().lstrip(".") or "png"
    if extension not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .{', .'.join(_FORMATS)}")
    return extension


def save_figure(figure: Any, path: str | os.PathLike[str]) -> None:
    with atomic_output(path) as file:
        figure.savefig(file, format=plot_format(path), dpi=110)
