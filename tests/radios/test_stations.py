"""The station's command and flowgraphs, on stand-ins that hear each other."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

import namespaces
from blindofdm.cli import main
from blindofdm.radios.stand_in import Air
from blindofdm.simulation import ChannelSettings
from namespaces import FAR_ADDRESS, PATIENCE

SLOW = ["--frequency", "915M", "--sample-rate", "600k"]


def udp_socket():
    made = socket.socket(type=socket.SOCK_DGRAM)
    made.bind(("127.0.0.1", 0))
    made.settimeout(PATIENCE)
    return made


def free_port():
    with udp_socket() as spare:
        return spare.getsockname()[1]


@contextmanager
def running(*words, **options):
    command = [sys.executable, *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def window(folder, script, *words):
    private = dict.fromkeys(["HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR"], str(folder))
    environment = {**os.environ, **private, "QT_QPA_PLATFORM": "offscreen"}
    return running(Path(__file__).with_name("station_driver.py"), script, *words, env=environment)


def test_radios_hear_what_is_sent_on_their_frequency(serve, port):
    if port:
        pytest.skip("this libiio reaches only one port")
    air = Air(ChannelSettings("flat", snr_db=60), radios=3)
    radios = [serve(air=air, number=number) for number in range(3)]
    for radio, frequency in zip(radios, [2_400_000_000, 2_400_000_000, 915_000_000]):
        radio.attributes.set("out_altvoltage0_RX_LO_frequency", frequency)
        radio.attributes.set("out_voltage0_hardwaregain", -30)
    for number in range(6):
        radios[0].converters.transmit(np.full((1, 512), 1600 * (number > 0), np.complex64))
    radios[0].converters.end_transmission()
    for radio in radios:
        radio.converters.receive(1, 0)
    heard = [[np.abs(one.converters.receive(1, 512)).mean() for _ in range(3)] for one in radios]
    # The last four buffers were lost with the stream.
    expected = [[0, 100 * 10 ** (12 / 20), 0], [0, 100, 0], [0, 0, 0]]
    np.testing.assert_allclose(heard, expected, atol=2)


def test_the_stand_ins_listen_on_this_machine_alone(capsys):
    assert main(["stand-in", "--radios", "3", "--port", "0", "--duration", "0", "--json"]) == 0
    names = json.loads(capsys.readouterr().out)["radios"]
    assert len(set(names)) == 3 and all(name.startswith("pluto:ip:127.0.0.1:") for name in names)


def test_a_stand_in_refuses_a_taken_port_and_outlives_bad_commands(radio, capsys):
    assert main(["stand-in", "--radios", "1", "--port", str(radio.server_address[1])]) == 2
    assert "cannot listen on 127.0.0.1" in capsys.readouterr().err
    with socket.create_connection(radio.server_address, PATIENCE) as client:
        client.sendall(b"READ\nOPEN x\nREADBUF x 4\nWRITE a -1\n\xff\nVERSION\n")
        replies = client.makefile()
        assert [replies.readline()[0] for _ in range(6)] == [*"-----0"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--frequency", "5G"], "refuses the frequency"),
        (["--rx-frequency", "5G"], "refuses the frequency"),
        (["--rx-frequency", "915.1M"], "apart"),
        (["--peer", "1"], "another station"),
        (["--tun", "blind0"], "either IP or UDP"),
        (["--latency", "0"], "--latency"),
    ],
)
def test_a_refused_setting_never_raises_the_gain(radio, capsys, words, cause):
    usual = ["--address", "1", "--peer", "2", "--udp", str(free_port()), *SLOW]
    assert main(["station", radio.name, *usual, *words]) == 2
    assert cause in capsys.readouterr().err
    gains = [value for name, value in radio.attributes.written if "out_voltage0_hard" in name]
    assert set(map(float, gains)) <= {-89.75}


def test_a_station_that_hears_nobody_says_so_and_falls_silent(radio, capsys):
    words = ["--address", "1", "--peer", "2", "--udp", str(free_port()), "--duration", "0.3"]
    assert main(["station", radio.name, *words, *SLOW, "--json"]) == 1
    printed = capsys.readouterr()
    assert json.loads(printed.out)["peer"]["state"] == "calling" and "2: calling" in printed.err
    assert radio.silent and np.hstack(radio.converters.transmitted).any()


def test_the_pluto_flowgraph_and_the_command_exchange_datagrams(serve, port, scripts, tmp_path):
    if port:
        pytest.skip("this libiio reaches only one port")
    air, entries = Air(ChannelSettings(snr_db=15, cfo=1.3), radios=2), [free_port(), free_port()]
    radios, data = [serve(air=air, number=number) for number in range(2)], bytes(range(256)) * 20
    with ExitStack() as stack:
        ours = stack.enter_context(udp_socket())
        outlet = ours.getsockname()[1]
        words = ["--address", 2, "--peer", 1, "--udp", entries[1], "--udp-out", outlet, *SLOW]
        command = stack.enter_context(running("-m", "blindofdm", "station", radios[1].name, *words))
        words = ["-u", radios[0].uri, "-i", entries[0], "-o", outlet, *SLOW]
        graph = stack.enter_context(window(tmp_path, scripts / "pluto_station_qt.py", *words))
        assert graph.stdout.readline() == "connected\n"
        for entry in reversed(entries):
            ours.sendto(data, ("127.0.0.1", entry))
            assert ours.recv(9999) == data
        assert graph.stdout.readline() == "finished\n" and graph.wait(PATIENCE) == 0
        command.terminate()
        assert command.wait(PATIENCE) == 0 and radios[0].silent and radios[1].silent


def test_the_loopback_flowgraph_follows_its_slider(tmp_path):
    pytest.importorskip("gnuradio.qtgui")
    (script,) = namespaces.compile_apps(tmp_path, "station_loopback_qt")
    with window(tmp_path, script, "-r", "600k") as graph:
        assert graph.communicate(timeout=PATIENCE)[0] == "finished\n" and graph.returncode == 0


@pytest.mark.skipif(not namespaces.allowed(), reason="it needs network namespaces and TUN")
def test_ping_crosses_two_frequencies_between_two_namespaces(port):
    if port:
        pytest.skip("this libiio reaches only one port")
    with namespaces.station_link(True, 20, "--sample-rate", "600k") as (near, _, results):
        printed = near.run("ping", "-n", "-c", 5, "-i", 0.05, "-s", 3000, "-W", 60, FAR_ADDRESS)
    assert " 5 received" in printed and results[0]["peer"]["state"] == "connected"


@pytest.mark.skipif(not namespaces.allowed(), reason="it needs network namespaces and TUN")
def test_an_interface_comes_up_with_its_address():
    code = "import os; from blindofdm.station.ports import TunPort; "
    code += "kept = TunPort('blind7', '10.77.0.1/24'); os.system('ip address show up')"
    with namespaces.Namespace() as inside:
        assert "10.77.0.1/24 scope global blind7" in inside.run(sys.executable, "-c", code)
