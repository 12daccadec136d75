"""The options of the commands that run many trials."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..experiments.runner import Result, run_trials


def add_runner_options(parser: argparse.ArgumentParser, seed: bool = True) -> None:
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
        metavar="FOLDER",
        help=f"where {name}.png and {name}.csv go (default: the current folder)",
    )


def output_files(folder: Path, name: str) -> tuple[Path, Path]:
    """Return where the plot and the table go, having checked before the trials that they can."""
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in {folder}: choose another folder with --output")
    return folder / f"{name}.png", folder / f"{name}.csv"


def run_from(
    arguments: argparse.Namespace,
    trial: Callable[[np.random.Generator], Result],
    default_trials: int,
    label: str,
) -> list[Result]:
    """Run `trial` as the options say, under a progress bar with this `label`."""
    trials = default_trials if arguments.trials is None else arguments.trials
    return run_trials(trial, trials, arguments.seed, arguments.jobs, arguments.scheduler, label)
