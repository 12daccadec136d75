"""`blindofdm sweep`: bit and packet error rates against SNR, as a figure and a CSV file."""

import argparse
import dataclasses
import math
from functools import partial
from typing import Any

from ..errors import InputError
from ..estimation import METHODS
from ..experiments import Point, save_csv, save_plot, summarise
from ..experiments.comparison import options_by_method
from ..experiments.measures import KNOWN
from ..experiments.results import remarks
from ..experiments.runner import with_methods
from ..experiments.sweep import (
    BITS,
    LOSS,
    PACKETS,
    PANELS,
    distance_db,
    sweep_trial,
    without_idle_fallbacks,
)
from ..link.receiver import Receiver
from ..packets.layout import Link
from ..recordings import refuse_overwrite
from ..waveform.description import whole_number
from .channel_options import add_channel_options, channel_settings_from
from .link_options import add_link_options, add_receiver_options, link_from, receiver_settings_from
from .options import waveform_file
from .output import report
from .runner_options import (
    add_numbers_option,
    add_output_option,
    add_runner_options,
    numbers,
    output_files,
    run_from,
    written,
)

_TRIALS = 20
_SNRS = "2:16:2"
_MAX_BURST = 50_000_000  # samples, all of which a trial holds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    text = f"values such as 5 10 20, or FIRST:LAST:STEP (default: {_SNRS})"
    add_numbers_option(parser, "--snr", "snrs", "DB", text)
    parser.add_argument(
        "--packets", type=int, default=20, metavar="COUNT", help="in each trial (default: 20)"
    )
    add_output_option(parser, "sweep")
    add_link_options(parser)
    add_receiver_options(parser, several_methods=True)
    add_runner_options(parser, seed=False)
    add_channel_options(parser, sweep=True)


def _receivers(
    arguments: argparse.Namespace, link: Link, antennas: int
) -> dict[str, dict[str, Any]]:
    """Return the settings of each blind receiver by its curve's name, or refuse them."""
    common = receiver_settings_from(arguments)
    methods = [METHODS.named(name) for name in arguments.method.split(",")]
    given = common["method_options"]
    # A method by itself gives its own reason for refusing an option.
    options = {methods[0].name: given}
    if methods[1:]:
        options = options_by_method({method.name: method.takes for method in methods}, given)
    receivers: dict[str, dict[str, Any]] = {}
    for method, own in options.items():
        name = "blind" if method == "auto" and not methods[1:] else method
        receivers[name] = common | {"method": method, "method_options": own}
        Receiver(link, antennas, **receivers[name])
    return receivers


def _table(points: list[Point], snrs: list[float]) -> dict[str, str]:
    """Return a row for each SNR, with a star where a method did not give its locks."""
    at = {(point.panel, point.curve, point.x): point for point in points}
    columns = []
    for curve in dict.fromkeys(point.curve for point in points):
        pairs = ((at[BITS.title, curve, snr], at[PACKETS.title, curve, snr]) for snr in snrs)
        cells = [f"{curve}: BER, PER"]
        cells += [f"{a.value:.2e}  {b.value:.4f}{' *' * bool(a.note)}" for a, b in pairs]
        columns.append([cell.ljust(max(map(len, cells))) for cell in cells])
    labels = "SNR", *(f"{snr:g} dB" for snr in snrs)
    return {label: "   ".join(cells).rstrip() for label, cells in zip(labels, zip(*columns))}


def run(arguments: argparse.Namespace) -> int:
    link = link_from(arguments)
    if link.format_version == 2:
        raise InputError("sweep takes stream framing or a --mode; try burst framing with loopback")
    settings = channel_settings_from(arguments, link.waveform)
    receivers = _receivers(arguments, link, settings.receivers)
    snrs = sorted({settings.replace(snr_db=snr).snr_db for snr in arguments.snrs or numbers(_SNRS)})
    packets = whole_number("--packets", arguments.packets, 1, int(_MAX_BURST / link.packet_length))
    plot, table = output_files(arguments.output, "sweep")
    refuse_overwrite([waveform_file(arguments)], [plot, table])

    drawn = [name for name in ("cfo", "delay") if getattr(arguments, name) is None]
    trial = partial(sweep_trial, link, settings, snrs, packets, drawn, receivers)
    methods = [one["method"] for one in receivers.values()]
    carrying = with_methods(trial, methods, [arguments.cfo_method], [arguments.equaliser])
    results = without_idle_fallbacks(run_from(arguments, carrying, _TRIALS, "sweep"))
    points = summarise(results, PANELS)
    save_csv(table, points)
    code = "uncoded" if link.fec == "none" else f"rate {link.fec}"
    scheme = link.mode or f"{link.waveform.modulation.upper()}, {code}"
    refined = ", refined" * (methods != ["auto"])
    title = (
        f"{scheme}, {link.packet_size}-byte packets"
        f"{refined if arguments.refine else ', not refined'}: "
        f"{len(results)} channel{'s' * (len(results) > 1)}, with 95% intervals"
    )
    save_plot(plot, title, PANELS, points)

    curves, rows = list(dict.fromkeys(point.curve for point in points)), _table(points, snrs)
    distances = {}
    for curve in curves:
        found = distance_db(results, curve, snrs).tolist()
        if curve != KNOWN and math.isfinite(found[0]):
            gap, low, high = (number if math.isfinite(number) else None for number in found)
            distances[curve] = {"value": gap, "low": low, "high": high}
            interval = "" if low is None else f" ({low:+.2f} to {high:+.2f})"
            rows[curve] = f"needs {gap:+.2f} dB{interval} over the {KNOWN}, at {LOSS:.0%} lost"
    notes, files = remarks(points), written(plot, table)
    rows |= {f"* {curve}": note.removeprefix(curve).lstrip(", ") for curve, note in notes.items()}
    ran = {"methods": methods, "cfo_method": arguments.cfo_method, "refined": arguments.refine}
    facts = {
        "trials": len(results),
        "seed": arguments.seed,
        "distances_db": distances,
        "notes": notes,
        **ran,
        **files,
    }
    report(arguments, {**facts, "points": [dataclasses.asdict(p) for p in points]}, rows | files)
    return 0
