"""Where GNU Radio Companion looks for blocks, which Python runs it, and how to give it ours."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .trial import trial

BLOCK_FILES = "blindofdm_*.block.yml"
_METHOD_LIST = re.compile(r"options: \[auto, finite-alphabet\b.*\]")
_PROGRAMS = ("gnuradio-companion", "grcc")
_LAUNCHER_MARK = "# Written by `blindofdm install-grc`."

# Companion is asked, since its folders differ between releases.
_ASK_COMPANION = """
from gnuradio import gr
from gnuradio.grc.core.Config import Config
config = Config(gr.version(), version_parts=gr.version().split(".")[:3], prefs=gr.prefs())
result = [str(config.hier_block_lib_dir), list(map(str, config.block_paths))]
"""


class Shipped(NamedTuple):
    """The folders of block definitions and of flowgraphs that came with this package."""

    blocks: Path
    examples: Path


class CompanionFolders(NamedTuple):
    """The user's own folder of blocks, and all that are searched. A later one overrides."""

    user: Path
    searched: list[Path]


def shipped() -> Shipped:
    """Find the files in a checkout, or under the prefix of a wheel or of CMake."""
    package = Path(__file__).resolve().parents[1]
    places = [Shipped(package.parents[1] / "grc", package.parents[1] / "apps")]
    for prefix in (*package.parents, Path(sys.prefix), Path("/usr/local")):
        share = prefix / "share" / "gnuradio"
        places.append(Shipped(share / "grc" / "blocks", share / "examples" / "blindofdm"))
    for place in places:
        if any(place.blocks.glob(BLOCK_FILES)):
            return place
    raise InputError("this installation has no block definitions; install gr-blindofdm again")


def companion_folders() -> CompanionFolders:
    asked = trial(_ASK_COMPANION)
    if not asked.worked:
        raise InputError(
            f"GNU Radio Companion does not load ({asked.error}); see `blindofdm doctor`"
        )
    return CompanionFolders(Path(asked.value[0]), [Path(path) for path in asked.value[1]])


def interpreter_of(script: str | Path) -> str | None:
    """Return the Python that a script's first line names."""
    with open(script, "rb") as file:
        first, second = (os.fsdecode(file.readline(4096)).strip() for _ in range(2))
    if second == _LAUNCHER_MARK:
        return str(Path(script).with_name("python"))
    words = first[2:].split() if first.startswith("#!") else []
    return next((shutil.which(word) for word in words if "python" in Path(word).name), None)


def _is_launcher(path: Path) -> bool:
    return path.is_file() and _LAUNCHER_MARK.encode() in path.read_bytes()[:200]


def _launcher_paths() -> list[Path]:
    in_venv = sys.prefix != sys.base_prefix and os.name == "posix"
    return [Path(sys.prefix, "bin", name) for name in _PROGRAMS] if in_venv else []


def original_program(name: str) -> Path | None:
    """Return GNU Radio's own program of this name."""
    for folder in (*os.get_exec_path(), os.path.join(sys.base_prefix, "bin")):
        path = Path(folder, name).absolute()
        if path.is_file() and not _is_launcher(path):
            return path
    return None


def install_launchers() -> list[Path]:
    """In a venv, add programs that start Companion with its Python, which alone has the blocks."""
    written = []
    for path in _launcher_paths():
        if (original := original_program(path.name)) and (_is_launcher(path) or not path.exists()):
            command = f'exec "$(dirname "$0")/python" {shlex.quote(str(original))} "$@"'
            path.write_text(f"#!/bin/sh\n{_LAUNCHER_MARK}\n{command}\n")
            path.chmod(0o755)
            written.append(path)
    return written


def remove_launchers() -> list[Path]:
    return _removed([path for path in _launcher_paths() if _is_launcher(path)])


def same_definition(first: Path, second: Path) -> bool:
    """Tell whether two block definitions differ in no more than the methods that they list."""
    one, other = (
        _METHOD_LIST.sub("", path.read_text("utf-8", "replace")) for path in (first, second)
    )
    return one == other


def install_blocks(folder: Path, methods: Collection[str]) -> list[Path]:
    """Copy the block definitions, in place of those of any other release, with these `methods`."""
    source = shipped().blocks
    if folder.resolve() != source.resolve():
        folder.mkdir(parents=True, exist_ok=True)
        remove_blocks(folder)
        for path in source.glob(BLOCK_FILES):
            text = _METHOD_LIST.sub(f"options: [{', '.join(methods)}]", path.read_text("utf-8"))
            (folder / path.name).write_text(text, "utf-8")
    return sorted(folder.glob(BLOCK_FILES))


def remove_blocks(folder: Path) -> list[Path]:
    if folder.resolve() == shipped().blocks.resolve():
        raise InputError(f"{folder} holds this installation's own block definitions")
    return _removed(sorted(folder.glob(BLOCK_FILES)))


def install_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the flowgraphs. Return those that are now there, and those kept because they differ."""
    folder.mkdir(parents=True, exist_ok=True)
    present, kept = [], []
    for source in sorted(shipped().examples.glob("*.grc")):
        target = folder / source.name
        if not target.exists():
            shutil.copyfile(source, target)
        elif target.read_bytes() != source.read_bytes():
            kept.append(target)
        present.append(target)
    return present, kept


def _removed(paths: list[Path]) -> list[Path]:
    for path in paths:
        path.unlink()
    return paths
