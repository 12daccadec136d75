"""Recursive estimates beside those made from nothing, as a Markdown table.

Both come from one covariance, with forgetting 0.99, every 100 blocks. Errors are in dB, on the used
carriers and after the best matrix: the mean over a channel's estimates, then the median over
channels. The loss is the mean of the channels' differences.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np

import blindofdm as bo
from blindofdm.estimation import METHODS, align
from blindofdm.experiments import run_trials
from blindofdm.simulation import CHANNELS
from blindofdm.simulation.multipath import Multipath
from blindofdm.simulation.static import add_noise
from blindofdm.waveform.framing import frequency_response, modulate, random_symbols

CASES = (
    ("covariance-ml", "default", 1),
    ("covariance-ml", "zp", 1),
    ("cp-repetition", "default", 1),
    ("zp-subspace", "zp", 1),
    ("zp-scm", "zp", 1),
    ("cp-block-matrix", "default", 2),
    ("grouping", "default", 2),
    ("semi-blind", "default", 2),
)
CONDITIONS = ((12, 0), (30, 0), (25, 2))  # dB, and hertz at 1 MS/s
INTERVAL, ESTIMATES, SETTLING = 100, 24, 4


def trial(
    method: str,
    preset: str,
    receivers: int,
    snr_db: float,
    doppler: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the error and the seconds of an estimate: recursive, and from nothing."""
    warnings.simplefilter("ignore")
    waveform = bo.Waveform.preset(preset)
    channel = Multipath(CHANNELS["rayleigh-4"].draw(rng, 1e6, receivers, 1), rng)
    channel.set_speed(doppler / 1e6)
    symbols = random_symbols(waveform, INTERVAL * ESTIMATES, rng)
    samples = add_noise(channel.process(modulate(symbols, waveform).astype("F")), snr_db, rng)
    pilots = bo.Pilots(symbols[..., waveform.pilot_positions]) if method == "semi-blind" else None
    order = waveform.guard_length if METHODS[method].any_order else None
    make = partial(
        bo.ChannelEstimator, waveform, method, forgetting=0.99, pilots=pilots, order=order
    )
    running, length, results = make(), INTERVAL * waveform.block_length, []
    for stop in range(length, samples.shape[1] + 1, length):
        running.update(samples[:, stop - length : stop])
        (fresh := make()).update(samples[:, :stop])
        # The covariance's weights have their centre one interval back.
        true = frequency_response(channel.taps_at(stop - length), waveform)
        for estimator in running, fresh:
            start = time.process_time()
            found = frequency_response(estimator.estimate().taps, waveform)
            seconds, left = time.process_time() - start, align(found, true) - true
            results.append((np.vdot(left, left).real / np.vdot(true, true).real, seconds))
    by_estimate = np.reshape(results, (ESTIMATES, 2, 2))[SETTLING:]
    errors, times = 10 * np.log10(by_estimate[..., 0].mean(axis=0)), by_estimate[..., 1]
    return np.append(errors, np.median(times, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=12, help="for each cell")
    parser.add_argument("--methods", nargs="+", help="all by default")
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    options = parser.parse_args()
    titles = " | ".join(f"{snr} dB, {doppler} Hz: error, loss" for snr, doppler in CONDITIONS)
    print(f"| Method | Waveform | {titles} | Times faster |\n|---|---|" + "--:|" * 4)
    for case in CASES:
        if options.methods and case[0] not in options.methods:
            continue
        trials = (partial(trial, *case, *condition) for condition in CONDITIONS)
        runs = np.array([run_trials(one, options.channels, jobs=options.jobs) for one in trials])
        cells = " | ".join(
            f"{np.median(run[:, 0]):.1f}, {np.mean(run[:, 0] - run[:, 1]):+.1f}" for run in runs
        )
        faster = np.median(runs[..., 3] / runs[..., 2])
        print(f"| `{case[0]}` | `{case[1]}` | {cells} | {faster:.0f} |", flush=True)


if __name__ == "__main__":
    main()
