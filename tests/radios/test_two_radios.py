"""A file from one stand-in to another, whose receiver is told only the frequency."""

import subprocess
import sys

import numpy as np
import pytest

from blindofdm.radios.stand_in import Air
from blindofdm.simulation import ChannelSettings, Faults
from pluto_stand_in import ADC

PAYLOAD = np.random.default_rng(8).bytes(20_000)
OPTIONS = ["--mode", "16qam-1/2", "--repair", "0.5", "--call-sign", "N0CALL", "--level", "-9"]


@pytest.mark.parametrize("through", ["commands", "flowgraphs"])
def test_a_file_goes_between_two_radios(serve, port, request, tmp_path, through):
    if port:
        pytest.skip("this libiio reaches only one port")
    faults = Faults(clock_ppm=20, dc_spur_db=-20)
    air = Air(ChannelSettings(snr_db=12, cfo=3.3, faults=faults), radios=2)
    far, near = (serve(air=air, number=number) for number in range(2))
    (tmp_path / "photo.jpg").write_bytes(PAYLOAD)
    if through == "commands":
        rx = ["-m", "blindofdm", "rx", near.name, "inbox/"]
        tx = ["-m", "blindofdm", "tx", "photo.jpg", far.name]
    else:
        scripts = request.getfixturevalue("scripts")
        rx = [scripts / "pluto_rx.py", "-u", near.uri, "-o", "inbox/"]
        tx = [scripts / "pluto_tx.py", "-u", far.uri, "-i", "photo.jpg"]

    def run(*words):
        command = [sys.executable, *words, "--frequency", "915M"]
        return subprocess.run(command, cwd=tmp_path, timeout=200, capture_output=True, text=True)

    sent = run(*tx, *OPTIONS)
    assert sent.returncode == 0 and far.silent, sent.stderr
    codes = np.hstack(far.converters.transmitted)
    assert 0.9 < np.abs(codes).max() / (1 << 15) < 1
    near.converters.receive(1, 30_000)  # the receiver starts late
    heard = run(*rx)
    assert heard.returncode == 0, heard.stderr
    assert (tmp_path / "inbox" / "photo.jpg").read_bytes() == PAYLOAD and far.buffers[ADC] == 0
