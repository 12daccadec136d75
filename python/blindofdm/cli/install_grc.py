"""`blindofdm install-grc`: give GNU Radio Companion the blocks and the example flowgraphs."""

import argparse
import shlex
import warnings
from pathlib import Path

from ..installation import companion
from .output import report


def _folder(text: str) -> Path:
    try:
        return Path(text).expanduser().absolute()
    except RuntimeError:
        raise argparse.ArgumentTypeError(f"there is no home folder for {text}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--blocks",
        type=_folder,
        metavar="FOLDER",
        help="where the block definitions go (default: a folder that Companion searches)",
    )
    parser.add_argument(
        "--examples",
        type=_folder,
        default="~/blindofdm-examples",
        metavar="FOLDER",
        help="where the flowgraphs go; changed ones are kept (default: %(default)s)",
    )
    parser.add_argument(
        "--remove", action="store_true", help="take the blocks out again; flowgraphs stay"
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.remove:
        folder = arguments.blocks or companion.companion_folders().user
        removed = companion.remove_blocks(folder) + companion.remove_launchers()
        report(
            arguments, {"removed": list(map(str, removed))}, {"removed": f"{len(removed)} files"}
        )
        return 0

    folder = arguments.blocks or companion.default_blocks_folder()
    blocks = companion.install_blocks(folder)
    # Companion lists only the folders that exist, so it is asked again.
    if not arguments.blocks and not any(
        map(folder.samefile, companion.companion_folders().searched)
    ):
        warnings.warn(
            f"Companion does not search {folder}; add it to GRC_BLOCKS_PATH", stacklevel=1
        )
    examples, kept = companion.install_examples(arguments.examples)
    launchers = companion.install_launchers()
    program = next((path for path in launchers if "companion" in path.name), "gnuradio-companion")
    rows = {
        "blocks": f"{len(blocks)} in {folder}",
        "flowgraphs": f"{len(examples)} in {arguments.examples}",
        **({"kept as they were": ", ".join(path.name for path in kept)} if kept else {}),
        "start with": shlex.join([str(program), str(arguments.examples / "loopback_qt.grc")]),
    }
    lists = {"blocks": blocks, "examples": examples, "kept": kept, "launchers": launchers}
    report(arguments, {name: list(map(str, paths)) for name, paths in lists.items()}, rows)
    return 0
