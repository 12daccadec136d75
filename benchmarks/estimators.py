"""Time every channel and offset estimator against FFT size and antennas, as a Markdown table.

Each cell is the CPU time of one estimate from samples, in milliseconds, on one thread.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from blindofdm import InputError, Waveform, estimate_cfo, estimate_channel, estimation
from blindofdm.experiments.measures import Transmission
from blindofdm.simulation import rayleigh_taps
from blindofdm.sync import cfo

ORDER, BLOCKS, SNR_DB = 7, 200, 25
ANTENNAS = ((1, 1), (1, 2), (2, 4))


def transmission(size: int, guard: str, transmitters: int, receivers: int) -> Transmission:
    """Use 13/16 of the carriers, and a guard of N/8 but at least 16."""
    rng, edge = np.random.default_rng(0), size * 13 // 32
    waveform = Waveform(
        size, max(size // 8, 16), guard, carriers=range(-edge, edge), transmitters=transmitters
    )
    taps = rayleigh_taps(rng, np.ones(ORDER + 1), receivers, transmitters)
    return Transmission.draw(waveform, taps, BLOCKS, rng).with_noise(SNR_DB, rng)


def channel_call(method: str, received: Transmission) -> Callable[[], object]:
    waveform, samples, options = received.waveform, received.samples, {}
    if method in ("semi-blind", "pilot-ls"):
        used = len(waveform.used_carriers)
        options["pilots"] = received.pilots(np.arange(0, used, used // 24), blocks=1)
    if method == "zp-subspace":
        # It needs more blocks than unknown symbols in one.
        rng, blocks = np.random.default_rng(1), 5 * received.symbols[0].size // 4
        longer = Transmission.draw(waveform, received.taps, max(blocks, BLOCKS), rng)
        samples = longer.with_noise(SNR_DB, rng).samples
    return partial(estimate_channel, samples, waveform, method, ORDER, **options)


def offset_call(method: str, received: Transmission) -> Callable[[], object]:
    return partial(estimate_cfo, received.samples, received.waveform, method)


def seconds(call: Callable[[], object]) -> float:
    """Return the least of a few runs, or one run if it is long."""
    times: list[float] = []
    while len(times) < 5 and sum(times) < 1.5:
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def row(
    prepare: Callable[[int], Callable[[], object]], sizes: list[int], limit: float
) -> list[str]:
    """Give "-" for a refused setting, and "slow" where the time would pass `limit` seconds."""
    cells, before, last = [], math.inf, 0.0
    for size in sizes:
        if last * min(max(last / before, 2), 8) > limit:
            cells.append("slow")
            continue
        try:
            before, last = last or math.inf, seconds(prepare(size))
            cells.append(f"{1e3 * last:,.{0 if last > 0.01 else 1}f}")
        except InputError:
            cells.append("-")
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[64, 128, 256, 512, 1024, 2048])
    parser.add_argument("--limit", type=float, default=10, help="seconds for one estimate")
    arguments = parser.parse_args()
    print("| Method | K×J |", " | ".join(f"N={size}" for size in arguments.sizes), "|")
    print("|---|---|" + "--:|" * len(arguments.sizes))
    families = (("", estimation.METHODS, channel_call), (" (offset)", cfo.METHODS, offset_call))
    for suffix, methods, make_call in families:
        for name, method in methods.items():
            for antennas in ANTENNAS[::2] if suffix else ANTENNAS:

                def prepare(
                    size, name=name, guard=method.guards[0], shape=antennas, call=make_call
                ):
                    return call(name, transmission(size, guard, *shape))

                cells = row(prepare, arguments.sizes, arguments.limit)
                if set(cells) != {"-"}:
                    label = f"| `{name}`{suffix} | {antennas[0]}×{antennas[1]} |"
                    print(label, " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", estimation.DoubtfulEstimateWarning)
    with threadpool_limits(1):
        main()
