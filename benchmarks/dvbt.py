"""DVB-T from GNU Radio's transmitter: `decode dvbt` beside GNU Radio's own receiver."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

TESTS = Path(__file__).parents[1] / "tests"
sys.path.append(str(TESTS))
import dvbt_peer  # noqa: E402

USUAL, WIDE = ("2k", "1/32", "16qam", "2/3"), ("8k", "1/4", "64qam", "3/4")
CASES = (
    (USUAL, 11, (0, 1)),
    (USUAL, 13, (0, 1)),
    (USUAL, 24, (0.9, 20)),
    (WIDE, 28, (0.5, 1500)),
)
SUPERFRAME = 272  # blocks


def commands(recording, stream, settings):
    theirs = f"import dvbt_peer; dvbt_peer.receive('{recording}', '{stream}', *{settings})"
    ours = "-m", "blindofdm", "decode", "dvbt", recording, stream
    return {"`decode dvbt`": [sys.executable, *ours], "GNU Radio": [sys.executable, "-c", theirs]}


def run(command):
    """Return the CPU seconds and the peak megabytes of a whole process."""
    quiet = subprocess.DEVNULL
    process = subprocess.Popen(command, cwd=TESTS, stdout=quiet, stderr=quiet)
    usage = os.wait4(process.pid, 0)[2]
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def exactness(folder):
    recording, stream = folder / "in.cf32", folder / "out.ts"
    print("| Signal | SNR | Echo | Receiver | Right packets | Wrong |\n|---|---|---|---|---|---|")
    for settings, snr_db, echo in CASES:
        sent, samples = dvbt_peer.transmit(folder, 3 * SUPERFRAME, *settings)
        dvbt_peer.on_air(samples, snr_db, echo).tofile(recording)
        known = {packet.tobytes() for packet in sent}
        for name, command in commands(recording, stream, settings).items():
            stream.write_bytes(b"")
            run(command)
            packets = np.fromfile(stream, np.uint8).reshape(-1, 188)
            right = sum(packet.tobytes() in known for packet in packets)
            case = ", ".join(settings), f"{snr_db} dB", f"{echo[0]} at {echo[1]}" * bool(echo[0])
            print("|", " | ".join([*case, name]), f"| {right} | {len(packets) - right} |")


def speed(folder, superframes):
    """Each is run on a short and a long recording, so that its start does not count."""
    recording, stream = folder / "in.cf32", folder / "out.ts"
    print("\n| Signal | Receiver | Packets | MS/s | With its start | Peak MB, short and long |")
    print("|---|---|---|---|---|---|")
    for settings, snr_db, count in (USUAL, 15, superframes), (WIDE, 24, superframes // 4):
        runs, counts, sizes = {}, {}, []
        for blocks in count // 4 * SUPERFRAME, count * SUPERFRAME:
            # A process of its own, or this one's memory would count toward each receiver's peak.
            script = (
                f"import dvbt_peer as d, pathlib; d.on_air(d.transmit(pathlib.Path('{folder}'), "
                f"{blocks}, *{settings})[1], {snr_db}).tofile('{recording}')"
            )
            run([sys.executable, "-c", script])
            sizes.append(recording.stat().st_size / 8e6)
            for name, command in commands(recording, stream, settings).items():
                runs.setdefault(name, []).append(min(run(command) for _ in range(2)))
                counts[name] = stream.stat().st_size // 188
        for name, ((short, low), (long, high)) in runs.items():
            speeds = f"{(sizes[1] - sizes[0]) / (long - short):.1f} | {sizes[1] / long:.1f}"
            signal = f"{', '.join(settings)}, {sizes[1]:.0f} MS"
            print(f"| {signal} | {name} | {counts[name]} | {speeds} | {low:.0f}, {high:.0f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--superframes", type=int, default=96, help="in the long recording at 2k")
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder), parser.parse_args().superframes)
        print()
        exactness(Path(folder))


if __name__ == "__main__":
    main()
