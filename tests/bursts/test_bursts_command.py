import json

import numpy as np
import pytest
from scipy import signal as dsp
from sigmf import sigmffile

import blindofdm as bo
from analysis.signals import noise, turning
from blindofdm.cli import main
from blindofdm.waveform.files import load_waveform
from bursts import transmissions as sent


@pytest.fixture
def packets(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    parts = [sent.plain(rng, modulation, 20) for modulation in ("qpsk", "16qam", "bpsk")]
    signal = sent.received(rng, sent.joined(parts, [450] * 3))
    signal.samples.tofile("in.cf32")
    return signal


def demod(capsys, *words, status=0):
    assert main(["demod", *map(str, words), "--json"]) == status
    return json.loads(capsys.readouterr().out)


def test_every_burst_is_saved_drawn_and_annotated(packets, capsys, tmp_path):
    outputs = "--bursts", "out", "--plot", "page.png", "--annotations", "notes.sigmf-meta"
    bursts = demod(capsys, "in.cf32", "--waveform", "auto", "--sample-rate", "1M", *outputs)[
        "bursts"
    ]
    assert [burst["modulation"] for burst in bursts] == ["qpsk", "16qam", "bpsk"]
    assert [burst["first_sample"] for burst in bursts] == pytest.approx(packets.starts[::20], abs=1)
    for burst, bits in zip(bursts, (2, 4, 1)):
        with np.load(tmp_path / "out" / burst["file"]) as stored:
            assert stored["grid"].shape == stored["cells"].shape == (20, 1, 52)
            assert len(stored["bits"]) == 20 * 52 * bits and stored["carriers"][0] == -26
            assert np.array_equal(stored["soft_bits"] > 0, stored["bits"])
            assert 10 * np.log10(stored["sinr"].mean()) == pytest.approx(28.9, abs=1.5)
    assert (tmp_path / "page.png").read_bytes().startswith(b"\x89PNG")
    notes = sigmffile.fromfile("notes.sigmf-meta")
    notes.validate()
    marks = notes.get_annotations()
    assert [mark["core:sample_start"] for mark in marks] == [one["first_sample"] for one in bursts]
    assert len(notes.read_samples()) == len(packets.samples)


def test_a_part_of_the_recording_keeps_its_sample_numbers(packets, capsys):
    part = "--start", packets.starts[20] - 200, "--max-samples", "2k"
    (burst,) = demod(capsys, "in.cf32", "--waveform", "auto", *part)["bursts"]
    plain = demod(capsys, "in.cf32", "--waveform", "wifi-a", "--modulation", "16qam", *part)
    assert [burst["first_sample"], plain["first_block"]] == pytest.approx(
        [packets.starts[20]] * 2, abs=2
    )
    assert "beyond" in demod(capsys, "in.cf32", "--start", "1M", status=2)["error"]


def test_a_link_rate_and_a_tuning(packets, capsys):
    wide = dsp.resample_poly(packets.samples[: packets.starts[20]], 5, 2)
    (wide * turning(0.2, len(wide))).astype(np.complex64).tofile("wide.cf32")
    words = "wide.cf32", "--waveform=wifi-a", "--sample-rate=5M", "--link-rate=2M", "--tune=1M"
    (burst,), plain = demod(capsys, *words, "--bursts", "out")["bursts"], demod(capsys, *words)
    assert [burst["first_sample"], plain["first_block"]] == pytest.approx(
        [2.5 * packets.starts[0]] * 2, abs=5
    )
    assert max(burst["evm_db"], plain["evm_db"]) < -25
    assert burst["cfo_hz"] == pytest.approx(plain["cfo_hz"], abs=100)


def test_no_signal_gives_status_1_and_an_empty_list(packets, capsys):
    noise(np.random.default_rng(1), 3000).astype(np.complex64).tofile("in.cf32")
    words = "in.cf32", "--waveform", "auto", "--bursts", "out", "--plot", "page.png"
    assert demod(capsys, *words, status=1)["bursts"] == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--bursts", "in.cf32"], "must be a folder"),
        (["--annotations", "notes.json"], ".sigmf-meta"),
        (["--symbols", "out.npy"], "--bursts"),
        (["--tune", "1k"], "--sample-rate"),
    ],
)
def test_bad_usage_is_named(packets, capsys, words, cause):
    assert cause in demod(capsys, "in.cf32", "--waveform", "auto", *words, status=2)["error"]


def test_analyze_saves_a_pattern_that_demod_reads(packets, capsys):
    rng = np.random.default_rng(2)
    sent.received(rng, sent.lte(rng, load=1)).samples.tofile("lte.cf32")
    assert main(["analyze", "lte.cf32", "--save-waveform", "lte.toml"]) == 0
    assert load_waveform("lte.toml").guard_pattern == (10, 9, 9, 9, 9, 9, 9)
    capsys.readouterr()
    assert demod(capsys, "lte.cf32", "--waveform", "lte.toml", "--bursts", "out")["understood"] == 1
    assert "--bursts" in demod(capsys, "lte.cf32", "--waveform", "lte.toml", status=2)["error"]
    with pytest.raises(bo.InputError, match="guard_pattern"):
        bo.Receiver(bo.Link(load_waveform("lte.toml")))
