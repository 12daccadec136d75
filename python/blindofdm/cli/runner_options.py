"""The options of the commands that run many trials."""

import argparse
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..experiments.plots import FORMATS, picture_format
from ..experiments.runner import Result, run_trials

_MAX_POINTS = 200


def numbers(text: str) -> list[float]:
    """The argparse type of 5,10,20 or FIRST:LAST:STEP. Whole numbers come as `int`."""
    try:
        values = [float(part) for part in text.split(":" if ":" in text else ",")]
        if not all(map(math.isfinite, values)):
            raise ValueError
        if ":" in text:
            first, last, step = values
            count = min(math.floor((last - first) / step + 1e-9) + 1, _MAX_POINTS + 1)
            values = [round(first + index * step, 9) for index in range(count)]
    except (ValueError, ArithmeticError):
        raise argparse.ArgumentTypeError(
            f"expected FIRST:LAST:STEP or a list such as 5,10,20, not {text!r}"
        ) from None
    if not 0 < len(values) <= _MAX_POINTS:
        raise argparse.ArgumentTypeError(f"{text!r} must give from 1 to {_MAX_POINTS} points")
    return [int(value) if value.is_integer() else value for value in values]


class _Joined(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        setattr(namespace, self.dest, [value for part in values for value in part])


def add_numbers_option(parser: Any, flag: str, name: str, metavar: str, text: str) -> None:
    """Add a flag that takes `numbers`, also with spaces between them, as one list."""
    parser.add_argument(
        flag, dest=name, type=numbers, nargs="+", action=_Joined, metavar=metavar, help=text
    )


def add_runner_options(parser: Any, seed: bool = True) -> None:
    """Add --trials, --jobs and --scheduler, and --seed unless the command has its own."""
    parser.add_argument("--trials", type=int, metavar="COUNT", help="the number of random trials")
    if seed:
        parser.add_argument(
            "--seed", type=int, default=0, help="the same seed gives the same results (default: 0)"
        )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=int, metavar="COUNT", help="local processes (default: one for each core)"
    )
    where.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="run on the Dask cluster at this address, such as tcp://HOST:8786",
    )


def add_output_option(parser: argparse.ArgumentParser, name: str) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path(),
        metavar="FIGURE|FOLDER",
        help="a .pdf, .svg or .png, with a .csv beside it, or the folder "
        f"for {name}.png and {name}.csv (default: the current folder)",
    )


def output_files(output: Path, name: str, figure_first: bool = False) -> tuple[Path, Path]:
    """Return where the figure and the table go, having checked before the trials that they can.

    With `figure_first`, a new name with any other extension is a mistake, and not a folder.
    """
    extension = output.suffix[1:].lower()
    is_figure = (extension in FORMATS or (figure_first and extension)) and not output.is_dir()
    figure = output if is_figure else output / f"{name}.png"
    picture_format(figure)
    figure.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(figure.parent, os.W_OK):
        raise InputError(f"cannot write in {figure.parent}: choose another folder with --output")
    return figure, figure.with_suffix(".csv")


def written(figure: Path, table: Path) -> dict[str, str]:
    """Return the two files by their formats, for a report."""
    return {picture_format(figure): str(figure), "csv": str(table)}


def run_from(
    arguments: argparse.Namespace,
    trial: Callable[[np.random.Generator], Result],
    default_trials: int,
    label: str,
) -> list[Result]:
    """Run `trial` as the options say, under a progress bar with this `label`."""
    trials = default_trials if arguments.trials is None else arguments.trials
    return run_trials(trial, trials, arguments.seed, arguments.jobs, arguments.scheduler, label)
