"""The Qt receivers, on the stand-in and on the mock SoapySDR driver."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from blindofdm import Transmitter
from flowgraphs import PATIENCE, Graph, blocks
from pluto_stand_in import ADC

aiming = pytest.importorskip("gnuradio.blindofdm.aiming")
pytest.importorskip("gnuradio.qtgui")


PAYLOAD = np.random.default_rng(1).bytes(150_000)


def with_tone(samples, cycles, level):
    return samples + level * samples.std() * np.exp(2j * np.pi * cycles * np.arange(len(samples)))


def play(scripts, folder, name, *words, **variables):
    command = [sys.executable, Path(__file__).with_name("qt_driver.py"), scripts / name, *words]
    private = dict.fromkeys(["HOME", "XDG_CONFIG_HOME", "XDG_RUNTIME_DIR"], str(folder))
    environment = {**os.environ, **private, **variables, "QT_QPA_PLATFORM": "offscreen"}
    done = subprocess.run(
        [*command, "-f", "915M"], cwd=folder, env=environment, capture_output=True, timeout=PATIENCE
    )
    assert done.returncode == 0 and b"finished" in done.stdout, done.stderr.decode()
    return done.stderr.decode()


def test_the_pluto_receiver_shows_the_link_and_works_the_radio(scripts, radio, tmp_path):
    codes = with_tone(Transmitter().send(PAYLOAD)[0], 0.21, 1) * (1 << 14)
    for name, value in ("frequency", 915_000_000), ("powerdown", 0):
        radio.attributes.set(f"out_altvoltage1_TX_LO_{name}", value)
    radio.attributes.set("out_voltage0_hardwaregain", -30)
    over = threading.Event()

    def send():
        sent = 0
        while not over.wait(0.002):
            if sent < radio.buffers[ADC] + 8:
                radio.converters.transmit(
                    codes.take(np.arange(65536) + 65536 * sent, mode="wrap")[None]
                )
                sent += 1

    threading.Thread(target=send, daemon=True).start()
    try:
        play(scripts, tmp_path, "pluto_rx_qt.py", "pluto", "-u", radio.uri, "-r", "600k")
    finally:
        over.set()
    assert ("out_altvoltage0_RX_LO_frequency", "916000000") in radio.attributes.written


def test_the_pluto_receiver_tells_when_the_radio_vanishes(scripts, radio, tmp_path):
    radio.before_buffer(ADC, 45, radio.vanish)
    said = play(scripts, tmp_path, "pluto_rx_qt.py", "vanishing", "-u", radio.uri)
    assert "Traceback" not in said and radio.buffers[ADC] == 45


@pytest.mark.parametrize(("scene", "snr_db"), [("receiving", 22), ("weak", -3)])
def test_the_soapy_receiver_at_another_rate(scripts, mock_driver, tmp_path, scene, snr_db):
    sent = Transmitter(sample_rate=2.4e6, link_rate=1e6, tune=5.1e5).send(PAYLOAD[:60_000])[0]
    noise = np.random.default_rng(2).standard_normal((len(sent), 2)).view(complex)[:, 0]
    noise *= sent.std() * np.sqrt(2.4 / 2) * 10 ** (-snr_db / 20)
    air = with_tone(sent, 0.3, 3) if snr_db > 0 else sent
    (0.4 * (air + noise)).astype(np.complex64).tofile(tmp_path / "air")
    words = "-d", "driver=mock,live=1", "-r", "2.4M", "--link-rate", "1M", "--tune", "500k"
    folders = dict.fromkeys(["SOAPY_SDR_ROOT", "SOAPY_SDR_PLUGIN_PATH"], str(mock_driver))
    said = play(scripts, tmp_path, "soapy_rx_qt.py", scene, *words, **folders)
    assert said.count("no packet: the signal is too weak") == (scene == "weak")


@pytest.mark.parametrize(
    ("rail", "full_scale", "clipping"),
    [(2047 / 2048, 1, True), (127 / 128, 1, True), (0.9, 1, False), (0.5, 0.5, True)],
)
def test_the_clipping_light_knows_each_converter(rail, full_scale, clipping):
    samples = np.clip(np.random.default_rng(3).standard_normal(1 << 16), -rail, rail) * 1j
    graph, panel = Graph(), aiming.aiming_panel(full_scale)
    graph.chain(blocks.vector_source_c(samples.tolist()), panel)
    graph.run()
    assert (panel._last_clipping > 0) == clipping
