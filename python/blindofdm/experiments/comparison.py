"""`compare`: channel and offset methods side by side, with the bounds."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import real_number
from ..equalisation import EQUALISERS
from ..errors import InputError
from ..estimation import METHODS
from ..simulation.profiles import DELAY_SPREAD
from ..simulation.settings import settings_for
from ..sync.cfo import METHODS as CFO_METHODS
from ..units import format_quantity
from ..waveform import Waveform
from ..waveform.description import one_of, whole_number
from ..waveform.files import load_waveform
from .bench import BITS, CHANNEL, OFFSET, TIME, Entrant, Scene, bench_trial
from .measures import BLIND, KNOWN_SYMBOLS, SEMI_BLIND
from .plots import save_plot
from .results import Panel, Point, Values, is_enough, save_csv, summarise
from .runner import run_trials, with_methods

TRIALS, MOST_TRIALS = 30, 1000  # by default: without a goal, and with one
SNRS_DB, SNR_DB = (0, 5, 10, 15, 20, 25, 30), 20
_MOST_SAMPLES = 1 << 25  # of all antennas, which a trial holds
# Samples of all antennas in a block. Beyond, a blind bound takes many seconds at each point.
_LONGEST_BOUNDED = 600
_STREAM_OPTIONS = "forgetting", "memory"  # which every method takes
_LABELS = {"snr_db": "SNR (dB)", "blocks": "blocks", "doppler": "Doppler (Hz)"}


@dataclass(frozen=True)
class Comparison:
    """The `points` of each of the `panels`, averaged over the `trials`' own values.

    A point at which a method refused or failed has a `note`, and is of the other trials alone.
    `reached` tells whether the goal of errors or precision was met, and is None without one.
    """

    title: str
    panels: Sequence[Panel]
    points: Sequence[Point]
    trials: Sequence[Values]
    reached: bool | None = None

    def curve(self, panel: str, name: str) -> list[Point]:
        """Return a curve of "Channel error", "Offset error", "Bit errors" or "Time"."""
        return [point for point in self.points if (point.panel, point.curve) == (panel, name)]

    def save(self, figure: str | os.PathLike[str]) -> None:
        """Write a PDF, SVG or PNG, and a CSV file of the same name."""
        save_plot(figure, self.title, self.panels, self.points)
        save_csv(Path(figure).with_suffix(".csv"), self.points)


def options_by_method(takers: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Give each option to those of the named methods that take it, or refuse it if none does."""
    for option in given:
        if not any(takes(option) for takes in takers.values()):
            raise InputError(f"none of these methods takes the option {option}")
    return {
        name: {option: value for option, value in given.items() if takes(option)}
        for name, takes in takers.items()
    }


def _names(given: str | Iterable[str]) -> list[str]:
    return [name for name in given.split(",") if name] if isinstance(given, str) else list(given)


def _entrants(methods: str | Iterable[str], cfo_methods: str | Iterable[str]) -> list[Entrant]:
    channel: list[str] = []
    offset = _names(cfo_methods)
    for name in _names(methods):
        spelled = str(name).strip().lower()
        (offset if spelled not in METHODS and spelled in CFO_METHODS else channel).append(name)
    channel = list(dict.fromkeys(map(METHODS.key, channel)))
    entrants = [Entrant(name, CHANNEL, name, {}) for name in channel]
    for name in dict.fromkeys(map(CFO_METHODS.key, offset)):
        entrants.append(Entrant(f"{name}, offset" if name in METHODS else name, OFFSET, name, {}))
    if not entrants:
        raise InputError("name at least one channel or offset method to compare")
    return entrants


def _with_options(entrants: list[Entrant], given: Mapping[str, Any]) -> list[Entrant]:
    def takes(entrant: Entrant, option: str) -> bool:
        method = (METHODS if entrant.kind == CHANNEL else CFO_METHODS)[entrant.name]
        return option in _STREAM_OPTIONS or method.takes(option)

    options = options_by_method({one.curve: partial(takes, one) for one in entrants}, given)
    return [one._replace(options=options[one.curve]) for one in entrants]


def _axes(given: dict[str, Any], vary: Mapping[str, Any]) -> tuple[str, dict[str, list[Any]]]:
    """Return the name of what varies, and the values of everything that may."""
    listed = {name: values for name, values in {**given, **vary}.items() if values is not None}
    axes = {name: sorted(set(np.ravel(values).tolist())) for name, values in listed.items()}
    for name, values in axes.items():
        if not values or not all(isinstance(value, int | float) for value in values):
            raise InputError(f"{name} must be a number or a list of numbers, not {listed[name]!r}")
    varied = [name for name, values in axes.items() if len(values) > 1 or name in vary]
    if varied[1:]:
        raise InputError(f"only one thing can vary, not {' and '.join(varied)}")
    axes.setdefault("snr_db", [SNR_DB] if varied else list(SNRS_DB))
    return (varied or ["snr_db"])[0], axes


def _bounds(wanted: bool | None, entrants: list[Entrant], block_samples: int) -> tuple[str, ...]:
    if not (block_samples <= _LONGEST_BOUNDED if wanted is None else wanted):
        return (KNOWN_SYMBOLS,) * (wanted is None)
    piloted = any(one.kind == CHANNEL and METHODS[one.name].needs_pilots for one in entrants)
    return (BLIND, *[SEMI_BLIND] * piloted, KNOWN_SYMBOLS)


def _panels(axis: str, values: list[float], average: str) -> list[Panel]:
    log_x = axis != "snr_db" and 0 < 8 * values[0] <= values[-1]
    panel = partial(Panel, x_label=_LABELS.get(axis, axis), log_x=log_x)
    return [
        panel(CHANNEL, y_label=f"{average} NMSE (dB)", scale="db", average=average),
        panel(OFFSET, y_label=f"{average} squared error (dB)", scale="db", average=average),
        panel(BITS, y_label="uncoded bit error rate"),
        panel(TIME, y_label="ms of CPU for one estimate", average="median"),
    ]


def _title(scene: Scene, axis: str, trials: int) -> str:
    waveform, settings = scene.waveform, scene.settings
    channel = settings.channel if isinstance(settings.channel, str) else "given taps"
    if channel.startswith("tdl"):
        spread = DELAY_SPREAD if settings.delay_spread is None else settings.delay_spread
        channel += f" of {1e9 * spread:g} ns"
    held = {
        "snr_db": f"{settings.snr_db:g} dB",
        "blocks": f"{scene.blocks} blocks",
        "doppler": f"{settings.doppler:g} Hz" * bool(settings.doppler),
    }
    parts = [
        f"{channel} at {format_quantity(settings.sample_rate, 'S/s')}",
        f"{waveform.transmitters}×{settings.receivers}",
        f"N={waveform.fft_size} with {'a prefix' if waveform.guard == 'cp' else 'padding'}",
        "Gaussian symbols" if scene.gaussian else waveform.modulation.upper(),
        *(text for name, text in held.items() if text and name != axis),
    ]
    return f"{', '.join(parts)}\n{trials} trial{'s' * (trials > 1)}, with 95% intervals"


def compare(
    methods: str | Iterable[str] = (),
    waveform: Waveform | str = "default",
    channel: Any = "rayleigh",
    *,
    cfo_methods: str | Iterable[str] = (),
    snr_db: float | Sequence[float] | None = None,
    blocks: int | Sequence[int] = 100,
    doppler: float | Sequence[float] = 0.0,
    vary: Mapping[str, Sequence[float]] | None = None,
    options: Mapping[str, Any] | None = None,
    cfo: float | None = None,
    symbols: str = "constellation",
    pilot_blocks: int | None = None,
    pilot_carriers: int | None = None,
    scored_blocks: int | None = None,
    equaliser: str = "mmse",
    bounds: bool | None = None,
    average: str = "mean",
    trials: int | None = None,
    errors: int | None = None,
    precision_db: float | None = None,
    seed: int = 0,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: str | None = None,
    **settings: Any,
) -> Comparison:
    """Run channel and offset methods on the same simulated blocks. Nothing falls back.

    One of `snr_db`, `blocks` and `doppler` is a list, or `vary` lists the values of one option. By
    default the SNR runs from 0 to 30 dB, or is 20 dB. Each of the `options` goes to the methods
    that take it. `channel` and the other `settings` are fields of `ChannelSettings`.

    Every method is given the timing. Channel methods get no offset, and offset methods `cfo`, or
    one drawn within ±0.4. The pilots are so many evenly spread `pilot_carriers` (all) of the first
    `pilot_blocks` (one for each transmitter). Semi-blind methods get them. For the others they fix
    the ambiguity before the `equaliser`. The last `scored_blocks` (all) are scored. "gaussian"
    `symbols` are those of the blind bounds, and have no bits. `bounds` of None leaves out those
    that would be slow. `average` is "mean" or "median".

    It runs 30 `trials`. With a goal it runs up to 1,000, until every point has so many bit `errors`
    and every interval in decibels is within `precision_db`. The rest is as for `run_trials`.
    """
    waveform = waveform if isinstance(waveform, Waveform) else load_waveform(waveform)
    entrants, vary = _entrants(methods, cfo_methods), vary or {}
    for name in settings.keys() & {"delay", "faults"} | vary.keys() & _LABELS.keys():
        raise InputError(f"{name} cannot be {'an option' if name in vary else 'set'} in compare")
    paths = settings_for(waveform, channel=channel, **settings)
    axis, axes = _axes({"snr_db": snr_db, "blocks": blocks, "doppler": doppler}, vary)
    used, block_samples = (
        len(waveform.used_carriers),
        paths.receivers * waveform.uniform.block_length,
    )

    def count(name: str, value: int | None, usual: int, most: int = _MOST_SAMPLES) -> int:
        return usual if value is None else whole_number(name, value, 1, most)

    common = Scene(
        waveform,
        paths,
        blocks=0,
        scored_blocks=count("scored_blocks", scored_blocks, _MOST_SAMPLES),
        pilot_blocks=count("pilot_blocks", pilot_blocks, waveform.transmitters),
        pilot_carriers=count("pilot_carriers", pilot_carriers, used, used),
        gaussian=one_of("symbols", symbols, ("constellation", "gaussian")) == "gaussian",
        equaliser=EQUALISERS.key(equaliser),
        bounds=_bounds(bounds, entrants, block_samples),
    )
    points = {}
    for x in axes[axis]:
        now = {name: x if name == axis else values[0] for name, values in axes.items()}
        scene = replace(
            common,
            settings=paths.replace(snr_db=now["snr_db"], doppler=now["doppler"]),
            blocks=count("blocks", now["blocks"], 0, _MOST_SAMPLES // block_samples),
        )
        given = {**(options or {}), **dict.fromkeys(vary, x)}
        points[float(x)] = scene, _with_options(entrants, given)

    if cfo is not None:
        cfo = real_number("cfo", cfo, -waveform.fft_size / 2, waveform.fft_size / 2)
    if errors is not None and common.gaussian:
        raise InputError("Gaussian symbols have no bit errors to count: ask for a precision")
    if precision_db is not None:
        real_number("precision_db", precision_db, 1e-3, 100)
    panels = _panels(axis, axes[axis], one_of("average", average, ("mean", "median")))
    goal = partial(is_enough, panels, count("errors", errors, 0, 1 << 62), precision_db)
    until = None if errors is None and precision_db is None else goal
    names = ([one.name for one in entrants if one.kind == kind] for kind in (CHANNEL, OFFSET))
    trial = with_methods(partial(bench_trial, points, cfo), *names, [equaliser])
    trials = (MOST_TRIALS if until else TRIALS) if trials is None else trials
    results = run_trials(trial, trials, seed, jobs, scheduler, progress, until)
    averaged = summarise(results, panels)
    shown = [panel for panel in panels if any(one.panel == panel.title for one in averaged)]
    title = _title(scene, axis, len(results))
    return Comparison(title, shown, averaged, results, until(results) if until else None)
