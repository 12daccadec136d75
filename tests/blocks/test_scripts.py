"""The flowgraphs that need no radio, compiled and run as scripts."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wifi_transmitter
from blindofdm.cli import main
from blindofdm.installation.companion import original_program
from flowgraphs import PATIENCE

ROOT = Path(__file__).resolve().parents[2]
APPS = sorted(path.stem for path in (ROOT / "apps").glob("*.grc"))
FILE_APPS = ["loopback", "zero_padding", "single_carrier", "mimo", "stage_by_stage"]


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
    environment.pop("GR_CONF_LOG_LOG_FILE", None)

    def run_python(*arguments, status=0):
        """Return what was printed. GNU Radio's notes on its first run are left out."""
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=PATIENCE
        )
        run_python.output = done.stdout
        printed = (done.stdout + done.stderr).decode(errors="replace")
        assert done.returncode == status, printed
        return re.sub(r"(?m)^.*vmcircbuf.*\n", "", printed)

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


def test_the_stages_carry_a_file_in_bursts(run, tmp_path):
    data = np.random.default_rng(8).bytes(6001)
    (tmp_path / "in").write_bytes(data)
    arguments = "stage_by_stage.py", "-i", tmp_path / "in", "-o", tmp_path / "out", "--framing"
    printed = run(*arguments, "burst")
    assert printed.startswith("13 packets received, 0 lost\n")
    assert printed.count("covariance-ml did not give the lock: finite-alphabet did") == 1
    assert (tmp_path / "out").read_bytes() == data
    assert "framing must be" in run(*arguments, "bursts", status=2)


@pytest.mark.parametrize("standard", ["wifi", "dvbt"])
def test_a_standards_flowgraph_writes_what_the_command_does(run, tmp_path, standard):
    recording, rng = tmp_path / "in.cf32", np.random.default_rng(0)
    if standard == "wifi":
        burst = wifi_transmitter.legacy(wifi_transmitter.data_frame(rng, 99), 12)
        wifi_transmitter.on_air([burst], rng, 20).tofile(recording)
    else:
        pytest.importorskip("dvbt_peer").transmit(tmp_path, 80)[1].tofile(recording)
    arguments = f"{standard}_file.py", "-i", recording, "-o"
    if standard == "dvbt":
        assert "would replace" in run(*arguments, recording, status=2)
    run(*arguments, "-")
    assert main(["decode", standard, str(recording), str(tmp_path / "out")]) == 0
    assert run.output == (tmp_path / "out").read_bytes()


def test_the_message_flowgraph_delivers_its_pdus(run, tmp_path):
    run("messages.py", "-o", tmp_path / "out")
    assert (tmp_path / "out").read_text().split("\n")[:-1] == [f"message {n}" for n in range(10)]


@pytest.mark.parametrize("app", FILE_APPS)
def test_a_flowgraph_does_not_write_over_its_input(run, tmp_path, app):
    (tmp_path / "in").write_bytes(bytes(50_000))
    (tmp_path / "link").symlink_to(tmp_path / "in")
    printed = run(f"{app}.py", "-i", tmp_path / "in", "-o", tmp_path / "link", status=2)
    assert printed.count("\n") == 1 and "would replace an input" in printed
    assert (tmp_path / "in").read_bytes() == bytes(50_000)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["loopback.py", "-i", "absent"], "absent: No such file"),
        (["loopback.py", "-i", "."], "names a folder"),
        (["messages.py", "-o", "absent/out"], "absent/out: No such file"),
        (["loopback.py", "-o", "/dev/full"], "cannot write /dev/full: No space left"),
    ],
)
def test_a_file_that_cannot_be_used_gives_status_2(run, words, cause):
    printed = run(*words, status=2)
    assert cause in printed and "Traceback" not in printed


DROWNED = """
import importlib, sys
script = importlib.import_module(name := sys.argv.pop(1))

def drowned(**options):
    graph = getattr(script, name)(**options)
    graph.channel.set_snr_db(-30)
    return graph

script.main(drowned)
"""


@pytest.mark.parametrize("app", ["loopback", "stage_by_stage", "messages"])
def test_total_loss_gives_status_1_and_keeps_the_old_file(run, tmp_path, app):
    (tmp_path / "out").write_bytes(b"old")
    printed = run("-c", DROWNED, app, "-o", tmp_path / "out", status=1)
    assert "no packet" in printed and "0 lost" not in printed
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_every_script_without_a_display_ends_with_its_status(run):
    for script in (path.read_text() for path in run.folder.glob("*.py")):
        endings = "QApplication", "self.outcome.exit(", "radios.pluto_source(", "radios.pluto_sink("
        assert any(ending in script for ending in endings)


def test_piped_output_holds_only_the_file(run):
    run("loopback.py", "-o", "/dev/stdout")
    assert run.output == (run.folder / "loopback.py").read_bytes()


def test_gnu_radio_logs_to_standard_error(run):
    assert "a line" in run("-c", "from gnuradio import blindofdm, gr; gr.log.warn('a line')")
    assert run.output == b""


TYPED = """
import os, pty, sys
child, terminal = pty.fork()
if child == 0:
    os.execv(sys.executable, [sys.executable, *sys.argv[1:]])
shown = b""
for awaited, typed in (b"Enter", b"2"), (b"stays", b"x"), (b"not a number", b"1"), (b"lost", b""):
    while awaited not in shown:
        shown += os.read(terminal, 1024)
    os.write(terminal, typed + b"\\n")
print(shown.decode(), "status", os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""


def test_a_forgetting_factor_can_be_typed_while_the_stages_run(run, tmp_path):
    (tmp_path / "in").write_bytes(np.random.default_rng(8).bytes(75_000))
    arguments = "stage_by_stage.py", "-i", tmp_path / "in", "-o", tmp_path / "out"
    assert run(*arguments) == "150 packets received, 0 lost\n"
    printed = run("-c", TYPED, *arguments, "--pace", "500k")
    assert "at most 1, not 2.0; forgetting stays 0.99" in printed
    # A covariance that forgets nothing loses the moving channel.
    assert "forgetting is now 1" in printed and "status 1" in printed


def test_the_analysis_flowgraph_finds_its_waveform(run):
    assert "15 kHz" in run("analyze.py")


QT_BUILD = """
import importlib, sys
from PyQt5 import Qt

application = Qt.QApplication([])
graph = getattr(importlib.import_module(sys.argv[1]), sys.argv[1])()

def wait_for(condition):
    while not condition():
        application.processEvents()
        Qt.QThread.msleep(10)
"""
QT_START = QT_BUILD + "graph.start()\ngraph.show()\n"
LINK_RUN = """
for name in sys.argv[2:]:
    wait_for(lambda: getattr(graph, name).counts()["packets_ok"] > 50)
wait_for(lambda: graph.numbers.nitems_read(0) > 0)
graph.set_doppler(0)
graph.set_snr_db(0)
for name in sys.argv[2:]:
    wait_for(lambda: getattr(graph, name).counts()["recent_error_rate"] > 0.9)
if light := getattr(graph, "_lock_light_win", None):
    graph.set_snr_db(graph._snr_db_range.min)
    wait_for(lambda: light.text() == "No lock")
graph.set_snr_db(33)
wait_for(lambda: graph.receiver.status().snr_db > 29)
wait_for(lambda: not light or light.text() == "Locked")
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


FAST_FADING_RUN = """
import numpy as np
from gnuradio import blocks

graph.set_snr_db(30)
graph.set_doppler(100)
carriers = len(graph.link.waveform.used_carriers)
sinks = [blocks.vector_sink_f(carriers) for _ in range(2)]
for port, sink in enumerate(sinks):
    graph.connect((graph.responses, port), sink)
graph.start()
wait_for(lambda: graph.counter.counts()["packets_ok"] > 100)
graph.stop()
graph.wait()
true, estimated = (np.reshape(sink.data(), (-1, carriers)) for sink in sinks)
pairs = {one.tobytes(): abs(one - other).mean() for other, one in zip(true, estimated) if one.any()}
print(len(pairs), np.median(list(pairs.values())))
"""


def test_the_loopback_draws_the_true_channel_of_its_estimates_moment(run):
    pytest.importorskip("gnuradio.qtgui")
    run("-c", QT_BUILD + FAST_FADING_RUN, "loopback_qt")
    shown, error_db = map(float, run.output.split()[-2:])
    assert shown >= 5 and error_db < 0.5  # channels 5 ms apart differ by over 3 dB


COMPARISON_RUN = """
names = "cp_repetition", "cp_block_matrix", "grouping", "semi_blind", "covariance_ml"
scorers = [getattr(graph, f"{name}_error") for name in names]
graph.set_doppler(0)
graph.set_snr_db(40)
graph.set_forgetting(0.98)
wait_for(lambda: all(min(scorer.errors_db(), default=0) < -42 for scorer in scorers))
graph.set_snr_db(3)
wait_for(lambda: all(scorer.errors_db()[-1] > -35 for scorer in scorers))
wait_for(lambda: graph.channel_plot.nitems_read(5) > 0 and graph.error_plot.nitems_read(4) > 0)
graph.stop()
graph.wait()
print("finished")
"""


def test_the_estimators_run_side_by_side_and_follow_the_sliders(run):
    pytest.importorskip("gnuradio.qtgui")
    printed = run("-c", QT_START + COMPARISON_RUN, "compare_estimators")
    assert "finished" in printed and "error" not in printed.lower()
