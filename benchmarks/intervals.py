"""Speed against the interval between estimates, beside digital.ofdm_rx, as a Markdown table.

Nothing is refined on the constellation, and the forgetting factor is 0.99.
"""

import argparse

import numpy as np
from gnuradio import gr
from modems import Blind, Chain, GnuRadio, Modem, through

import blindofdm as bo
from blindofdm.simulation import ChannelSettings, Faults

PACKET_SIZE = 500
CASES = (
    ("covariance-ml", "default", 1),
    ("covariance-ml", "zp", 1),
    ("cp-repetition", "default", 1),
    ("zp-subspace", "zp", 1),
    ("zp-scm", "zp", 1),
    ("covariance-ml", "default", 2),
    ("cp-block-matrix", "default", 2),
    ("grouping", "default", 2),
    ("semi-blind", "default", 2),
)
FULL_INTERVAL = 100  # a shorter one gets fewer samples, for the same number of estimates


def speed(
    modem: Modem, settings: ChannelSettings, length: int, repeats: int
) -> tuple[float, float]:
    """Return the samples a second on each antenna, and the share of packets delivered."""
    count = length * 100 // len(modem.send(bytes(100 * PACKET_SIZE)))
    data = np.random.default_rng(0).bytes(count * PACKET_SIZE)
    samples = through(settings, modem.send(data))
    best = min((modem.receive(samples, data) for _ in range(repeats)), key=lambda run: run.seconds)
    return samples.shape[-1] / best.seconds, best.packets / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--intervals", type=int, nargs="+", default=[4, 100, 1000])
    parser.add_argument("--methods", nargs="+", help="all by default")
    parser.add_argument("--samples", type=int, default=20_000_000, help="for each receiver")
    parser.add_argument("--repeats", type=int, default=1, help="of which the fastest counts")
    parser.add_argument("--channel", default="rayleigh-4")
    parser.add_argument("--clock-ppm", type=float, default=0)
    parser.add_argument("--doppler", type=float, default=0, help="in hertz, at 1 MS/s")
    options = parser.parse_args()
    gr.logging().set_default_level(gr.log_levels.off)
    faults = Faults(clock_ppm=options.clock_ppm)
    settings = ChannelSettings(options.channel, 30, 0.2, options.doppler, delay=1000, faults=faults)
    clean = ChannelSettings("peers", 30, 0.2, delay=1000)
    columns = [f"{form}, {every}" for form in ("Receiver", "Chain") for every in options.intervals]
    print(
        f"| Method | Waveform | Antennas | {' | '.join(columns)} | Least delivered | Peer, MS/s |"
    )
    print("|---|---|" + "--:|" * (len(columns) + 3))
    for method, preset, antennas in CASES:
        if options.methods and method not in options.methods:
            continue
        waveform, runs = bo.Waveform.preset(preset), []
        # A machine's speed wanders, so the peer runs again for each row.
        peer = speed(GnuRadio(PACKET_SIZE), clean, options.samples, options.repeats)[0]
        for chained in False, True:
            for interval in options.intervals:
                choices = {"method": method, "refine": False, "interval": interval}
                modem = (
                    Chain(PACKET_SIZE, waveform=waveform, **choices)
                    if chained
                    else Blind(PACKET_SIZE, "1/2", waveform=waveform, **choices)
                )
                length = options.samples * min(interval, FULL_INTERVAL) // FULL_INTERVAL
                heard = settings.replace(receivers=antennas)
                runs.append(speed(modem, heard, length, options.repeats))
        ratios = " | ".join(f"{rate / peer:.2g}" for rate, _ in runs)
        least = min(share for _, share in runs)
        print(f"| `{method}` | `{preset}` | {antennas} | {ratios} ", end="")
        print(f"| {least:.1%} | {peer / 1e6:.1f} |", flush=True)


if __name__ == "__main__":
    main()
