import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pluto_stand_in.description import ADC, DAC

radios = pytest.importorskip("gnuradio.blindofdm.radios")
pytest.importorskip("gnuradio.iio")

ROOT = Path(__file__).resolve().parents[2]
NAMES = ("pluto_tx", "pluto_rx", "pluto_stages", "pluto_transceiver", "soapy_rx")
PAYLOAD = np.random.default_rng(1).bytes(40_000)


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("radio_flowgraphs")
    sources = [ROOT / "apps" / f"{name}.grc" for name in NAMES]
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *sources]
    subprocess.run(command, env=environment, check=True, timeout=120)
    return folder


@pytest.fixture
def command(scripts, radio, tmp_path):
    """The command that runs a flowgraph on the stand-in, in a folder that holds `sent`."""
    (tmp_path / "sent").write_bytes(PAYLOAD)
    return lambda name, *words: [sys.executable, scripts / f"{name}.py", "-u", radio.uri, *words]


@pytest.fixture
def run(command, tmp_path):
    def run(*words):
        return subprocess.run(
            command(*words), cwd=tmp_path, timeout=120, capture_output=True, text=True
        )

    return run


def tx_gains(radio):
    written = radio.attributes.written
    return [float(value) for name, value in written if name == "out_voltage0_hardwaregain"]


@pytest.mark.parametrize("receiver", ["pluto_rx", "pluto_stages"])
def test_a_file_goes_from_one_flowgraph_to_the_other(run, radio, tmp_path, receiver):
    assert run("pluto_tx", "-f", "915M", "-i", "sent").returncode == 0
    assert tx_gains(radio)[-3:] == [-89.75, -30, -89.75]
    assert run(receiver, "-f", "915M").returncode == 0
    assert (tmp_path / "received.bin").read_bytes() == PAYLOAD


def test_the_transceiver_receives_its_own_file(run, radio, tmp_path):
    assert run("pluto_transceiver", "-f", "915M", "-i", "sent").returncode == 0
    assert (tmp_path / "received.bin").read_bytes() == PAYLOAD
    assert tx_gains(radio)[-1] == -89.75


def test_the_receiver_fails_when_the_radio_vanishes(run, radio):
    radio.before_buffer(ADC, 45, radio.vanish)
    assert run("pluto_rx", "-f", "915M").returncode != 0
    assert radio.buffers[ADC] == 45


def test_stopping_the_transmitter_turns_it_down(command, radio, tmp_path):
    (tmp_path / "sent").write_bytes(100 * PAYLOAD)
    radio.before_buffer(DAC, 3, lambda: process.terminate())
    process = subprocess.Popen(command("pluto_tx", "-f", "915M", "-i", tmp_path / "sent"))
    try:
        assert process.wait(120) == 0
    finally:
        process.kill()
    assert tx_gains(radio)[-2:] == [-30, -89.75] and radio.buffers[DAC] < 100


def test_a_flowgraph_with_no_frequency_says_nothing_to_the_radio(run, radio):
    result = run("pluto_transceiver")
    assert result.returncode == 2 and "needs a frequency" in result.stderr
    assert radio.connections == []


@pytest.mark.parametrize("name", NAMES)
def test_radio_blocks_get_their_address_only_from_the_guard(scripts, name):
    script = (scripts / f"{name}.py").read_text()
    calls = re.findall(r"(?:iio\.fmcomms2_\w+|soapy\.source)\([^)]*", script)
    assert calls and all("radio.address" in call for call in calls)
    assert script.index("radio = blindofdm.radios.require_radio(") < script.index(calls[0])


@pytest.mark.parametrize(
    ("kind", "address"),
    [
        ("pluto", ""),
        ("pluto", "ip:"),
        ("soapy", ""),
        ("soapy", "driver="),
        ("soapy", "driver=plutosdr"),
    ],
)
def test_the_guard_refuses_an_address_that_would_start_a_search(kind, address, capsys):
    with pytest.raises(SystemExit, match="2"):
        radios.require_radio(kind, address, 915e6)
    assert "no radio is searched for" in capsys.readouterr().err


def test_the_guard_reports_an_unreachable_radio(radio, capsys):
    radio.vanish()
    with pytest.raises(SystemExit, match="2"):
        radios.require_radio("pluto", radio.uri, 915e6)
    assert "cannot reach the radio" in capsys.readouterr().err


def test_the_guard_finds_the_soapy_driver():
    device = "serial=7, driver=rtlsdr"
    assert radios.require_radio("soapy", device, 915e6) == (device, 915_000_000, "rtlsdr")


def test_the_drain_adds_silence_after_a_burst_but_not_inside_one():
    stage = radios.radio_drain(buffer_size=10)._stage
    stage.push(np.array([[0, 1]], np.complex64))
    assert not stage.can_pause
    stage.push(np.array([[1, 0]], np.complex64))
    assert stage.can_pause
    assert stage.pause()[0].items.tolist() == [[0] * 60]
    assert not stage.can_pause and stage.place(4) == 64
