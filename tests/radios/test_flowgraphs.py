import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

import wifi_transmitter
from blindofdm import InputError, Link, Transmitter, Waveform
from blindofdm.radios.sink import DAC_FULL_SCALE
from pluto_stand_in import ADC, DAC

radios = pytest.importorskip("gnuradio.blindofdm.radios")
pytest.importorskip("gnuradio.iio")

PAYLOAD = np.random.default_rng(1).bytes(40_000)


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


def oscillator_off(radio):
    return radio.attributes.number("out_altvoltage1_TX_LO_powerdown") == 1


LINK_OPTIONS = "--waveform zp --modulation 16qam --fec 3/4 --packet-size 300 --framing burst"


@pytest.mark.parametrize(
    ("sender", "receiver", "options"),
    [
        ("pluto_tx", "pluto_rx", LINK_OPTIONS.split()),
        ("gr_iio_tx", "pluto_stages", []),
        ("pluto_tx", "pluto_stages", ["--mode", "qpsk-3/4"]),
    ],
)
def test_a_file_goes_between_two_flowgraphs(run, radio, tmp_path, sender, receiver, options):
    assert run(sender, "-f", "915M", "-i", "sent", *options).returncode == 0
    assert tx_gains(radio)[-4:] == [-89.75, -30, -89.75, -89.75]
    assert radio.silent
    radio.attributes.set("in_voltage_rf_bandwidth", 200_000)
    assert run(receiver, "-f", "915M", *options or ["--framing", "stream"]).returncode == 0
    assert (tmp_path / "received.bin").read_bytes() == PAYLOAD
    assert radio.attributes.number("in_voltage_rf_bandwidth") == 2e6 and oscillator_off(radio)


def test_the_transmitter_sends_the_link_asked_for_at_the_commands_level(run, radio):
    assert run("pluto_tx", "-f", "915M", "-i", "sent", *LINK_OPTIONS.split()).returncode == 0
    link = Link(Waveform.preset("zp", modulation="16qam"), "3/4", 300, "burst")
    expected = np.abs(Transmitter(link).send(PAYLOAD)) ** 2
    sent = np.abs(np.hstack(radio.converters.transmitted) / DAC_FULL_SCALE) ** 2
    assert sent.sum() == pytest.approx(expected.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("release", "code"),
    [("3.10.1", 2048), ("3.10.3", 2048), ("3.10.4", 32768), ("3.11.0git", 32768)],
)
def test_the_sinks_scale_is_known_for_each_release(monkeypatch, release, code):
    from gnuradio.blindofdm import _pluto

    for name, part in zip(["major_version", "api_version", "minor_version"], release.split(".")):
        monkeypatch.setattr(_pluto.gr, name, lambda part=part: part)
    assert _pluto._sink_full_scale() == code


def test_a_receiver_of_ones_own_needs_only_the_source(run, radio, tmp_path):
    assert run("pluto_tx", "-f", "915M", "-i", "sent", "--framing", "stream").returncode == 0
    assert run("own_receiver").returncode == 0
    assert (tmp_path / "received.bin").read_bytes() == PAYLOAD


def test_the_sink_is_retuned_at_its_least_gain_and_stays_there_if_refused(scripts, radio):
    steps = "set_tx_gain(-20)", "set_frequency(144e6)", "set_tx_gain(-10)", "set_frequency(868e6)"
    script = f"import pluto_tx; top = pluto_tx.pluto_tx(frequency=915e6, uri={radio.uri!r}, "
    script += "repair='forever'); top.start(); " + "".join(f"top.{step}; " for step in steps)
    command = [sys.executable, "-c", script + "top.stop(); top.wait()"]
    done = subprocess.run(command, cwd=scripts, timeout=120, capture_output=True, text=True)
    assert "refuses the frequency 144 MHz" in done.stderr and radio.silent
    assert [gain for gain in tx_gains(radio) if gain > -89] == [-30, -20, -10]
    assert tx_gains(radio)[-6:-2] == [-20, -89.75, -89.75, -10]
    assert radio.attributes.number("out_altvoltage1_TX_LO_frequency") == 868e6


def test_the_transceiver_receives_its_own_file(run, radio, tmp_path):
    radio.attributes.set("out_altvoltage1_TX_LO_powerdown", 1)
    assert run("pluto_transceiver", "-f", "915M", "-i", "sent").returncode == 0
    assert (tmp_path / "received.bin").read_bytes() == PAYLOAD
    assert tx_gains(radio)[-1] == -89.75 and oscillator_off(radio)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["pluto_tx", "-f", "144.5M"], "refuses the frequency 144.5 MHz"),
        (["pluto_tx", "-f", "915M", "--tx-gain", "3"], "transmit gain"),
        (["pluto_transceiver", "-f", "5G"], "refuses the frequency 5 GHz"),
        (["pluto_transceiver", "-f", "915M", "-i", "sent", "-o", "sent"], "would replace"),
        (["pluto_rx", "-f", "915M", "--rx-gain", "76"], "refuses a gain of 76 dB"),
        (["pluto_tx", "-f", "915M", "--fec", "2/3"], "2/3"),
        (["pluto_tx", "-f", "915M", "--waveform", "mimo-zp"], "one antenna"),
        (["pluto_stages", "-f", "915M", "-m", "nonsense"], "nonsense"),
    ],
)
def test_nothing_is_sent_or_received_unless_all_is_as_asked(run, radio, words, cause):
    result = run(*words)
    assert result.returncode == 2 and cause in result.stderr and "Traceback" not in result.stderr
    assert set(tx_gains(radio)) <= {-89.75} and radio.buffers == {ADC: 0, DAC: 0}


@pytest.mark.parametrize("writes", [0, 1], ids=["from the start", "under gr-iio"])
def test_nothing_is_sent_if_the_frequency_does_not_read_back(run, radio, monkeypatch, writes):
    taken, store = iter([True] * writes), radio.attributes.set

    def detuned(file, value, *device):
        wrong = file.endswith("TX_LO_frequency") and not next(taken, False)
        store(file, 433_000_000 if wrong else value, *device)

    monkeypatch.setattr(radio.attributes, "set", detuned)
    result = run("pluto_tx", "-f", "915M")
    assert result.returncode == 2 and "and is at 433 MHz" in result.stderr
    assert set(tx_gains(radio)) == {-89.75} and radio.silent


@pytest.mark.parametrize("name", ["pluto_tx", "pluto_transceiver"])
def test_the_transmitter_fails_when_the_radio_vanishes(run, radio, name):
    radio.before_buffer(DAC, 3, radio.vanish)
    result = run(name, "-f", "915M", "-i", "sent")
    assert result.returncode == 1 and "unplug it" in result.stderr


def test_a_broken_connection_is_made_again_to_silence_the_transmitter(run, radio):
    radio.before_buffer(DAC, 3, radio.drop_connections)
    assert run("pluto_tx", "-f", "915M", "-i", "sent").returncode == 1
    assert radio.silent


def test_the_guard_alone_powers_a_silenced_transmitter_up(radio):
    radio.attributes.set("out_altvoltage1_TX_LO_powerdown", 1)
    script = f"import {radios.__name__} as r; r.require_radio('pluto', {radio.uri!r}, 915e6)"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)
    assert not oscillator_off(radio)


def test_the_receiver_fails_when_the_radio_vanishes(run, radio):
    radio.before_buffer(ADC, 45, radio.vanish)
    result = run("pluto_rx", "-f", "915M")
    assert result.returncode == 1 and "lost the radio" in result.stderr
    assert radio.buffers[ADC] == 45


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP])
def test_stopping_the_transmitter_turns_it_down(command, radio, tmp_path, ending):
    (tmp_path / "sent").write_bytes(100 * PAYLOAD)
    radio.before_buffer(DAC, 3, lambda: process.send_signal(ending))
    process = subprocess.Popen(command("pluto_tx", "-f", "915M", "-i", tmp_path / "sent"))
    try:
        assert process.wait(120) == 1
    finally:
        process.kill()
    assert tx_gains(radio)[-3:] == [-30, -89.75, -89.75] and radio.buffers[DAC] < 100
    assert oscillator_off(radio)


def test_a_flowgraph_with_no_frequency_says_nothing_to_the_radio(run, radio):
    result = run("pluto_transceiver")
    assert result.returncode == 2 and "needs a frequency" in result.stderr
    assert radio.connections == []


@pytest.fixture
def soapy(scripts, mock_driver, tmp_path):
    """Run soapy_rx on a mock that plays `samples` and is then silent. It logs each setting."""

    def run(samples, *words, script="soapy_rx.py"):
        samples.tofile(tmp_path / "air")
        command = [sys.executable, scripts / script, "-d", "driver=mock", *words]
        folders = dict.fromkeys(["SOAPY_SDR_ROOT", "SOAPY_SDR_PLUGIN_PATH"], str(mock_driver))
        environment = {**os.environ, **folders}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, timeout=120, capture_output=True, text=True
        )

    return run


def test_soapy_sets_the_bandwidth_and_leaves_the_iq_balance(soapy, tmp_path):
    result = soapy(np.pad(Transmitter().send(PAYLOAD)[0], 200_000), "-f", "915M")
    assert result.returncode == 0 and (tmp_path / "received.bin").read_bytes() == PAYLOAD
    settings = dict(re.findall(r"mock: (\w+) (\S+)", result.stderr))
    assert settings == {
        "rate": "2e+06",
        "bandwidth": "2.5e+06",
        "frequency": "9.15e+08",
        "gain": "30",
    }


def test_soapy_receives_wifi(soapy, tmp_path):
    rng = np.random.default_rng(0)
    frame = wifi_transmitter.data_frame(rng, 99)
    air = wifi_transmitter.on_air([wifi_transmitter.legacy(frame, 12)], rng, 20, gap=100_000)
    words = "-f", "915M", "-r", "10M", "-b", "10M"  # what the mock takes
    assert "99 bytes at 12 Mb/s" in soapy(air, *words, script="wifi_radio.py").stderr
    assert (tmp_path / "frames.pcap").read_bytes().endswith(frame)


def test_soapy_receives_dvbt(soapy, tmp_path):
    packets, air = pytest.importorskip("dvbt_peer").transmit(tmp_path, 320)
    assert "rate 2/3: locked" in soapy(air, "-f", "498M", script="dvbt_radio.py").stderr
    assert (tmp_path / "stream.ts").read_bytes().startswith(packets[:500].tobytes())


def test_soapy_receives_a_link_at_another_rate_and_centre(soapy, tmp_path):
    sent = Transmitter(sample_rate=2.4e6, link_rate=1e6, tune=-5e5).send(PAYLOAD[:5000])[0]
    words = "-f", "915M", "-r", "2.4M", "--link-rate", "1M", "--tune=-500k"
    air = np.pad(sent, 400_000)
    air += 0.005 * np.random.default_rng(2).standard_normal(2 * len(air)).view(complex)
    assert soapy(air, *words).returncode == 0
    assert (tmp_path / "received.bin").read_bytes() == PAYLOAD[:5000]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-f", "3G"], "and is at 100 MHz"),
        (["-f", "8G"], "it tunes from 1 MHz to 4 GHz"),
        (["-f", "915M", "-r", "30M"], "sample rate"),
        (["-f", "915M", "--rx-gain", "60"], "from 0 to 50"),
    ],
)
def test_soapy_refuses_what_the_radio_does_not_take(soapy, words, cause):
    result = soapy(np.zeros(1, np.complex64), *words)
    assert result.returncode == 2 and cause in result.stderr


def test_soapy_keeps_what_came_before_the_samples_stopped(soapy, tmp_path):
    result = soapy(Transmitter().send(PAYLOAD)[0, :300_000], "-f", "915M")
    assert result.returncode == 1 and "lost the radio" in result.stderr
    kept = (tmp_path / "received.bin").read_bytes()
    assert len(kept) > 10_000 and PAYLOAD.startswith(kept)


def test_radio_blocks_get_their_address_only_from_the_guard(scripts):
    for script in (path.read_text() for path in scripts.glob("*.py")):
        calls = re.findall(r"(?:iio\.fmcomms2_\w+|soapy\.source)\([^)]*", script)
        assert calls or "blindofdm.radios.pluto_s" in script
        for call in calls:
            assert "radio.address" in call
            assert script.index("radio = blindofdm.radios.require_radio(") < script.index(call)


@pytest.mark.parametrize("block", ["pluto_source", "pluto_sink"])
@pytest.mark.parametrize("uri", ["", "ip:", "usb:"])
def test_a_pluto_block_refuses_an_address_that_would_start_a_search(monkeypatch, block, uri):
    from gnuradio import gr
    from gnuradio.blindofdm import _pluto, _radio_checks

    monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # the block replaces it
    for module, name in (_radio_checks, "check_reachable"), (_pluto, "PlutoSetup"):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("it went on to the radio"))
    with pytest.raises(InputError, match="no radio is searched for"):
        getattr(radios, block)(gr.top_block(), uri, 915e6)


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
    assert (
        "no radio is searched for" if kind == "pluto" else "would search"
    ) in capsys.readouterr().err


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
