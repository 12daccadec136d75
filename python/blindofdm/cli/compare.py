"""`blindofdm compare`: channel and offset methods side by side, as a figure and a CSV file."""

import argparse
import dataclasses
import math
from collections.abc import Iterator

from ..estimation import METHODS
from ..experiments import Comparison, Panel, Point, compare
from ..experiments.bench import LARGEST_CFO, TIME
from ..experiments.comparison import MOST_TRIALS, SNR_DB, TRIALS
from ..experiments.results import remarks
from ..recordings import refuse_overwrite
from ..sync.cfo import METHODS as CFO_METHODS
from ..waveform.description import NAMED
from .channel_options import add_path_options, paths_from
from .options import add_settings_option, add_waveform_options, waveform_file, waveform_from
from .output import report, say
from .runner_options import (
    add_numbers_option,
    add_output_option,
    add_runner_options,
    numbers,
    output_files,
    written,
)

# The options that are keywords of `compare` as they are.
_KEYWORDS = (
    "snr_db blocks doppler cfo symbols pilot_blocks pilot_carriers scored_blocks equaliser bounds "
    "average trials errors precision_db scheduler"
)


def _option_values(text: str) -> dict[str, list[float]]:
    name, equals, values = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUES, such as order=4,8, not {text!r}")
    return {name.strip().replace("-", "_"): numbers(values)}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    kinds = ("--method", "channel", METHODS), ("--cfo-method", "offset", CFO_METHODS)
    for flag, kind, methods in kinds:
        parser.add_argument(
            flag,
            action="append",
            default=[],
            metavar="NAME[,NAME...]",
            help=f"{kind} methods: {', '.join(methods)}, or FILE.py:FUNCTION",
        )
    text = "an option, for the methods that take it; may be repeated"
    add_settings_option(parser, "--method-option", text)
    add_output_option(parser, "compare")
    add_waveform_options(parser, NAMED)

    group = parser.add_argument_group("what varies: one of these, as 5,10,20 or FIRST:LAST:STEP")
    text = f"(default: 0:30:5, or {SNR_DB} if something else varies)"
    add_numbers_option(group, "--snr", "snr_db", "DB", f"over the whole band {text}")
    add_numbers_option(group, "--blocks", "blocks", "COUNT", "for each estimate (default: 100)")
    add_numbers_option(group, "--doppler", "doppler", "HZ", "largest Doppler shift (default: 0)")
    text = "an option of the methods, such as repetition=1:4:1"
    group.add_argument("--vary", type=_option_values, metavar="NAME=VALUES", help=text)

    text = f"that the offset methods get (default: drawn within +-{LARGEST_CFO:g})"
    add_path_options(parser).add_argument("--cfo", type=float, metavar="SPACINGS", help=text)

    add = parser.add_argument_group("symbols and scores").add_argument
    text = "gaussian ones are those of the blind bounds, and have no bits (default: constellation)"
    add("--symbols", metavar="constellation|gaussian", help=text)
    for flag, text in (
        ("--pilot-blocks", "the first blocks, which have pilots (default: one a transmitter)"),
        ("--pilot-carriers", "the pilots in each, evenly spread (default: all carriers)"),
        ("--scored-blocks", "score only so many of the last blocks (default: all)"),
    ):
        add(flag, type=int, metavar="COUNT", help=text)
    add("--equaliser", metavar="NAME", help="for the bit errors (default: mmse)")
    add("--average", metavar="mean|median", help="of the errors in dB (default: mean)")
    text = "the Cramer-Rao bounds (default: all, unless the blocks are long)"
    add("--bounds", action=argparse.BooleanOptionalAction, help=text)

    group = parser.add_argument_group(f"trials: {TRIALS}, or up to {MOST_TRIALS} with a goal")
    add_runner_options(group, seed=False)
    text = "stop once every point has so many bit errors"
    group.add_argument("--errors", type=int, metavar="COUNT", help=text)
    text = "stop once every interval in dB is within this"
    group.add_argument("--precision", dest="precision_db", type=float, metavar="DB", help=text)


def _cell(point: Point, panel: Panel) -> str:
    if math.isnan(point.value):
        return point.note.split()[0] if point.note.startswith(("refused", "failed")) else "none"
    if panel.scale == "db":
        reach = max(point.high - point.value, point.value - point.low)
        text = f"{point.value:.1f}" + f" ±{reach:.1f}" * math.isfinite(reach)
    elif panel.title == TIME:
        text = f"{point.value:.3g}" if point.value < 1000 else f"{point.value:.0f}"
    else:
        text = f"{point.value:.1e}" if point.value else f"<{point.high:.1e}"
    return text + "*" * bool(point.note)


def _table(result: Comparison, panel: Panel) -> Iterator[str]:
    own = [point for point in result.points if point.panel == panel.title]
    rows = {panel.x_label: [f"{x:g}" for x in dict.fromkeys(point.x for point in own)]}
    for point in own:
        rows.setdefault(point.curve, []).append(_cell(point, panel))
    first = max(len(name) for name in (panel.x_label, *(point.curve for point in result.points)))
    width = 2 + max(len(cell) for cells in rows.values() for cell in cells)
    yield f"\n{panel.title}: {panel.y_label}"
    for name, cells in rows.items():
        yield f"{name:<{first}}" + "".join(f"{cell:>{width}}" for cell in cells)


def run(arguments: argparse.Namespace) -> int:
    figure, table = output_files(arguments.output, "compare", figure_first=True)
    refuse_overwrite([waveform_file(arguments)], [figure, table])
    given = {name: getattr(arguments, name) for name in _KEYWORDS.split()}
    result = compare(
        ",".join(arguments.method),
        waveform_from(arguments),
        cfo_methods=",".join(arguments.cfo_method),
        vary=arguments.vary,
        options=dict(arguments.method_option),
        jobs=arguments.jobs,
        progress="compare",
        **{name: value for name, value in given.items() if value is not None},
        **paths_from(arguments),
    )
    result.save(figure)
    notes, files = remarks(result.points), written(figure, table)
    if not arguments.json:
        tables = [line for panel in result.panels for line in _table(result, panel)]
        say("\n".join([result.title, *tables, "", *(f"* {note}" for note in notes.values())]))
    facts = {
        "title": result.title,
        "trials": len(result.trials),
        "seed": arguments.seed,
        "goal_reached": result.reached,
        "notes": notes,
        "points": [dataclasses.asdict(point) for point in result.points],
    }
    goal = {None: {}, True: {"goal": "reached"}, False: {"goal": "not reached; raise --trials"}}
    report(arguments, facts | files, goal[result.reached] | files)
    estimated = (point.panel == TIME and not math.isnan(point.value) for point in result.points)
    return 0 if any(estimated) else 1
