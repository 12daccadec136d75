import json
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from sigmf import sigmffile

from blindofdm.cli import main
from blindofdm.simulation import ChannelSettings, Faults
from pluto_stand_in import ADC, DAC

PAYLOAD = np.random.default_rng(0).bytes(40_000)
TUNED = ["--frequency", "915MHz"]


@pytest.fixture
def sent(tmp_path):
    path = tmp_path / "sent"
    path.write_bytes(PAYLOAD)
    return path


@pytest.fixture
def run(capsys):
    """Run a command at 915 MHz, and return its exit status and its JSON."""

    def run(*words):
        status = main([*map(str, words), *TUNED, "--json"])
        return status, json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def start():
    """Start a command at 915 MHz in a process of its own, and wait until it streams."""
    processes = []

    def start(radio, device, *words):
        streaming = threading.Event()
        radio.before_buffer(device, 3, streaming.set)
        command = [sys.executable, "-m", "blindofdm", *map(str, words), *TUNED, "--json"]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=heed_ctrl_c))
        assert streaming.wait(60)
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()


def heed_ctrl_c():
    # A shell's background jobs ignore it, and pass that on.
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_a_file_goes_from_tx_to_a_listening_rx(serve, run, start, sent, tmp_path):
    faults = Faults(clock_ppm=20, dc_spur_db=-20)
    radio = serve(channel=ChannelSettings(snr_db=22, cfo=3.3, faults=faults))
    receiver = start(radio, ADC, "rx", radio.name, tmp_path / "received")
    assert run("tx", sent, radio.name)[0] == 0
    facts = json.loads(receiver.communicate(timeout=120)[0])
    assert (receiver.returncode, facts["packets_lost"], facts["overflows"]) == (0, 0, 0)
    assert facts["cfo"] == pytest.approx(3.3, abs=0.01)
    assert (tmp_path / "received").read_bytes() == PAYLOAD
    assert radio.silent


def test_two_channels_carry_two_streams(serve, run, sent, tmp_path):
    radio = serve(channel=ChannelSettings("rayleigh-4", snr_db=25, cfo=-2.2), antennas=2)
    assert run("tx", sent, radio.name, "--waveform", "mimo-zp")[0] == 0
    words = ("--waveform", "mimo-zp", "--duration", 2)
    assert run("rx", radio.name, tmp_path / "received", *words)[0] == 0
    assert (tmp_path / "received").read_bytes() == PAYLOAD


def test_rx_keeps_what_came_before_the_radio_vanished(radio, run, sent, tmp_path):
    run("tx", sent, radio.name)
    radio.before_buffer(ADC, 5, radio.vanish)
    status, facts = run("rx", radio.name, tmp_path / "received")
    kept = (tmp_path / "received").read_bytes()
    assert status == 1 and "lost the radio" in facts["error"]
    assert 10_000 < len(kept) < len(PAYLOAD) and PAYLOAD.startswith(kept)


def test_an_unreachable_radio_leaves_the_output_as_it_was(radio, run, sent):
    radio.vanish()
    status, facts = run("rx", radio.name, sent)
    assert status == 2 and "cannot reach the radio" in facts["error"]
    assert sent.read_bytes() == PAYLOAD


def test_nothing_is_said_to_a_radio_without_a_frequency(radio, sent, capsys):
    assert main(["tx", str(sent), radio.name]) == 2
    assert "--frequency" in capsys.readouterr().err
    assert radio.connections == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_silences_the_transmitter(radio, start, sent, number):
    sent.write_bytes(100 * PAYLOAD)
    process = start(radio, DAC, "tx", sent, radio.name)
    assert not radio.silent
    process.send_signal(number)
    assert process.wait(60) == 130
    assert radio.silent


def test_record_writes_sigmf_that_rx_decodes(serve, run, sent, tmp_path):
    radio = serve(antennas=2)
    run("tx", sent, radio.name)
    status, facts = run("record", radio.name, tmp_path / "air", "--duration", 0.4, "--channels", 2)
    recording = sigmffile.fromfile(facts["recording"])
    assert status == 0 and recording.read_samples().shape == (800_000, 2)
    assert recording.get_global_field("core:sample_rate") == 2e6
    assert recording.get_captures()[0]["core:frequency"] == 915e6
    assert run("rx", facts["recording"], tmp_path / "received")[0] == 0
    assert (tmp_path / "received").read_bytes() == PAYLOAD


def test_record_ends_on_ctrl_c_with_its_file(radio, start, tmp_path):
    process = start(radio, ADC, "record", radio.name, tmp_path / "air.cs16")
    process.send_signal(signal.SIGINT)
    facts = json.loads(process.communicate(timeout=60)[0])
    assert process.returncode == 0
    assert (tmp_path / "air.cs16").stat().st_size == 4 * facts["samples"] > 0


def test_record_keeps_what_came_before_the_radio_vanished(radio, run, tmp_path):
    radio.before_buffer(ADC, 3, radio.vanish)
    status, facts = run("record", radio.name, tmp_path / "air.npy")
    assert status == 1 and "lost the radio" in facts["error"]
    assert np.load(tmp_path / "air.npy").shape == (1, 2 * 65536)


@pytest.mark.parametrize("options", [[], ["--digital"]])
def test_selftest_passes_and_leaves_the_radio_quiet(radio, run, sent, options):
    status, facts = run("selftest", radio.name, sent, *options)
    assert (status, facts["passed"], facts["packets_ok"]) == (0, True, 80)
    assert radio.silent and radio.attributes.number("loopback") == 0
    assert (("out_voltage0_hardwaregain", "-30.0") in radio.attributes.written) == (not options)


def test_selftest_fails_with_advice_when_the_signal_is_too_weak(radio, sent, capsys):
    assert main(["selftest", radio.name, str(sent), "--tx-gain", "-80", *TUNED]) == 1
    assert "too little signal" in capsys.readouterr().err
