"""What shaping costs in packets, how datagrams are repaired, and the memory of a large file."""

import argparse
import itertools
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

import blindofdm as bo
from blindofdm.simulation import Channel, ChannelSettings
from blindofdm.transport.outgoing import OutgoingFile

RATE = 2e6
LATE_ECHO = (1, *[0] * 13, 0.5j)
# The preset, the mode, the bytes, the channel, the SNR, and whether each packet is a lone burst.
SHAPING_CASES = [
    ("default", "qpsk-1/2", 500, "flat", 0.1, False),
    ("default", "qpsk-1/2", 96, "flat", 0.5, True),
    ("default", "64qam-5/6", 1500, "flat", 16.0, False),
    ("default", "64qam-5/6", 1500, LATE_ECHO, 17.3, False),
    ("default", "64qam-5/6", 500, "rayleigh", 20.0, True),
    ("zp", "qpsk-1/2", 500, "flat", 0.1, False),
    ("zp", "64qam-5/6", 1500, LATE_ECHO, 17.7, False),
]


def shaping(packets: int) -> None:
    """Both senders meet the same channels and the same noise, sample for sample."""
    print(f"| Waveform, mode, bytes | Channel | Lost of {packets} | Shaped |\n|---|---|---|---|")
    for preset, mode, size, taps, snr_db, lone in SHAPING_CASES:
        link, lost = bo.Link(bo.Waveform.preset(preset), packet_size=size, mode=mode), []
        for shaped in False, True:
            receiver, heard, run = bo.Receiver(link), 0, 1 if lone else 50
            sender = bo.Transmitter(link, shaped=shaped)
            for seed in range(packets // run):
                rng = np.random.default_rng(seed)
                settings = ChannelSettings(taps, snr_db, rng.uniform(-2, 2), seed=seed)
                channel = Channel(settings, link.waveform, sender.power)
                margin = 2000 - 16 * shaped  # the filter's reach
                sent = np.pad(sender.send(rng.bytes(run * size)), ((0, 0), (margin, margin)))
                heard += len(receiver.push(np.hstack([channel.process(sent), channel.flush()])))
            lost.append(packets // run * run - heard - len(receiver.finish()))
        name = taps if isinstance(taps, str) else "late echo"
        case = f"`{preset}`, `{mode}`, {size}{', lone' * lone} | {name}, {snr_db:g} dB"
        print(f"| {case} | {lost[0]} | {lost[1]} |", flush=True)


def datagrams(count: int) -> None:
    """A video of 25 frames a second and 630 kb/s, at 10 dB. Of the link's frames, 2% are erased."""
    link, rng = bo.Link(packet_size=1316, mode="qpsk-1/2"), np.random.default_rng(0)
    frame = (link.header_blocks + link.frame_blocks) * link.waveform.block_length
    given = np.arange(count) // 2.4 / 25 * RATE
    print("| Repair | Arrived | Median delay, ms | Longest |\n|---|---|---|---|")
    for repair in 0, 0.25:
        sender = bo.Transmitter(link, repair=repair, sample_rate=RATE)
        receiver, delays, now = bo.Receiver(bo.Link(mode="auto")), [], 0
        channel = Channel(ChannelSettings("flat", 10, cfo=1.3), link.waveform, sender.power)

        def sent(sender: bo.Transmitter = sender) -> Iterator[np.ndarray]:
            for number, time in enumerate(given):
                while sender.samples_sent < time:
                    yield sender.idle(50)
                yield np.hstack(
                    [sender.push(number.to_bytes(4, "big") * 329), sender.end_message()]
                )
            yield from (sender.idle(50) for _ in range(100))

        for samples in sent():
            frames = samples.shape[1] // frame
            for part in np.array_split(samples, max(frames, 1), axis=1):
                erased = frames and rng.random() < 0.02
                now += part.shape[1]
                for packet in receiver.push(channel.process(part * (not erased))):
                    delays.append((now - given[int.from_bytes(packet.payload[:4], "big")]) / RATE)
        figures = (
            f"{len(delays)} of {count} | {1e3 * np.median(delays):.0f} | {1e3 * max(delays):.0f}"
        )
        print(f"| {repair} | {figures} |", flush=True)


def one_file(megabytes: int) -> None:
    """Its packets go straight from sender to receiver, with 10% of repair and the first 3% lost."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as file:
        for seed in range(megabytes):
            file.write(np.random.default_rng(seed).bytes(10**6))
        file.seek(0)
        outgoing = OutgoingFile(file, "large", 1500, 0.1)
        with closing(bo.ReceivedFiles(folder)) as received:
            for packet in itertools.islice(outgoing, outgoing.manifest.packets * 3 // 100, None):
                packet.mode = "64qam-5/6"
                received.deliver([packet])
        assert Path(folder, "large").stat().st_size == megabytes * 10**6
    usage = resource.getrusage(resource.RUSAGE_SELF)
    seconds = usage.ru_utime + usage.ru_stime
    print(f"| {megabytes} | {usage.ru_maxrss * 1024 / 1e6:.1f} | {seconds:.0f} |")


def memory(megabytes: int) -> None:
    print("| File, MB | Peak memory, MB | CPU seconds |\n|---|---|---|", flush=True)
    for size in megabytes // 10, megabytes:
        subprocess.run([sys.executable, __file__, "one_file", str(size)], check=True)


PARTS = {one.__name__: one for one in (shaping, datagrams, memory, one_file)}
SIZES = {"shaping": 500, "datagrams": 5000, "memory": 1000, "one_file": 100}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("size", type=int, nargs="?", help="packets, datagrams or megabytes")
    arguments = parser.parse_args()
    PARTS[arguments.part](arguments.size or SIZES[arguments.part])


if __name__ == "__main__":
    main()
