"""`blindofdm reproduce`: list the papers' experiments, or run one."""

import argparse
import dataclasses

from ..experiments import save_csv, save_plot, summarise
from ..experiments.papers import EXPERIMENTS
from ..waveform.description import one_of
from .output import report
from .runner_options import add_output_option, add_runner_options, output_files, run_from, written


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="the experiment (default: list them)"
    )
    add_output_option(parser, "NAME")
    add_runner_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.name is None:
        summaries = {name: experiment.summary for name, experiment in EXPERIMENTS.items()}
        report(arguments, {"experiments": summaries}, summaries)
        return 0
    experiment = EXPERIMENTS[one_of("the experiment", arguments.name, EXPERIMENTS)]
    plot, table = output_files(arguments.output, experiment.name)
    results = run_from(arguments, experiment.trial, experiment.trials, experiment.name)
    points = summarise(results, experiment.panels)
    save_csv(table, points)
    title = f"{experiment.summary[0].upper()}{experiment.summary[1:]}"
    save_plot(plot, f"{title} ({len(results)} trials)", experiment.panels, points)
    facts = {
        "experiment": experiment.name,
        "trials": len(results),
        "seed": arguments.seed,
        **written(plot, table),
    }
    rows = {name: str(value) for name, value in facts.items()}
    report(arguments, {**facts, "points": [dataclasses.asdict(point) for point in points]}, rows)
    return 0
