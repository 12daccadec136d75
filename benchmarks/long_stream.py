"""Memory, time and losses of a GNU Radio loopback, on a stream and on a tenth of it."""

import argparse
import resource
import time
from collections.abc import Iterator

import numpy as np
from gnuradio.blindofdm import engine

import blindofdm as bo
from blindofdm.simulation import Channel, ChannelSettings, Faults

LINK = bo.Link()
PERIOD = 20  # packets after which the data repeats, so that checking it needs no memory


def stream(samples: float) -> tuple[int, int, int, float]:
    """Return the samples sent, the packets sent and right, and the seconds taken."""
    size = LINK.packet_size
    data = np.random.default_rng(0).bytes(PERIOD * size)
    repeats = int(np.ceil(samples / (PERIOD * LINK.frame_length)))
    transmitter, right = bo.Transmitter(LINK), 0
    settings = ChannelSettings(snr_db=22, cfo=3.3, delay=1234, faults=Faults(clock_ppm=50))

    def pieces() -> Iterator[bytes]:
        return (data for _ in range(repeats))

    def check(packets: list[bo.Packet]) -> None:
        nonlocal right
        right += sum(p.payload == data[p.sequence % PERIOD * size :][:size] for p in packets)

    began = time.perf_counter()
    channel = Channel(settings, LINK.waveform, transmitter.power)
    engine.loopback(transmitter, channel, bo.Receiver(LINK), pieces(), check)
    return transmitter.samples_sent, repeats * PERIOD, right, time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=float, default=1e9)
    longest = parser.parse_args().samples
    stream(1e6)  # loads the compiled loops
    print("| Samples | Packets lost | Seconds | Peak memory, MB |\n|---|---|---|---|")
    for samples in (longest / 10, longest):
        sent, packets, right, seconds = stream(samples)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
        print(f"| {sent:,} | {packets - right} of {packets:,} | {seconds:.1f} | {peak:.0f} |")


if __name__ == "__main__":
    main()
