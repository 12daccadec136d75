"""The library's transmitter, receiver, idle search and acquisition, as a Markdown table."""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
from modems import timed

import blindofdm as bo
from blindofdm.arrays import Array
from blindofdm.link import engine
from blindofdm.simulation import Channel, ChannelSettings

LINKS = (
    ("default", "none", 1),
    ("default", "1/2", 1),
    ("default", "1/2", 2),
    ("zp", "1/2", 1),
    ("sc", "1/2", 1),
    ("mimo-cp", "1/2", 3),
    ("mimo-zp", "1/2", 2),
)
PIECE = 1 << 17


def fastest(work: Callable[[], object]) -> float:
    return min(timed(work)[0] for _ in range(4))


def transmit(link: bo.Link, data: bytes) -> None:
    size = int(PIECE * link.bits_per_sample / 8)
    pieces = (data[start : start + size] for start in range(0, len(data), size))
    engine.transmit(bo.Transmitter(link), pieces, lambda samples: None)


def receive(link: bo.Link, samples: Array) -> None:
    engine.receive(bo.Receiver(link, len(samples)), [samples], lambda packets: None)


def acquire(link: bo.Link, samples: Array) -> None:
    receiver = bo.Receiver(link, len(samples))
    for start in range(0, samples.shape[1], 4096):
        receiver.push(samples[:, start : start + 4096])
        if receiver.status.locked:
            return
    raise RuntimeError("the receiver did not lock")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20_000_000, help="in each timing")
    count = parser.parse_args().samples
    print("| Waveform | Code | Receivers | Send, MS/s | Receive, MS/s | Idle, MS/s | Acquire, ms |")
    print("|---|---|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    for preset, fec, receivers in LINKS:
        link = bo.Link(bo.Waveform.preset(preset), fec)
        data, transmitter = rng.bytes(int(count * link.bits_per_sample / 8)), bo.Transmitter(link)
        settings = ChannelSettings(
            "peers" if receivers == 1 else "rayleigh-4", 30, 1.3, receivers=receivers
        )
        samples = Channel(settings, link.waveform, transmitter.power).process(
            transmitter.send(data)
        )
        noise = rng.standard_normal((*samples.shape, 2), np.float32).view(np.complex64)[..., 0]
        works = (
            partial(transmit, link, data),
            *(partial(receive, link, x) for x in (samples, noise)),
        )
        rates = " | ".join(f"{samples.shape[1] / fastest(work) / 1e6:.0f}" for work in works)
        milliseconds = 1000 * fastest(partial(acquire, link, samples))
        print(f"| `{preset}` | {fec} | {receivers} | {rates} | {milliseconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
