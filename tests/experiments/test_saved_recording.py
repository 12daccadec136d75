import json

import numpy as np
import pytest

from blindofdm import recordings
from blindofdm.cli import main


@pytest.fixture(autouse=True)
def sent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sent").write_bytes(np.random.default_rng(0).bytes(2000))
    return tmp_path / "sent"


@pytest.mark.parametrize("engine", ["numpy", "gnuradio"])
def test_the_saved_recording_holds_the_channel_and_the_file(engine, sent, capsys):
    if engine == "gnuradio":
        pytest.importorskip("gnuradio.gr")
    line = f"loopback sent --cfo 2.3 --receivers 2 --sample-rate 2M --engine {engine}"
    assert main([*line.split(), "--save", "heard.sigmf-meta"]) == 0
    heard = recordings.read("heard.sigmf-meta")
    assert (len(heard.samples), heard.sample_rate) == (2, 2e6)
    capsys.readouterr()
    assert main(["rx", "heard.sigmf-meta", "got", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cfo"] == pytest.approx(2.3, abs=0.01)
    assert sent.with_name("got").read_bytes() == sent.read_bytes()


@pytest.mark.parametrize(
    "words", ["sent --format cf32", "-", "heard.txt", "a.cf32 --output a.cf32"]
)
def test_a_bad_name_is_refused_and_nothing_is_lost(words, sent):
    assert main(["loopback", "sent", "--save", *words.split()]) == 2
    assert (list(sent.parent.iterdir()), sent.stat().st_size) == ([sent], 2000)
