"""Runs a station's Qt script until its scene in this file is over. See `qt_driver.py`."""

import importlib.util
import os
import sys
from pathlib import Path

from PyQt5 import Qt

path = Path(sys.argv.pop(1))
spec = importlib.util.spec_from_file_location(path.stem, path)
spec.loader.exec_module(script := importlib.util.module_from_spec(spec))


def shows(panel, words):
    return any(words in label.text() for label in panel.findChildren(Qt.QLabel))


def station_loopback_qt(graph):
    yield lambda: shows(graph._first_panel_win, "qam") and graph.second.status()["receive_rate"]
    graph.set_snr_db(3)
    yield lambda: shows(graph._first_panel_win, "SNR 3 dB here, 3 there")
    assert shows(graph._second_panel_win, "Connected") and "psk" in graph.first.status()["mode"]


def pluto_station_qt(graph):
    yield lambda: shows(graph._panel_win, "Connected")
    print("connected", flush=True)
    yield lambda: graph.station.status()["send_rate"] and not graph.station.status()["pending"]


def played(**options):
    graph = getattr(script, path.stem)(**options)

    def steps():
        for condition in globals()[path.stem](graph):
            while not condition():
                yield
        if folder := os.environ.get("SCREENSHOTS"):
            graph.grab().save(f"{folder}/{path.stem}.png")
        print("finished", flush=True)
        graph.close()

    play = steps()
    graph.player = Qt.QTimer()
    graph.player.timeout.connect(lambda: next(play, None))
    graph.player.start(50)
    return graph


script.main(played)
