"""The stage blocks beside the receiver block and digital.ofdm_rx, as a Markdown table."""

import argparse

import numpy as np
from gnuradio import gr
from modems import Blind, Chain, GnuRadio, Modem, through

from blindofdm.simulation import ChannelSettings, Faults

PACKET_SIZE = 500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20_000_000, help="for each receiver")
    parser.add_argument("--repeats", type=int, default=3, help="of which the fastest counts")
    parser.add_argument("--method", default="cp-repetition")
    parser.add_argument("--clock-ppm", type=float, default=0)
    parser.add_argument("--doppler", type=float, default=0, help="in hertz, at 1 MS/s")
    options = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.off)
    faults = Faults(clock_ppm=options.clock_ppm)
    settings = ChannelSettings("peers", 30, 0.2, options.doppler, delay=1000, faults=faults)
    modems: list[Modem] = [
        GnuRadio(PACKET_SIZE),
        Chain(PACKET_SIZE, options.method),
        Blind(PACKET_SIZE, "1/2"),
    ]
    print("| Receiver | MS/s | Speed-up | CPU ns a sample | Delivered |\n|---|---|---|---|---|")
    rates = []
    for modem in modems:
        count = options.samples * 100 // len(modem.send(bytes(100 * PACKET_SIZE)))
        data = np.random.default_rng(0).bytes(count * PACKET_SIZE)
        samples = through(settings, modem.send(data))
        runs = [modem.receive(samples, data) for _ in range(options.repeats)]
        best = min(runs, key=lambda run: run.seconds)
        rates.append(len(samples) / best.seconds / 1e6)
        print(
            f"| {modem.name} | {rates[-1]:.1f} | {rates[-1] / rates[0]:.1f}× "
            f"| {best.cpu_seconds / len(samples) * 1e9:.0f} | {best.packets} of {count} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
