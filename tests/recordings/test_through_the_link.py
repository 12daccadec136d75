import subprocess
import sys

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.cli import main
from blindofdm.recordings import write

DATA = np.random.default_rng(0).bytes(3000)
EXTENSIONS = [
    *["cf32", "FC32", "cfile", "cf64", "cs16", "SC16", "cs8", "cu8", "WAV", "npy"],
    *["sigmf-meta", "sigmf-data", "sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"],
]


@pytest.fixture(scope="module")
def received():
    rng = np.random.default_rng(1)
    sent = np.pad(bo.Transmitter().send(DATA)[0], 1234)
    clean = np.convolve(sent, [0.9, 0.3j, -0.2])
    clean *= np.exp(2j * np.pi * 2.3 / 64 * np.arange(len(clean)))
    return clean + 0.01 * rng.standard_normal(2 * len(clean)).view(complex)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_the_same_signal_in_each_format_gives_the_same_file(tmp_path, received, extension):
    write(tmp_path / f"a.{extension}", received, sample_rate=2e6)
    assert main(["rx", f"{tmp_path}/a.{extension}", f"{tmp_path}/out"]) == 0
    assert (tmp_path / "out").read_bytes() == DATA


@pytest.mark.parametrize("extension", ["cs16", "wav", "npy", "sigmf"])
def test_two_antennas_from_tx_to_rx(tmp_path, extension):
    (tmp_path / "in").write_bytes(DATA)
    recording, link = f"{tmp_path}/a.{extension}", ["--waveform", "mimo-zp"]
    assert main(["tx", f"{tmp_path}/in", recording, *link]) == 0
    assert main(["rx", recording, f"{tmp_path}/out", "--antennas", "2", *link]) == 0
    assert (tmp_path / "out").read_bytes() == DATA


def test_standard_input_to_standard_output():
    data = DATA
    for command in ("tx", "rx"):
        words = [sys.executable, "-m", "blindofdm", command, "-", "-", "--format", "cu8"]
        data = subprocess.run(words, input=data, capture_output=True, check=True).stdout
    assert data == DATA
