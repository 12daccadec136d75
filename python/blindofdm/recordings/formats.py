"""The formats' names, and which one a file has."""

import os
import re

from ..atomic import STANDARD_STREAM
from ..errors import InputError
from .encoding import Encoding
from .names import GQRX

RAW_FORMATS = {
    **dict.fromkeys(("cf32", "fc32", "cfile"), Encoding("<f4")),
    **dict.fromkeys(("cf64", "fc64"), Encoding("<f8")),
    **dict.fromkeys(("cs16", "sc16", "ci16"), Encoding("<i2")),
    **dict.fromkeys(("cs8", "sc8", "ci8"), Encoding("i1")),
    # An RTL-SDR's zero lies between two codes.
    "cu8": Encoding("u1", zero=127.5),
    "cu16": Encoding("<u2"),
    "cs32": Encoding("<i4"),
}
FORMATS = (*RAW_FORMATS, "wav", "npy", "sigmf")
READ_FORMATS = (*FORMATS, "mat", "npz", "sdriq", "coco", "audio", "text")
# URH counts the bits of I and Q together.
ALIASES = {
    "complex": "cf32",
    "complex16s": "cs8",
    "complex16u": "cu8",
    "complex32s": "cs16",
    "complex32u": "cu16",
    **dict.fromkeys(("flac", "ogg", "opus", "mp3", "w64", "aif", "aiff", "caf", "au"), "audio"),
    "rf64": "wav",
    **dict.fromkeys(("csv", "tsv", "txt"), "text"),
}

_PAIR = re.compile(r"(.*)\.sigmf-(meta|data)", re.IGNORECASE | re.DOTALL)
_ARCHIVE = re.compile(r"(.*)\.sigmf(?:\.(gz|xz|zip))?", re.IGNORECASE | re.DOTALL)


def named_format(name: str) -> str | None:
    """Return the one of `READ_FORMATS` that a file's name tells."""
    extension = os.path.splitext(name)[1][1:].lower()
    kind = "sigmf" if _is_sigmf(name) else "cf32" if GQRX.search(name) else extension
    kind = ALIASES.get(kind, kind)
    return kind if kind in READ_FORMATS else None


def resolve_format(name: str, format: str | None, known: tuple[str, ...] = FORMATS) -> str:
    """Return one of `known`: the one asked for, or else the one that the extension names."""
    spelled = name if format is None else f"a.{format.strip().lower().removesuffix('_le')}"
    if (kind := named_format(spelled)) in known:
        return str(kind)
    if format is not None:
        raise InputError(f"--format must be one of {', '.join(known)}, not {format!r}")
    raise unknown_format(name, known)


def unknown_format(name: str, known: tuple[str, ...]) -> InputError:
    cause = f"the extension of {name} does not tell its format"
    if name == STANDARD_STREAM:
        cause = "a standard stream has no extension to tell its format"
    elif named_format(name):
        cause = f"files like {name} are read, but not written"
    return InputError(f"{cause}; give --format with one of {', '.join(known)}")


def _is_sigmf(name: str) -> bool:
    return bool(_PAIR.fullmatch(name) or _ARCHIVE.fullmatch(name))


def sigmf_pair(name: str) -> tuple[str, str] | None:
    """Return the metadata and data paths if `name` is either, whatever their letter case."""
    match = _PAIR.fullmatch(name)
    if match is None:
        return None
    other = "data" if match[2].lower() == "meta" else "meta"
    suffix = f".sigmf-{other}"
    partner = _as_on_disk(match[1], suffix.upper() if match[2].isupper() else suffix)
    return (name, partner) if other == "data" else (partner, name)


def complete_name(name: str) -> str:
    """Return the metadata path if `name` is the bare stem of a SigMF pair, and else `name`."""
    if name == STANDARD_STREAM or os.path.lexists(name):
        return name
    metadata = _as_on_disk(name, ".sigmf-meta")
    return metadata if os.path.exists(metadata) else name


def _as_on_disk(stem: str, suffix: str) -> str:
    """Return `stem + suffix`, with the suffix in the letter case of an existing file."""
    if os.path.exists(stem + suffix):
        return stem + suffix
    folder, base = os.path.split(stem)
    try:
        entries = sorted(os.listdir(folder or os.curdir))
    except OSError:
        entries = []
    endings = (entry[len(base) :] for entry in entries if entry.startswith(base))
    return stem + next((ending for ending in endings if ending.lower() == suffix.lower()), suffix)


def archive_name(name: str) -> tuple[str, str]:
    """Return the name of the recording inside a SigMF archive, and the compression or ""."""
    match = _ARCHIVE.fullmatch(os.path.basename(name))
    if match is None:
        return "recording", ""
    return match[1] or "recording", (match[2] or "").lower()
