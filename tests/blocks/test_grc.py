"""The block definitions and the flowgraphs, through GNU Radio Companion's own code."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from blindofdm import equalisation
from blindofdm.estimation import METHODS
from blindofdm.installation.companion import original_program
from blindofdm.packets.layout import FEC_RATES
from blindofdm.simulation import CHANNELS
from blindofdm.sync.cfo import METHODS as CFO_METHODS
from blindofdm.tracking.tracker import EQUALISERS
from blindofdm.waveform import MODULATIONS, PRESETS
from flowgraphs import PATIENCE, gr
from own_estimators import null_space

blindofdm = pytest.importorskip("gnuradio.blindofdm")
yaml = pytest.importorskip("yaml")

ROOT = Path(__file__).resolve().parents[2]
APPS = sorted(path.stem for path in (ROOT / "apps").glob("*.grc"))
# Only the flowgraphs named in this file are run. The others are for radios.
FILE_APPS = ["loopback", "zero_padding", "single_carrier", "mimo", "stage_by_stage"]


def definition(name):
    return yaml.safe_load((ROOT / "grc" / f"blindofdm_{name}.block.yml").read_text())


@pytest.mark.parametrize(
    ("block", "parameter", "choices"),
    [
        ("channel_estimator", "method", METHODS),
        ("covariance_accumulator", "method", METHODS),
        ("cfo_estimator", "method", CFO_METHODS),
        ("receiver", "equaliser", EQUALISERS),
        ("receiver", "method", METHODS),
        ("receiver", "cfo_method", CFO_METHODS),
        ("equaliser", "method", equalisation.EQUALISERS),
        ("channel", "profile", [*CHANNELS, "taps"]),
        ("waveform", "preset", [*PRESETS, "custom", "file"]),
        ("waveform", "modulation", MODULATIONS),
        ("waveform", "fec", FEC_RATES),
    ],
)
def test_drop_downs_list_everything_registered(block, parameter, choices):
    (found,) = (one for one in definition(block)["parameters"] if one["id"] == parameter)
    assert sorted(found["options"]) == sorted(choices)


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    from gnuradio.grc.core import Constants
    from gnuradio.grc.core.platform import Platform

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Constants, "CACHE_FILE", str(tmp_path_factory.mktemp("grc") / "cache.json"))
        version = gr.major_version(), gr.api_version(), gr.minor_version()
        made = Platform(name="test", prefs=gr.prefs(), version=gr.version(), version_parts=version)
        stock = Path(gr.prefix()) / "share" / "gnuradio" / "grc" / "blocks"
        made.build_library([str(stock), str(ROOT / "grc")])
    return made


def placed(platform, name, **values):
    """Return a block on an empty canvas, and what is wrong with it besides its loose ports."""
    graph = platform.make_flow_graph()
    block = graph.new_block(f"blindofdm_{name}")
    for key, value in {"id": "tested", **values}.items():
        block.params[key].set_value(value)
    graph.rewrite()
    graph.validate()
    return block, [text for _, text in block.iter_error_messages() if "not connected" not in text]


@pytest.mark.parametrize("name", blindofdm.__all__)
def test_each_block_has_a_definition_that_builds_it(platform, tmp_path, name):
    values = {"path": str(tmp_path / "out")} if name == "packet_file_sink" else {}
    block, errors = placed(platform, name, **values)
    assert errors == []
    assert definition(name)["documentation"] and block.category[0] == "Blind OFDM"
    if name == "waveform":
        return
    made = eval(block.templates.render("make"), {"blindofdm": blindofdm})
    streams = [port for port in block.active_sinks if port.domain == "stream"]
    assert made.input_signature().max_streams() == len(streams)
    for callback in block.get_callbacks():
        eval(callback.replace("self.tested", "made"))
    assert inspect.getdoc(type(made))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("waveform", {"packet_size": "0"}),
        ("waveform", {"preset": "custom", "pilot_carriers": "[0]"}),
        ("waveform", {"preset": "file", "file": "missing.toml"}),
        ("transmitter", {"waveform": "'nonsense'"}),
        ("receiver", {"waveform": "'mimo-cp'"}),
        ("receiver", {"forgetting": "1.5"}),
        ("receiver", {"method": "nonsense"}),
        ("receiver", {"method": "grouping"}),
        ("receiver", {"method": "cp-repetition", "method_options": "{'group': 4}"}),
        ("equaliser", {"method": "block-zf"}),
        ("channel", {"doppler": "-1"}),
        ("covariance_accumulator", {"forgetting": "0"}),
        ("channel_estimator", {"method": "grouping"}),
        ("channel_estimator", {"order": "17"}),
    ],
)
def test_a_bad_value_shows_red(platform, name, values):
    assert placed(platform, name, **values)[1]


@pytest.mark.parametrize(
    ("name", "methods"),
    [
        ("channel_estimator", METHODS),
        ("covariance_accumulator", METHODS),
        ("receiver", METHODS),
        ("cfo_estimator", CFO_METHODS),
    ],
)
def test_a_method_shows_red_on_just_the_guard_that_it_cannot_use(platform, name, methods):
    for method in methods.values():
        for guard, preset in ("cp", "'default'"), ("zp", "'zp'"):
            errors = placed(platform, name, waveform=preset, antennas="2", method=method.name)[1]
            assert bool(errors) == (guard not in method.guards), (method.name, guard)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("receiver", "method_options"),
        ("channel_estimator", "options"),
        ("covariance_accumulator", "options"),
    ],
)
def test_a_registered_method_can_be_typed_in(platform, register, name, options):
    values = {"waveform": "'zp'", "method": "null-space", options: "{'taps': 12}"}
    assert placed(platform, name, **values)[1]
    register("null-space", null_space)
    block, errors = placed(platform, name, **values)
    assert errors == []
    assert eval(block.templates.render("make"), {"blindofdm": blindofdm}).name().endswith(name)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Compile every flowgraph, and return a function that runs Python among the scripts."""
    folder = tmp_path_factory.mktemp("apps")
    environment = {
        **os.environ,
        "HOME": str(folder),
        "XDG_RUNTIME_DIR": str(folder),
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
    }

    def run_python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    run_python.folder = folder
    run_python(original_program("grcc"), "-o", folder, *sorted((ROOT / "apps").glob("*.grc")))
    return run_python


def test_every_flowgraph_compiles(run):
    assert len(APPS) >= 8
    assert sorted(path.stem for path in run.folder.glob("*.py")) == APPS


@pytest.mark.parametrize("app", FILE_APPS)
def test_the_headless_flowgraphs_deliver_a_file(run, tmp_path, app):
    data = np.random.default_rng(8).bytes(6001)
    (tmp_path / "in").write_bytes(data)
    printed = run(f"{app}.py", "-i", tmp_path / "in", "-o", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == data
    assert printed == "13 packets received, 0 lost\n"


def test_the_message_flowgraph_delivers_its_pdus(run, tmp_path):
    run("messages.py", "-o", tmp_path / "out")
    assert (tmp_path / "out").read_text().split("\n")[:-1] == [f"message {n}" for n in range(10)]


def test_the_analysis_flowgraph_finds_its_waveform(run):
    assert "15 kHz" in run("analyze.py")


QT_START = """
import importlib, sys
from PyQt5 import Qt

application = Qt.QApplication([])
graph = getattr(importlib.import_module(sys.argv[1]), sys.argv[1])()

def wait_for(condition):
    while not condition():
        application.processEvents()
        Qt.QThread.msleep(10)

graph.start()
graph.show()
"""
LINK_RUN = """
for name in sys.argv[2:]:
    wait_for(lambda: getattr(graph, name).counts()["packets_ok"] > 50)
wait_for(lambda: graph.numbers.nitems_read(0) > 0)
graph.set_doppler(0)
graph.set_snr_db(33)
wait_for(lambda: graph.receiver.status().snr_db > 29)
graph.stop()
graph.wait()
print("finished")
"""


@pytest.mark.parametrize(
    ("app", "counters"),
    [("loopback_qt", ["counter"]), ("beside_ofdm_rx", ["counter", "peer_counter"])],
)
def test_the_qt_flowgraphs_receive_and_follow_their_sliders(run, app, counters):
    pytest.importorskip("gnuradio.qtgui")
    printed = run("-c", QT_START + LINK_RUN, app, *counters)
    assert "finished" in printed and "error" not in printed.lower()


COMPARISON_RUN = """
names = "cp_repetition", "cp_block_matrix", "grouping", "semi_blind"
scorers = [getattr(graph, f"{name}_error") for name in names]
graph.set_doppler(0)
graph.set_snr_db(40)
graph.set_forgetting(0.98)
wait_for(lambda: all(min(scorer.errors_db(), default=0) < -42 for scorer in scorers))
graph.set_snr_db(3)
wait_for(lambda: all(scorer.errors_db()[-1] > -35 for scorer in scorers))
wait_for(lambda: graph.channel_plot.nitems_read(4) > 0 and graph.error_plot.nitems_read(3) > 0)
graph.stop()
graph.wait()
print("finished")
"""


def test_the_estimators_run_side_by_side_and_follow_the_sliders(run):
    pytest.importorskip("gnuradio.qtgui")
    printed = run("-c", QT_START + COMPARISON_RUN, "compare_estimators")
    assert "finished" in printed and "error" not in printed.lower()
