"""The error of covariance-ml beside the Cramér–Rao bound, as a Markdown table.

The symbols are Gaussian. Each channel has 8 equal paths at random delays over 8 samples, as 17
taps, and the method is not told the order. A fit is a local minimum if descent from the true
channel ends more than 10 nats lower.
"""

import argparse
import warnings

import numpy as np
from threadpoolctl import threadpool_limits

import blindofdm as bo
from blindofdm.arrays import Array
from blindofdm.covariance import covariance_of
from blindofdm.dsp.resampler import windowed_sinc
from blindofdm.estimation import METHODS, DoubtfulEstimateWarning, align
from blindofdm.estimation.descent import Descent
from blindofdm.estimation.likelihood.bins import Observed, bins_of
from blindofdm.estimation.likelihood.model import Misfit, Model
from blindofdm.estimation.method import RELIABLE, Options
from blindofdm.simulation.static import complex_normal, convolve
from blindofdm.waveform.framing import frequency_response, modulate

SETTINGS = (("default", 1), ("zp", 1), ("default", 2), ("mimo-zp", 2))
POINTS = ((100, 5), (100, 10), (100, 15), (100, 20), (100, 25), (20, 20))  # blocks and dB
PATHS, SPREAD, REACH, LOCAL_NATS = 8, 8, 4, 10


def draw_taps(rng: np.random.Generator, receivers: int, transmitters: int) -> Array:
    delays = REACH + rng.uniform(0, SPREAD, PATHS)
    pulses = windowed_sinc(np.arange(SPREAD + 2 * REACH + 1) - delays[:, None], REACH, 5.0)
    return np.einsum("pl,pjk->ljk", pulses, complex_normal(rng, (PATHS, receivers, transmitters)))


def error_of(found: bo.ChannelEstimate, taps: Array, waveform: bo.Waveform) -> float:
    ours, true = (frequency_response(one, waveform) for one in (found.taps, taps))
    return float(np.sum(np.abs(align(ours, true) - true) ** 2) / np.sum(np.abs(true) ** 2))


def is_local_minimum(samples: Array, taps: Array, noise: float, waveform: bo.Waveform) -> bool:
    method, order = METHODS["covariance-ml"], len(taps) - 1
    covariance = covariance_of(samples, method.statistic(waveform, Options()))
    found = method.estimate(covariance, waveform, Options(order))
    observed = Observed.of(covariance.values, waveform)

    def misfit(some: Array, variance: float) -> Misfit:
        scaled = some.transpose(1, 2, 0) / np.sqrt(observed.power)
        return Misfit(Model(bins_of(waveform, order), scaled, variance / observed.power), observed)

    best = Descent().run(misfit(taps, noise), 0.1 / covariance.blocks, 100)
    excess = misfit(found.taps, found.noise_variance).cost - best.cost
    return excess * covariance.blocks > LOCAL_NATS


def trial(
    waveform: bo.Waveform, receivers: int, blocks: int, snr_db: float, seed: int
) -> tuple[float, float, float, float, float]:
    """Return the errors of a paper's method and of ours, the bound, `local` and the confidence."""
    rng = np.random.default_rng([seed, blocks, snr_db])
    taps = draw_taps(rng, receivers, waveform.transmitters)
    shape = (blocks + 1, waveform.transmitters, len(waveform.used_carriers))
    clean = convolve(taps, modulate(complex_normal(rng, shape), waveform))
    clean = clean[:, waveform.block_length :]
    noise = np.mean(np.abs(clean) ** 2) * 10 ** (-snr_db / 10)
    samples = clean + np.sqrt(noise) * complex_normal(rng, clean.shape)
    paper = "cp-repetition" if waveform.guard == "cp" else "zp-scm"
    theirs = bo.estimate_channel(samples, waveform, paper, len(taps) - 1)
    ours = bo.estimate_channel(samples, waveform, "covariance-ml")
    return (
        error_of(theirs, taps, waveform),
        error_of(ours, taps, waveform),
        bo.channel_bound(taps, waveform, blocks, noise),
        is_local_minimum(samples, taps, noise, waveform),
        ours.confidence,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=60, help="for each row")
    count = parser.parse_args().channels
    print(
        "| Waveform | Receivers | Blocks | SNR | The paper's method | covariance-ml | Bound ",
        end="",
    )
    print("| Local minima | Of them reliable | Doubted |\n|---|" + "--:|" * 9)
    for name, receivers in SETTINGS:
        for blocks, snr_db in POINTS:
            waveform = bo.Waveform.preset(name)
            runs = [trial(waveform, receivers, blocks, snr_db, seed) for seed in range(count)]
            *errors, local, confidence = np.array(runs).T
            medians = " | ".join(f"{10 * np.log10(np.median(one)):.1f}" for one in errors)
            reliable = confidence >= RELIABLE
            print(
                f"| `{name}` | {receivers} | {blocks} | {snr_db} dB | {medians} "
                f"| {local.sum():.0f} | {local[reliable].sum():.0f} | {np.sum(~reliable)} |",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", DoubtfulEstimateWarning)
    with threadpool_limits(1):
        main()
