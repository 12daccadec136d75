"""The SNR at which each mode loses 1% of its packets on white noise, as a table and a figure."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from modems import DEFAULT, Liquid, through

import blindofdm as bo
from blindofdm.packets.modes import MODES
from blindofdm.simulation import ChannelSettings
from blindofdm.simulation.bursts import scatter_bursts
from blindofdm.simulation.settings import draw_start

_TRAIN = 100  # packets that share a start and an offset
_STEP_DB = 0.1
# Its convolutional codes of constraint length 7 and 9, decoded softly.
_LIQUID = (("qpsk", "v39"), ("qpsk", "v27"), ("qpsk", "v29"), ("qpsk", "v29p34"))
_LIQUID += (("qam16", "v29"), ("qam16", "v29p34"), ("qam64", "v29p34"), ("qam64", "v29p56"))

Train = Callable[[float, int], int]  # from an SNR and a seed to the packets that are lost


def stream(link: bo.Link, snr_db: float, seed: int) -> int:
    rng = np.random.default_rng(seed)
    sent = bo.Transmitter(link).send(rng.bytes(_TRAIN * link.packet_size))[0]
    samples = through(ChannelSettings("flat", snr_db, seed=seed, **draw_start(rng)), sent)
    receiver = bo.Receiver(bo.Link(mode="auto") if link.mode else link)
    return _TRAIN - len(receiver.push(samples) + receiver.finish())


def lone_bursts(link: bo.Link, snr_db: float, seed: int) -> int:
    rng, receiver = np.random.default_rng(seed), bo.Receiver(bo.Link(mode="auto"))
    bursts = map(bo.Transmitter(link).send, (rng.bytes(link.packet_size) for _ in range(_TRAIN)))
    samples = scatter_bursts(bursts, DEFAULT, ChannelSettings("flat", snr_db, seed=seed))[0]
    return _TRAIN - len(receiver.push(samples) + receiver.finish())


def liquid(modem: Liquid, snr_db: float, seed: int) -> int:
    data = np.random.default_rng(seed).bytes(_TRAIN * modem.packet_size)
    samples = through(ChannelSettings("flat", snr_db, 0.2, delay=1000, seed=seed), modem.send(data))
    return _TRAIN - modem.receive(samples.astype(np.complex64), data).packets


def threshold(train: Train, trains: int, least_db: float, span_db: float = 6.4) -> float:
    """Return the lowest SNR above `least_db` at which at most 1% are lost, by bisection."""

    def holds(snr_db: float) -> bool:
        lost = 0
        return all((lost := lost + train(snr_db, seed)) <= trains for seed in range(trains))

    low, high = round(least_db / _STEP_DB), round((least_db + span_db) / _STEP_DB)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle * _STEP_DB) else (middle, high)
    return high * _STEP_DB


def shannon_db(bits_per_sample: float) -> float:
    return 10 * np.log10(2**bits_per_sample - 1)


def draw(points: dict[str, dict[str, tuple[float, float]]], path: str) -> None:
    figure = Figure((7.5, 4.8), layout="tight")
    axes, rates = figure.subplots(), np.geomspace(0.1, 3.5)
    axes.plot(shannon_db(rates), rates, "k", label="Shannon's limit, with no guard or null carrier")
    for (family, members), marker in zip(points.items(), "osd"):
        axes.plot(*zip(*members.values()), marker, label=family)
    for name, place in points["link format 3"].items():
        axes.annotate(name, place, (-5, 3), textcoords="offset points", fontsize=7, ha="right")
    axes.set(xlabel="SNR for 1% of 500-byte packets lost (dB)", ylabel="payload bits a sample")
    axes.set_yscale("log")
    axes.set_yticks(ticks := [0.1, 0.2, 0.5, 1, 2, 3], map(str, ticks))
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trains", type=int, default=10, help=f"of {_TRAIN} packets, at each SNR")
    parser.add_argument("--liquid", default=Liquid.library, help="a libliquid that has its codes")
    parser.add_argument("-o", "--output", default="modes.png")
    options = parser.parse_args()
    points: dict[str, dict[str, tuple[float, float]]] = {}
    print("| Link | Bits a sample | SNR | Above Shannon's limit |\n|---|--:|--:|--:|")

    def measure(family: str, name: str, train: Train, rate: float, span_db: float = 6.4) -> None:
        snr_db = threshold(train, options.trains, shannon_db(rate) + 2, span_db)
        gap = snr_db - shannon_db(rate)
        print(f"| {name} | {rate:.3f} | {snr_db:.1f} dB | {gap:.1f} dB |", flush=True)
        if family:
            points.setdefault(family, {})[name.strip("`")] = snr_db, rate

    for mode in MODES:
        link = bo.Link(mode=mode)
        measure("link format 3", f"`{mode}`", partial(stream, link), link.bits_per_sample, 9.6)
    link = bo.Link(packet_size=1500, mode="64qam-5/6")
    measure("", "`64qam-5/6`, 1,500 bytes", partial(stream, link), link.bits_per_sample, 9.6)
    link = bo.Link(packet_size=96, mode="qpsk-1/2")
    measure("", "`qpsk-1/2`, lone 96-byte bursts", partial(lone_bursts, link), link.bits_per_sample)
    for fec in "1/2", "3/4":
        link = bo.Link(fec=fec)
        measure(
            "link format 1", f"Format 1, rate {fec}", partial(stream, link), link.bits_per_sample
        )
    Liquid.library = options.liquid
    for modulation, fec in _LIQUID if options.liquid else ():
        modem = Liquid(500, modulation, fec)
        train, rate = partial(liquid, modem), 8 * 500 / len(modem.send(bytes(500)))
        measure("liquid-dsp", f"liquid-dsp, {modulation}, {fec}", train, rate, 25.6)
    draw(points, options.output)


if __name__ == "__main__":
    main()
