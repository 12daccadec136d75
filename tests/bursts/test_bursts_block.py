import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.installation.companion import original_program
from bursts import transmissions as sent
from flowgraphs import PATIENCE, Graph, blocks, payloads

blindofdm = pytest.importorskip("gnuradio.blindofdm")
pmt = pytest.importorskip("pmt")

ROOT = Path(__file__).resolve().parents[2]
SHOW = """
import sys, unknown_file
from PyQt5 import Qt

application = Qt.QApplication([])
graph = unknown_file.unknown_file(recording="in.cf32")
graph.start()
graph.show()
box = graph._last_burst_win.findChild(Qt.QLineEdit)
while not (graph.constellation.nitems_read(0) and "qam" in box.text()):
    application.processEvents()
    Qt.QThread.msleep(10)
graph.stop()
graph.wait()
print(box.text())
"""


@pytest.fixture(scope="module")
def samples():
    rng = np.random.default_rng(0)
    return sent.received(rng, sent.wifi(rng, 3, ["16qam"])).samples


def test_the_block_gives_what_the_function_does(samples):
    graph, block, sink = Graph(), blindofdm.burst_demodulator(), blocks.vector_sink_c()
    graph.chain(blocks.vector_source_c(samples), block, sink)
    messages, soft = graph.listen(block, "bursts"), graph.listen(block, "soft")
    graph.run()
    bursts = list(bo.demodulate_bursts(samples))
    cells = [burst.grid[burst.is_data] for burst in bursts]
    assert block.understood() == 3 and block.exit_status() == 0
    assert np.array_equal(sink.data(), np.concatenate(cells))
    assert payloads(messages()) == [burst.bits.tobytes() for burst in bursts]
    figures, values = pmt.to_python(soft()[0])
    assert np.array_equal(values, bursts[0].soft_bits)
    assert np.array_equal(figures["sinr"][1], bursts[0].sinr.ravel())
    offsets = [tag.offset for tag in sink.tags() if str(tag.key) == "blindofdm_burst"]
    assert offsets == [0, len(cells[0]), len(cells[0]) + len(cells[1])]


def test_the_flowgraph_shows_an_unknown_files_constellation(samples, tmp_path):
    pytest.importorskip("gnuradio.qtgui")
    samples.tofile(tmp_path / "in.cf32")
    places = dict.fromkeys(["HOME", "XDG_RUNTIME_DIR"], str(tmp_path))
    settings = {"GRC_BLOCKS_PATH": str(ROOT / "grc"), "QT_QPA_PLATFORM": "offscreen"}
    options = {"cwd": tmp_path, "env": os.environ | places | settings, "timeout": PATIENCE}
    for words in [original_program("grcc"), ROOT / "apps" / "unknown_file.grc"], ["-c", SHOW]:
        done = subprocess.run([sys.executable, *words], capture_output=True, text=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
    assert "52 carriers" in done.stdout
