"""Waveforms as TOML files."""

import codecs
import dataclasses
import difflib
import json
import os
import re
import sys
import textwrap
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from ..atomic import atomic_output
from ..errors import InputError
from .cell_map import CellMap
from .description import MAX_FFT_SIZE, NAMED, Waveform

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

# The version that added each key. A file has the lowest that it can, and version 1 has no number.
_ADDED = {"guard_pattern": 2, "cell_map": 3}
FORMAT_VERSION = max(_ADDED.values())

_FIELDS = tuple(field.name for field in dataclasses.fields(Waveform))
_KEYS = (*_FIELDS, "preset", "version")
# Listing every carrier of the largest FFT, one to a line, takes well under this.
_MAX_BYTES = 1 << 21
_RANGE = re.compile(r"\s*([+-]?\d{1,9})\s*\.\.\s*([+-]?\d{1,9})\s*")


def load_waveform(name_or_path: str | os.PathLike[str], modulation: str | None = None) -> Waveform:
    """Return a preset, or the waveform in a TOML file. `modulation` overrides either."""
    name = os.fspath(name_or_path)
    if name.strip().lower() in NAMED:
        waveform = Waveform.preset(name)
    else:
        content = _read(name)
        try:
            waveform = _build(_settings(_parse(content)))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return waveform if modulation is None else waveform.replace(modulation=modulation)


def waveform_toml(waveform: Waveform, comment: str = "") -> str:
    """Return the text of a waveform file."""
    lines = [f"# {line}".rstrip() for line in comment.splitlines()]
    keys = [key for key in _FIELDS if key not in _ADDED or getattr(waveform, key)]
    version = max(_ADDED.get(key, 1) for key in keys)
    lines += [f"version = {version}"] * (version > 1)
    for key in keys:
        value = getattr(waveform, key)
        if isinstance(value, CellMap):
            lines += _map_lines(value)
        elif isinstance(value, tuple):
            rows = textwrap.wrap(", ".join(map(str, value)), 96, break_on_hyphens=False)
            listed = "".join(f"\n    {row}" for row in rows) + "\n" if rows[1:] else "".join(rows)
            lines.append(f"{key} = [{listed}]")
        elif value is not None:
            lines.append(f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value}")
    return "\n".join(lines) + "\n"


def _map_lines(cell_map: CellMap) -> list[str]:
    quoted = partial(json.dumps, ensure_ascii=False)
    rows = [f"    {quoted(row)}," for row in cell_map.rows]
    pilots = [f"{quoted(mark)} = [{z.real}, {z.imag}]" for mark, z in cell_map.pilots.items()]
    head = ["", "[cell_map]", f"preamble = {cell_map.preamble}", "rows = ["]
    return [*head, *rows, "]", "", "[cell_map.pilots]", *pilots]


def save_waveform(path: str | os.PathLike[str], waveform: Waveform, comment: str = "") -> None:
    """Write a file that `load_waveform` reads back as the same waveform."""
    with atomic_output(path) as file:
        file.write(waveform_toml(waveform, comment).encode())


def _read(name: str) -> bytes:
    try:
        with open(name, "rb") as file:
            return file.read(_MAX_BYTES + 1)
    except OSError as error:
        if Path(name).suffix or os.sep in name or os.path.lexists(name):
            raise InputError(f"cannot read the waveform file {name}: {error.strerror}") from None
        raise InputError(
            f"no waveform is called {name!r}{_suggestion(name.lower(), NAMED)}; "
            f"give a TOML file or one of {', '.join(NAMED)}"
        ) from None


def _suggestion(word: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(choices), n=1, cutoff=0.5)
    return f" (did you mean {close[0]}?)" if close else ""


def _parse(content: bytes) -> dict[str, Any]:
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Keys and values are ASCII, so text in a legacy code page can only be in a comment.
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if len(content) > _MAX_BYTES or "\0" in text:
        raise InputError("this is not a waveform file, which is a short TOML text in UTF-8")
    lines = re.split(r"\r\n|\r|\n", text.replace("\N{NO-BREAK SPACE}", " "))
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'not valid TOML: {error}; a line reads like guard = "cp"') from None
    except (RecursionError, ValueError):
        raise InputError("a value is too long or too deeply nested") from None


def _settings(table: dict[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for spelled, value in table.items():
        key = re.sub(r"[\s-]+", "_", spelled.strip().lower())
        if key == "waveform" and isinstance(value, dict):
            found = _settings(value)
        elif key in _KEYS:
            found = {key: value}
        else:
            raise InputError(
                f"unknown key {spelled!r}{_suggestion(key, _KEYS)}; the keys are {', '.join(_KEYS)}"
            )
        for repeated in found.keys() & settings.keys():
            raise InputError(f"{repeated} is given twice")
        settings.update(found)
    return settings


def _build(settings: dict[str, Any]) -> Waveform:
    version = settings.pop("version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"version {version!r} is unknown; this release reads 1 to {FORMAT_VERSION}"
        )
    for key in settings.keys() & _ADDED.keys():
        if version < _ADDED[key]:
            raise InputError(f"{key} needs version = {_ADDED[key]}")
    if isinstance(table := settings.get("cell_map"), dict):
        for key in table.keys() - {"rows", "pilots", "preamble"}:
            raise InputError(f"[cell_map] takes rows, pilots and preamble; put {key} above it")
        settings["cell_map"] = CellMap(**{"rows": (), **table})
    if not settings:
        raise InputError("the file describes nothing; give at least fft_size and guard_length")
    for key in settings.keys() & {"carriers", "pilot_carriers"}:
        if isinstance(settings[key], list):
            settings[key] = _expand_ranges(key, settings[key])
    if "preset" in settings:
        return Waveform.preset(settings.pop("preset"), **settings)
    return Waveform(**settings)


def _expand_ranges(key: str, items: list[Any]) -> list[Any]:
    carriers: list[Any] = []
    for item in items:
        match = _RANGE.fullmatch(item) if isinstance(item, str) else None
        if match is None:
            carriers.append(item)
            continue
        span = range(int(match[1]), int(match[2]) + 1)
        if not 0 < len(span) <= MAX_FFT_SIZE - len(carriers):
            raise InputError(f"{item!r} in {key} must ascend and fit in {MAX_FFT_SIZE} bins")
        carriers.extend(span)
    return carriers
