"""Su and Vaidyanathan's 5 Hz and 50 Hz experiments through the stage blocks, as Markdown tables.

The link is single carrier and QPSK, at 1 MS/s over the paper's 17 taps. As in the paper the block
timing is known and there is no offset, so the chain begins at the accumulator. Each cell is the bit
error rate behind the equaliser. A segment with no lock counts as guessed.
"""

import argparse
import warnings
from functools import partial

import gnuradio.blindofdm as stages
import numpy as np
from gnuradio import blocks, gr

import blindofdm as bo
from blindofdm.arrays import Array
from blindofdm.experiments import run_trials
from blindofdm.link.transmitter import transmit_gain
from blindofdm.simulation.multipath import Multipath
from blindofdm.simulation.paper_channels import REPETITION_POWERS
from blindofdm.simulation.profiles import RayleighProfile
from blindofdm.simulation.static import add_noise
from blindofdm.waveform.framing import block_spectra, unprecode

LINK = bo.Link(bo.Waveform.preset("sc"))
SNRS = (10, 16, 22, 28, 34, 40)
SETTLING = 256  # blocks that are not scored
# The interval, the packets sent, and each curve's span in blocks or forgetting factor, with its Q.
EXPERIMENTS = {
    5: (50, 24, ((64, 3), (129, 2), (257, 2), (0.99, 1), (0.99, 2))),
    50: (4, 12, ((12, 13), (20, 8), (40, 4), (80, 2), (0.7, 12), (0.7, 1))),
}


def equalised(samples: Array, average: float, repetition: int, interval: int) -> Array:
    """A fixed span is estimated once, and serves its own blocks."""
    weights = {"forgetting": average, "interval": interval}
    if average > 1:
        weights = {"forgetting": 1, "memory": average, "interval": average}
    graph, sink = gr.top_block(), blocks.vector_sink_c(len(LINK.waveform.used_carriers))
    graph.connect(
        blocks.vector_source_c(samples),
        stages.covariance_accumulator(LINK, method="cp-repetition", **weights),
        stages.channel_estimator(LINK, method="cp-repetition", repetition=repetition),
        stages.ambiguity_resolver(LINK, refine=False),
        stages.deframer(LINK),
        stages.equaliser(LINK),
        sink,
    )
    graph.run()
    return np.reshape(sink.data(), (-1, len(LINK.waveform.used_carriers)))


def trial(doppler: int, rng: np.random.Generator) -> Array:
    warnings.simplefilter("ignore")
    gr.logging().set_default_level(gr.log_levels.off)
    (interval, packets, curves), waveform = EXPERIMENTS[doppler], LINK.waveform
    sent = bo.Transmitter(LINK).send(rng.bytes(packets * LINK.packet_size))
    symbols = unprecode(block_spectra(sent, waveform), waveform)[:, 0] / transmit_gain(waveform)
    channel = Multipath(
        RayleighProfile("", 10 * np.log10(REPETITION_POWERS)).draw(rng, 1e6, 1, 1), rng
    )
    channel.set_speed(doppler / 1e6)
    clean, rates = channel.process(sent)[0], np.empty((len(curves), len(SNRS)))
    for column, snr_db in enumerate(SNRS):
        samples = add_noise(clean, snr_db, rng)
        for row, curve in enumerate(curves):
            found, true = (
                one[SETTLING:, waveform.data_positions].astype("F", order="C").view("f")
                for one in (equalised(samples, *curve, interval), symbols)
            )
            rates[row, column] = np.mean(1 - np.sign(found * true)) / 2
    return rates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=10)
    parser.add_argument("--jobs", type=int, help="processes (default: one for each core)")
    options = parser.parse_args()
    for doppler, (*_, curves) in EXPERIMENTS.items():
        rates = np.mean(run_trials(partial(trial, doppler), options.channels, jobs=options.jobs), 0)
        print(f"\n| {doppler} Hz | {' | '.join(f'{snr} dB' for snr in SNRS)} |")
        print("|---|" + "--:|" * len(SNRS))
        for (average, repetition), row in zip(curves, rates):
            name = f"{average} blocks" if average > 1 else f"forgetting {average}"
            print(f"| {name}, Q={repetition} | {' | '.join(f'{rate:.2g}' for rate in row)} |")


if __name__ == "__main__":
    main()
