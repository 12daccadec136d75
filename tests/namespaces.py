"""Network namespaces with no interface to the outside, and the IP flowgraph between two."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from blindofdm.installation.companion import original_program

ROOT = Path(__file__).resolve().parents[1]
NEAR_ADDRESS, FAR_ADDRESS = "10.77.0.1", "10.77.0.2"
PATIENCE = 100  # seconds


def allowed():
    if not all(map(shutil.which, ["unshare", "nsenter", "ip", "ping", "iperf3"])):
        return False
    trial = ["unshare", "-n", "ip", "tuntap", "add", "mode", "tun"]
    return subprocess.run(trial, capture_output=True).returncode == 0


def compile_apps(folder, *names):
    environment = {**os.environ, "HOME": str(folder), "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    sources = [ROOT / "apps" / f"{name}.grc" for name in names]
    command = [sys.executable, original_program("grcc"), "-o", folder, *sources]
    subprocess.run(command, env=environment, check=True, capture_output=True, timeout=PATIENCE)
    return [folder / f"{name}.py" for name in names]


class Namespace:
    """It lasts as long as its processes, which end with the `with` body."""

    def __enter__(self):
        command = ["unshare", "-n", "sh", "-c", "echo made; exec cat"]
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert holder.stdout.readline() == b"made\n"
        self.pid, self._processes = holder.pid, [holder]
        return self

    def __exit__(self, *_):
        for process in reversed(self._processes):
            with process:
                process.kill()

    def start(self, *words, **options):
        command = ["nsenter", "-n", "-t", str(self.pid), *map(str, words)]
        self._processes.append(subprocess.Popen(command, text=True, **options))
        return self._processes[-1]

    def run(self, *words, timeout=PATIENCE):
        process = self.start(*words, stdout=subprocess.PIPE)
        printed = process.communicate(timeout=timeout)[0]
        assert process.returncode == 0, printed
        return printed


def wait_for_interface(run, name, flowgraph):
    deadline = time.monotonic() + PATIENCE
    while name not in run("ip", "link"):
        assert flowgraph.poll() is None and time.monotonic() < deadline, f"{name} was not made"
        time.sleep(0.1)


@contextmanager
def ip_link(script, *options):
    """Run ip_loopback.py, and give the namespaces of its two ends."""
    with Namespace() as near, Namespace() as far:
        flowgraph = near.start(sys.executable, script, *options, stdout=subprocess.DEVNULL)
        for name in "blind0", "blind1":
            wait_for_interface(near.run, name, flowgraph)
        near.run("ip", "link", "set", "blind1", "netns", far.pid)
        for end, name, address in (near, "blind0", NEAR_ADDRESS), (far, "blind1", FAR_ADDRESS):
            end.run("ip", "address", "add", f"{address}/24", "dev", name)
            end.run("ip", "link", "set", name, "up")
        near.run("ping", "-n", "-c", 1, "-w", PATIENCE - 10, FAR_ADDRESS)
        yield near, far
        flowgraph.terminate()
        assert flowgraph.wait(PATIENCE) == 0


@contextmanager
def station_link(duplex, snr_db, *options, log=None):
    """Run two stations on stand-ins. Give their namespaces, and a list for their last reports.

    The first one's status lines go to the `log`.
    """
    command, results = [sys.executable, "-m", "blindofdm"], []
    with Namespace() as hub, Namespace() as near, Namespace() as far:
        hub.run("ip", "link", "set", "lo", "up")
        air = hub.start(*command, "stand-in", "--snr", snr_db, "--json", stdout=subprocess.PIPE)
        radios, stations = json.loads(air.stdout.readline())["radios"], []
        frequencies = "905M", "925M" if duplex else "905M"
        for n, (end, address) in enumerate([(near, NEAR_ADDRESS), (far, FAR_ADDRESS)]):
            words = ["--address", 1 + n, "--peer", 2 - n, "--tun", name := f"blind{n}", "--json"]
            words += ["--frequency", frequencies[n], "--rx-frequency", frequencies[1 - n], *options]
            words = [*command, "station", radios[n], *words]
            station = hub.start(*words, stdout=subprocess.PIPE, stderr=None if n else log)
            stations.append(station)
            wait_for_interface(hub.run, name, station)
            hub.run("ip", "link", "set", name, "netns", end.pid)
            end.run("ip", "address", "add", f"{address}/24", "dev", name)
            end.run("ip", "link", "set", name, "up")
        near.run("ping", "-n", "-c", 1, "-w", PATIENCE - 10, FAR_ADDRESS)
        yield near, far, results
        for process in *stations, air:
            process.terminate()
            results.append(json.loads(process.communicate(timeout=PATIENCE)[0] or "null"))
            assert process.returncode == 0
