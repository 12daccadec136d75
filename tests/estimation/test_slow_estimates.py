import os
import re
import sys
import warnings

import numpy as np
import pytest

from blindofdm import Waveform, estimate_cfo, estimate_channel, slow
from blindofdm.cli import main
from blindofdm.slow import SlowEstimateWarning
from blindofdm.waveform.files import save_waveform
from estimation_cases import send

# As an error the warning ends the estimate, and the time-out shows that it came first.
pytestmark = [
    pytest.mark.filterwarnings("error::blindofdm.slow.SlowEstimateWarning"),
    pytest.mark.timeout(100),
]

LARGE = Waveform(2048, 256, carriers=range(-850, 850))


@pytest.mark.parametrize(
    "method, guard, receivers",
    [
        ("covariance-ml", "zp", 1),
        ("cp-repetition", "cp", 1),
        ("cp-block-matrix", "cp", 2),
        ("zp-subspace", "zp", 1),
    ],
)
def test_a_slow_channel_estimate_says_so_first(method, guard, receivers):
    with pytest.raises(SlowEstimateWarning, match=f"{method} will take minutes.*finite-alphabet"):
        estimate_channel(np.ones((receivers, 9999)), LARGE.replace(guard=guard), method)


def test_a_slow_offset_estimate_says_so_first():
    with pytest.raises(SlowEstimateWarning, match="esprit will take minutes.*auto"):
        estimate_cfo(np.ones(9999), LARGE, "esprit")


def test_quick_estimates_do_not_warn():
    samples = send(LARGE, 30, 2, snr_db=30).samples
    with warnings.catch_warnings(record=True) as seen:
        estimate_cfo(samples, LARGE)
        estimate_channel(samples, LARGE, "grouping", 3)
    assert not seen


@pytest.mark.parametrize("command, method", [("channel", "cp-repetition"), ("cfo", "esprit")])
def test_the_commands_say_so(tmp_path, command, method):
    np.save(recording := str(tmp_path / "a.npy"), send(LARGE, 20, snr_db=30).samples)
    save_waveform(waveform := str(tmp_path / "w.toml"), LARGE)
    with pytest.raises(SlowEstimateWarning, match=method):
        main([command, recording, "--waveform", waveform, "--method", method])


def test_progress_is_shown_on_a_terminal(monkeypatch):
    screen, line = os.openpty()
    with open(screen, "rb", 0) as screen, open(line, "w") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        with slow.progress("esprit", 180):
            shown = screen.read(999)
    assert re.search(rb"esprit: \d+ s of roughly 3 min", shown)


def test_auto_says_so_before_a_slow_last_resort():
    noise = np.random.default_rng(0).normal(size=(20 * LARGE.block_length, 2)) @ [1, 1j]
    with pytest.raises(SlowEstimateWarning, match="cp-repetition"):
        estimate_channel(noise, LARGE)
