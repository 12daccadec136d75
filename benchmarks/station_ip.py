"""Ping and TCP between two network namespaces, through two `blindofdm station` on stand-ins.

It needs root, `ping` and `iperf3`. Rates are by the wall clock. A busy machine slows the stand-ins'
clock, so its pace during the copy is shown too.
It fails if a ping is lost, or if TCP misses 50% of the mode's rate on one frequency or 85% on two.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import blindofdm as bo
import namespaces
from blindofdm.packets.frame import frame_of
from blindofdm.packets.modes import MODES
from namespaces import FAR_ADDRESS

PACKET = 1500


def mode_rate(mode, sample_rate):
    """The payload bits a second of packets back to back."""
    waveform = bo.Link().waveform
    samples = frame_of(waveform, MODES[mode], PACKET).blocks * waveform.block_length
    return 8 * PACKET / samples * sample_rate


def pings(printed):
    sent, received = map(int, re.search(r"(\d+) packets transmitted, (\d+)", printed).groups())
    times = sorted(map(float, re.findall(r"time=([\d.]+)", printed)))
    return sent - received, f"{received} of {sent}, median {times[len(times) // 2]:.0f} ms"


def note_clock(lines, ticks):
    for line in lines:
        if found := re.match(r"blindofdm: (\d+) s: station 2: ", line):
            ticks.append((time.monotonic(), int(found[1])))


def measure(arguments, duplex):
    options = "--sample-rate", arguments.sample_rate, "--latency", arguments.latency
    (lines, log), ticks = os.pipe(), []
    threading.Thread(target=note_clock, args=(os.fdopen(lines), ticks), daemon=True).start()
    with namespaces.station_link(duplex, arguments.snr, *options, log=log) as (near, far, results):
        ping = "ping", "-n", "-i", 0.25, "-W", 20, FAR_ADDRESS, "-c"
        idle_lost, idle = pings(near.run(*ping, 40))
        server = far.start("iperf3", "-s", "-1", "--forceflush", stdout=subprocess.PIPE)
        assert any("listening" in line for line in server.stdout)
        beside = near.start(*ping, 4 * arguments.seconds, stdout=subprocess.PIPE)
        client = "iperf3", "-c", FAR_ADDRESS, "-t", arguments.seconds, "-C", arguments.tcp, "-J"
        ticks.clear()
        copy = json.loads(near.run(*client, timeout=arguments.seconds + 100))
        pace = (ticks[-1][1] - ticks[0][1]) / (ticks[-1][0] - ticks[0][0])
        busy_lost, busy = pings(beside.communicate()[0])
    rate, peer = copy["end"]["sum_received"]["bits_per_second"], results[0]["peer"]
    share = rate / mode_rate(peer["mode"], arguments.sample_rate)
    print(f"{'two frequencies' if duplex else 'one frequency'}, {1e3 * peer['latency']:.0f} ms")
    print(f"  pings  {idle}; beside TCP {busy}")
    print(f"  TCP    {rate / 1e6:.2f} Mb/s, {share:.0%} of {peer['mode']}")
    print(f"  clock  {pace:.0%} of real time, by which TCP had {share / pace:.0%}", flush=True)
    return not (idle_lost or busy_lost) and share >= (0.85 if duplex else 0.5)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sample-rate", type=float, default=2e6)
    parser.add_argument("--latency", type=float, default=0.02)
    parser.add_argument("--snr", type=float, default=25)
    parser.add_argument("--seconds", type=int, default=30)
    parser.add_argument("--tcp", default="cubic", help="the congestion control")
    parser.add_argument("--frequencies", type=int, nargs="+", choices=[1, 2], default=[1, 2])
    arguments = parser.parse_args()
    passed = [measure(arguments, count == 2) for count in arguments.frequencies]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
