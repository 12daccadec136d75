"""This receiver, digital.ofdm_rx and liquid-dsp on one channel, as a Markdown table."""

import argparse

import numpy as np
from gnuradio import gr
from modems import Blind, GnuRadio, Liquid, Modem, through

from blindofdm.simulation import ChannelSettings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[96, 500, 1500], metavar="BYTES")
    parser.add_argument("--bytes", type=int, default=3_000_000, help="sent at each size")
    parser.add_argument("--repeats", type=int, default=3, help="of which the fastest counts")
    parser.add_argument(
        "--codes", nargs="+", default=["none", "1/2", "qpsk-1/2"], help="of format 1, or modes"
    )
    parser.add_argument("--channel", default="peers")
    parser.add_argument("--snr", type=float, default=30)
    parser.add_argument("--doppler", type=float, default=0, help="in hertz, at 1 MS/s")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.off)
    settings = ChannelSettings(
        options.channel, options.snr, 0.2, options.doppler, delay=1000, seed=options.seed
    )
    print("| Packet | Receiver | MS/s | Speed-up | CPU ns a sample | Delivered | Bits a sample |")
    print("|---|---|---|---|---|---|---|")
    for size in options.sizes:
        count = options.bytes // size
        data = np.random.default_rng(options.seed).bytes(count * size)
        modems: list[Modem] = [GnuRadio(size), *(Blind(size, fec) for fec in options.codes)]
        if Liquid.library:
            modems.insert(1, Liquid(size))
        rates = []
        for modem in modems:
            sent = modem.send(data)
            samples = through(settings, sent)
            runs = [modem.receive(samples, data) for _ in range(options.repeats)]
            best = min(runs, key=lambda run: run.seconds)
            rates.append(len(samples) / best.seconds / 1e6)
            print(
                f"| {size} | {modem.name} | {rates[-1]:.1f} | {rates[-1] / rates[0]:.1f}× "
                f"| {best.cpu_seconds / len(samples) * 1e9:.0f} | {best.packets / count:.2%} "
                f"| {8 * len(data) / len(sent):.2f} |",
                flush=True,
            )
    if not Liquid.library:
        print("\nliquid-dsp is left out: install libliquid1 to include it.")


if __name__ == "__main__":
    main()
