"""The commands for a user whose home folder does not exist, and cannot be made."""

import os
import subprocess
import sys

import pytest


@pytest.fixture
def run(tmp_path):
    (tmp_path / "file").write_bytes(bytes(range(256)) * 8)  # it blocks the home, even for root
    own = "XDG", "MPL", "GR_PREFS"
    kept = {key: value for key, value in os.environ.items() if not key.startswith(own)}
    environment = {**kept, "HOME": str(tmp_path / "file" / "home"), "TMPDIR": str(tmp_path)}

    def run_command(line):
        command = [sys.executable, "-m", "blindofdm", *line.split()]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stderr

    return run_command


def test_a_flowgraph_runs_and_a_plot_is_drawn(run, tmp_path):
    pytest.importorskip("gnuradio.gr")
    run("loopback file --engine gnuradio --save heard.cf32")
    assert run("demod heard.cf32 --plot symbols.png") == ""
    assert (tmp_path / "symbols.png").stat().st_size
