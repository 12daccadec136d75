"""Where GNU Radio Companion looks for blocks, which Python runs it, and how to give it ours."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from ..registry import Registry
from .trial import trial

BLOCK_FILES = "blindofdm_*.block.yml"
# The lists of channel methods, offset methods and equalisers, by how they begin.
_METHOD_LIST = re.compile(r"options: \[(auto, finite-alphabet|auto, prefix|mmse, zf)\b.*\]")
_PROGRAMS = ("gnuradio-companion", "grcc")
_LAUNCHER_MARK = "# Written by `blindofdm install-grc`."

# Companion is asked, since its folders differ between releases. So does its `Config`: conda-forge's
# and the main branch's need `install_prefix`, and the latter does not name the user's folder.
_ASK_COMPANION = """
import inspect, os
from gnuradio import gr
from gnuradio.grc.core.Config import Config
parts = gr.major_version(), gr.api_version(), gr.minor_version()
known = dict(version=gr.version(), version_parts=parts, prefs=gr.prefs())
known["install_prefix"] = gr.prefix()
taken = inspect.signature(Config).parameters
config = Config(**{name: value for name, value in known.items() if name in taken})
user = getattr(config, "hier_block_lib_dir", None) or os.environ.get("GRC_HIER_PATH")
result = [str(user or gr.paths.persistent()), list(map(str, config.block_paths))]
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


def default_blocks_folder() -> Path:
    """Return this installation's own folder if Companion always searches it, or else the user's.

    A second copy would only be overridden, with a warning for each block.
    """
    folders, own = companion_folders(), shipped().blocks.resolve()
    for_now = os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep)
    always = {path.resolve() for path in folders.searched} - {Path(p).resolve() for p in for_now}
    return own if own in always else folders.user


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


def _with_installed(listed: re.Match[str]) -> str:
    """Return a list of methods with its built-in ones, and then those that are installed."""
    from .. import equalisation, estimation  # `doctor` must start without NumPy
    from ..sync import cfo

    by_start: dict[str, Registry[Any]] = {
        "auto, finite-alphabet": estimation.METHODS,
        "auto, prefix": cfo.METHODS,
        "mmse, zf": equalisation.EQUALISERS,
    }
    methods, given = by_start[listed[1]], re.findall(r"[\w.-]+", listed[0])
    names = [name for name in methods if name in given or name not in methods.built_in]
    return f"options: [{', '.join(names)}]"


def install_blocks(folder: Path) -> list[Path]:
    """Copy the block definitions, in place of any other release's, with the installed methods."""
    source = shipped().blocks
    in_place = folder.resolve() == source.resolve()
    if not in_place:
        folder.mkdir(parents=True, exist_ok=True)
        remove_blocks(folder)
    for path in source.glob(BLOCK_FILES):
        given = path.read_text("utf-8")
        text = _METHOD_LIST.sub(_with_installed, given)
        if not in_place or (text != given and os.access(path, os.W_OK)):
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
