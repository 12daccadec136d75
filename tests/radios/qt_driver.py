"""Runs a Qt receiver's script with a scene of this file, which works it as a user would.

Usage: qt_driver.py SCRIPT SCENE [the script's options]. SCREENSHOTS names a folder for pictures.
"""

import importlib.util
import os
import sys
from pathlib import Path

from PyQt5 import Qt

path, scene = Path(sys.argv.pop(1)), sys.argv.pop(1)
spec = importlib.util.spec_from_file_location(path.stem, path)
spec.loader.exec_module(script := importlib.util.module_from_spec(spec))


def receiving(graph, face, taken="Accepted by the driver"):
    yield "locked", lambda: face.lock.text() == "Locked" and graph.panel.readings().packets_ok > 200
    yield "removing", lambda: "Removing a tone" in face.note.text()
    yield "plots", lambda: graph.channel_plot.nitems_read(0) > 10 and graph.spectrum.nitems_read(0)
    assert face.clipping.text() == "No clipping" and taken in face.answer.text()
    assert 10 < graph.panel.readings().snr_db < 30 and "kHz" in face.figures.text()
    gain = face.gain.value()
    face.gain.setValue(gain + 20)
    assert face.gain.value() == gain + 20 and taken in face.answer.text()
    yield "clipping", lambda: face.clipping.text() == "Clipping"
    face.gain.setValue(gain)
    yield "clear", lambda: face.clipping.text() == "No clipping"
    face.frequency.setValue(5000)
    assert face.frequency.value() == 915 and "refuses the frequency 5 GHz" in face.answer.text()
    yield "refused", lambda: True
    face.frequency.setValue(916)
    assert face.frequency.value() == 916 and taken in face.answer.text()


def pluto(graph, face):
    yield from receiving(graph, face, "Confirmed by the radio")
    face.gain.setValue(76)
    assert face.gain.value() == 40 and "has no gain of 76 dB" in face.answer.text()
    yield "away", lambda: face.lock.text() == "No lock" and "No signal" in face.note.text()
    yield "blank", lambda: face.snr.text() == "SNR –"
    face.frequency.setValue(915)
    yield "back", lambda: face.lock.text() == "Locked" and "Removing" in face.note.text()


def weak(graph, face):
    yield "weak", lambda: "too weak" in face.note.text() and -6 < graph.panel.readings().snr_db < 0
    assert face.lock.text() == "No lock"


def vanishing(graph, face):
    yield "gone", lambda: "gives no samples" in face.note.text()
    face.gain.setValue(20)
    assert face.gain.value() == 40 and "Lost the radio" in face.answer.text()


def played(**options):
    graph = getattr(script, path.stem)(**options)

    def steps():
        for name, condition in globals()[scene](graph, graph.panel._widget):
            print("waiting for", name, flush=True)
            while not condition():
                yield
            if folder := os.environ.get("SCREENSHOTS"):
                graph.grab().save(f"{folder}/{path.stem}_{name}.png")
            area = graph.top_scroll
            assert area.horizontalScrollBar().maximum() == area.verticalScrollBar().maximum() == 0
        print("finished", flush=True)
        graph.close()

    play = steps()
    graph.player = Qt.QTimer()
    graph.player.timeout.connect(lambda: next(play, None))
    graph.player.start(50)
    return graph


script.main(played)
