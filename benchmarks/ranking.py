"""Every channel and offset method on the same channels, as the tables of docs/ranking.md.

A cell is the mean error in dB, and its distance from the method's bound with a 95% interval.
"""

import argparse
from collections.abc import Iterator
from typing import Any

import blindofdm as bo
from blindofdm.estimation import METHODS
from blindofdm.experiments import Panel, summarise
from blindofdm.experiments.bench import CHANNEL, OFFSET, TIME
from blindofdm.experiments.measures import BLIND, KNOWN_SYMBOLS, SEMI_BLIND
from blindofdm.sync import cfo

TDL = {"channel": "tdl-c", "delay_spread": 1e-6}
COLUMNS: dict[str, dict[str, Any]] = {
    "TDL-C, 25 dB": {**TDL, "snr_db": 25},
    "TDL-C, 10 dB": {**TDL, "snr_db": 10},
    "`rayleigh-4`, 25 dB": {"channel": "rayleigh-4", "snr_db": 25},
}
GUARDS = {"cp": ("default", "Prefix"), "zp": ("zp", "Padding")}
COMPARE_ANTENNAS = "grouping", "cp-block-matrix", "semi-blind"
BOUNDS = {
    "auto": KNOWN_SYMBOLS,
    "finite-alphabet": KNOWN_SYMBOLS,
    "semi-blind": SEMI_BLIND,
    "pilot-ls": SEMI_BLIND,
}


def curve_of(kind: str, name: str) -> str:
    return "auto, offset" if (kind, name) == (OFFSET, "auto") else name


def cell(result: Any, kind: str, name: str) -> str:
    (point,) = result.curve(kind, curve_of(kind, name))
    if point.note:
        return point.note.partition(" trials")[0]
    ratio = Panel(kind, "", "").against(BOUNDS.get(name, BLIND), "", "")
    (gap,) = (one for one in summarise(result.trials, [ratio]) if one.curve == point.curve)
    reach = max(gap.high - gap.value, gap.value - gap.low)
    return f"{point.value:.1f} ({gap.value:+.1f} ±{reach:.1f})"


def rows(kind: str, receivers: int, guard: str, **common: Any) -> Iterator[tuple[float, str]]:
    """Yield each method's error in the first column, and its row."""
    names = [
        name
        for name, method in (METHODS if kind == CHANNEL else cfo.METHODS).items()
        if guard in method.guards and (receivers > 1 or name not in COMPARE_ANTENNAS)
    ]
    common |= {"methods" if kind == CHANNEL else "cfo_methods": names, "receivers": receivers}
    preset, label = GUARDS[guard]
    results = [bo.compare(waveform=preset, blocks=200, **common, **one) for one in COLUMNS.values()]
    for name in names:
        bound = BOUNDS.get(name, BLIND).removeprefix("bound, ")
        cells = " | ".join(cell(result, kind, name) for result in results).replace("-", "−")
        (error,), (time,) = (
            results[0].curve(panel, curve_of(kind, name)) for panel in (kind, TIME)
        )
        yield (
            error.value,
            f"| `{name}` | {label} | {bound} | {cells} | {float(f'{time.value:.2g}'):g} |",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=25)
    parser.add_argument("--jobs", type=int, default=1)
    common = vars(parser.parse_args())
    for kind, receivers in (CHANNEL, 1), (CHANNEL, 2), (OFFSET, 1):
        print(f"\n{kind}, {receivers} receiver(s)\n")
        print(
            f"| Method | Guard | Bound | {' | '.join(COLUMNS)} | ms |\n|---|---|---|" + "--:|" * 4
        )
        found = [row for guard in GUARDS for row in rows(kind, receivers, guard, **common)]
        print(*(text for _, text in sorted(found)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
