"""The flowgraphs that carry IP and UDP."""

import contextlib
import json
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import namespaces
from namespaces import FAR_ADDRESS, NEAR_ADDRESS, PATIENCE

pytest.importorskip("gnuradio.network")
in_namespaces = pytest.mark.skipif(
    not namespaces.allowed(), reason="it needs network namespaces, TUN, ping and iperf3"
)


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    names = "ip_loopback", "udp_loopback", "pluto_ip"
    return dict(zip(names, namespaces.compile_apps(tmp_path_factory.mktemp("ip"), *names)))


@in_namespaces
def test_ping_and_tcp_cross_the_link(scripts):
    with namespaces.ip_link(scripts["ip_loopback"]) as (near, far):
        server = far.start("iperf3", "-s", "-1", "--forceflush", stdout=subprocess.PIPE)
        assert any("listening" in line for line in server.stdout)
        far.run("ping", "-n", "-c", 1, "-w", 60, "-s", 4000, NEAR_ADDRESS)
        result = json.loads(near.run("iperf3", "-c", FAR_ADDRESS, "-n", "100K", "-w", "8K", "-J"))
    assert result["end"]["sum_received"]["bytes"] > 50_000


def test_datagrams_cross_the_link(scripts):
    with socket.socket(type=socket.SOCK_DGRAM) as spare:
        spare.bind(("127.0.0.1", 0))
        entry = spare.getsockname()
    with socket.socket(type=socket.SOCK_DGRAM) as ours:
        ours.bind(("127.0.0.1", 0))
        ports = "-i", str(entry[1]), "-o", str(ours.getsockname()[1])
        with subprocess.Popen([sys.executable, scripts["udp_loopback"], *ports]) as flowgraph:
            try:
                ours.settimeout(0.5)
                for _ in range(2 * PATIENCE):
                    ours.sendto(b"up?", entry)
                    try:
                        ours.recv(9999)
                        break
                    except TimeoutError:
                        assert flowgraph.poll() is None
                ours.settimeout(PATIENCE)
                for data in b"x", bytes(range(256)) * 16:
                    ours.sendto(data, entry)
                    assert (
                        next(one for one in iter(lambda: ours.recv(9999), 0) if one != b"up?")
                        == data
                    )
                key_frame = [bytes([number]) * 1316 for number in range(30)]
                for data in key_frame:
                    ours.sendto(data, entry)
                assert [ours.recv(9999) for _ in key_frame] == key_frame
            finally:
                flowgraph.kill()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a socket's drops")
def test_datagrams_that_the_system_drops_are_counted(capfd):
    from gnuradio.blindofdm.udp import UdpWatch

    with socket.socket(type=socket.SOCK_DGRAM) as unread:
        unread.bind(("127.0.0.1", 0))
        watch, kept = UdpWatch(unread.getsockname()[1], 1), 0
        unread.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 10_000)
        unread.setblocking(False)
        for _ in range(100):
            unread.sendto(bytes(1316), unread.getsockname())
        with contextlib.suppress(BlockingIOError):
            while unread.recv(9999):
                kept += 1
        assert 0 < watch.close() == 100 - kept
    assert f"dropped {100 - kept} " in capfd.readouterr().err


def on_the_stand_in(script):
    """Run inside a namespace. Tuned alike both ways, the stand-in hears what it sends."""
    from flowgraphs import eventually
    from pluto_stand_in import IIOD_PORT, StandIn

    def run(*words):
        return subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE).stdout

    def heard():
        run("ping", "-n", "-c", "1", "-W", "0.2", "-s", "1000", FAR_ADDRESS)
        return json.loads(run("ip", "-s", "-j", "link", "show", "blind0"))[0]["stats64"]["rx"]

    run("ip", "link", "set", "lo", "up")
    with StandIn(port=IIOD_PORT) as radio:
        command = [sys.executable, script, "-u", radio.uri, "--tx-frequency", "915M"]
        for words in [], ["--rx-frequency", "5G"]:
            assert subprocess.run(command + words, timeout=PATIENCE).returncode == 2
        gains = [value for name, value in radio.attributes.written if "out_voltage0_hard" in name]
        assert set(map(float, gains)) <= {-89.75}
        with subprocess.Popen([*command, "--rx-frequency", "925M"]) as flowgraph:
            try:
                eventually(lambda: radio.attributes.number("out_voltage0_hardwaregain") == -30)
                assert radio.attributes.number("out_altvoltage1_TX_LO_frequency") == 915e6
                assert radio.attributes.number("out_altvoltage0_RX_LO_frequency") == 925e6
                radio.attributes.set("out_altvoltage0_RX_LO_frequency", 915_000_000)
                run("ip", "address", "add", f"{NEAR_ADDRESS}/24", "dev", "blind0")
                run("ip", "link", "set", "blind0", "up")
                eventually(lambda: heard()["bytes"] > 1000)
                flowgraph.send_signal(signal.SIGTERM)
                assert flowgraph.wait(PATIENCE) == 0
            finally:
                flowgraph.kill()
        assert radio.silent


@in_namespaces
def test_the_pluto_flowgraph_carries_ip_and_falls_silent(scripts):
    pytest.importorskip("gnuradio.iio")
    pytest.importorskip("adi")
    here = Path(__file__).parent
    code = "import sys, test_ip; test_ip.on_the_stand_in(sys.argv[1])"
    with namespaces.Namespace() as inside:
        path = f"PYTHONPATH={here}:{here.parent}"
        inside.run("env", path, sys.executable, "-c", code, scripts["pluto_ip"], timeout=300)
