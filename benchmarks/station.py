"""The station's throughput against the best fixed mode's, at steady SNRs and after steps.

Two stations share one frequency at 2 MS/s, 20 ms apart. Each hears itself 12 dB above the other.
A fixed mode sends 1,500-byte packets back to back, one way, through the same channel. This fails
unless the station reaches 60% of the best one's rate, and is back there 2 s after a step.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import blindofdm as bo
from blindofdm.packets.modes import MODES
from station_trials import RATE, Band

PACKET, PACKETS, TARGET = 1500, 40, 0.6
STEPS = [(25, 10), (12, -3)]
SLICE = 0.1  # seconds


def fixed_rate(mode, snr_db, channel):
    waveform, rng = bo.Link().waveform, np.random.default_rng(0)
    sender = bo.Transmitter(bo.Link(waveform, packet_size=PACKET, mode=mode.name))
    sent = sender.send(rng.bytes(PACKET * PACKETS))
    padded = np.pad(sent, ((0, 0), (4000, 16000)))
    heard = Band(snr_db, channel=channel).channel.hear(1, [padded, 0 * padded])
    packets = bo.Receiver(bo.Link(waveform, mode="auto")).push(heard)
    return 8 * PACKET * len(packets) / sent.shape[1]


def best_fixed_rate(snr_db, channel):
    """Try each mode that might work, from the fastest down, until a slower one cannot win."""
    best, waveform = 0.0, bo.Link().waveform
    for mode in reversed(MODES.values()):
        if mode.bits_per_cell * len(waveform.data_carriers) / waveform.block_length < best:
            break
        if mode.least_snr_db < snr_db + 3:
            best = max(best, fixed_rate(mode, snr_db, channel))
    return best


def steady(snr_db, channel):
    band = Band(snr_db, channel=channel)
    band.bulk_rate(0.5)
    rate, best = band.bulk_rate(2.5), best_fixed_rate(snr_db, channel)
    mode = band.stations[0].status(2).mode
    print(f"{snr_db:5.1f} dB  {rate * RATE / 1e6:.2f} Mb/s  {rate / best:.0%}  {mode}", flush=True)
    return rate, best


def stepped(high, low, channel):
    """Return each slice's rate, the best fixed mode's, and the shares 1 to 2 s after each step."""
    band, rates, bests, shares = Band(high, channel=channel), [], [], []
    for snr_db in high, low, high:
        band.channel.snr_db, best = snr_db, best_fixed_rate(snr_db, channel)
        rates += [band.bulk_rate(SLICE) for _ in range(round(2 / SLICE))]
        bests += [best] * round(2 / SLICE)
        shares.append(np.mean(rates[-round(1 / SLICE) :]) / best)
    print(f"{high} to {low} dB and back: {shares[1]:.0%} and {shares[2]:.0%} from 1 to 2 s after")
    return np.array(rates), np.array(bests), shares[1:]


def draw(snrs, results, steps, path):
    figure, megabits = Figure(figsize=(10, 3.6), constrained_layout=True), RATE / 1e6
    left, right = figure.subplots(1, 2, sharey=True)
    rates, bests = megabits * np.transpose(results)
    left.plot(snrs, bests, "k.-", label="Best fixed mode, one way")
    left.plot(snrs, rates, "o-", label="Station")
    left.plot(snrs, TARGET * bests, "k:", label=f"{TARGET:.0%} of the best")
    left.set(xlabel="SNR (dB)", ylabel="Throughput (Mb/s)", title="Steady", ylim=(0, 7.5))
    for (high, low), (rates, bests, _) in zip(STEPS, steps):
        times = SLICE * np.arange(1, len(rates) + 1)
        mean = np.convolve(rates, np.ones(4) / 4)[: len(rates)]
        (line,) = right.plot(times, megabits * mean, label=f"{high}, {low}, {high} dB")
        right.step(times, megabits * bests, ":", color=line.get_color())
    right.set(xlabel="Time (s)", title="Steps: the last 0.4 s, and the best fixed mode")
    for axes, columns in (left, 1), (right, 2):
        axes.grid(alpha=0.3)
        axes.legend(loc="upper left", ncol=columns)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channel", default="flat")
    parser.add_argument("--snr", type=float, nargs="+", default=[*range(-3, 20, 2), 22, 25, 28])
    parser.add_argument("-o", "--output", help="draw the figure")
    arguments = parser.parse_args()
    results = [steady(snr_db, arguments.channel) for snr_db in arguments.snr]
    steps = [stepped(*step, arguments.channel) for step in STEPS]
    if arguments.output:
        draw(arguments.snr, results, steps, arguments.output)
    shares = [rate / best for rate, best in results] + [min(step[2]) for step in steps]
    return int(min(shares) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
