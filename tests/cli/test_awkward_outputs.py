"""Odd names, new folders and full disks."""

import io
import os
import resource
from contextlib import contextmanager, redirect_stdout

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.analysis.plot import drawable
from blindofdm.cli import main
from blindofdm.cli.output import say

LATIN = os.fsdecode(b"caf\xe9.cf32")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bo.Transmitter().send(np.random.default_rng(0).bytes(1000)).tofile("in.cf32")
    return tmp_path


@contextmanager
def little_room():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (600, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_latin_1_name_is_drawn_into_a_new_folder(folder):
    os.rename("in.cf32", LATIN)
    assert main(["demod", LATIN, "--bursts", "new/out", "--plot", "new/page.png"]) == 0
    assert (folder / "new" / "page.png").read_bytes().startswith(b"\x89PNG")
    assert drawable(LATIN + "$\t") == "café.cf32\\$?"


def test_a_latin_1_name_may_be_that_of_an_archive():
    bo.recordings.write(f"{LATIN}.sigmf.zip", np.ones((1, 9), np.complex64))
    assert np.array_equal(bo.recordings.read(f"{LATIN}.sigmf.zip").samples, np.ones((1, 9)))


def test_a_name_is_printed_in_any_encoding():
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")) as stream:
        say("é")
        assert stream.buffer.getvalue() == b"\\xe9\n"


def test_a_failed_run_leaves_no_new_folder(folder):
    assert main(["demod", "missing.cf32", "--bursts", "new/out"]) == 2
    assert os.listdir() == ["in.cf32"]


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize(
    ("line", "name"),
    [("demod in.cf32 --bursts out", "burst-00000.npz"), ("rx in.cf32 got", "got")],
)
def test_a_full_disk_gets_one_line_that_names_the_file(capsys, line, name):
    assert main([*line.split()[:-1], "warm"]) == 0  # so that Numba's cache is not what fails
    before = sorted(os.listdir())
    with little_room():
        assert main(line.split()) == 2
    (error,) = capsys.readouterr().err.splitlines()
    assert name in error and sorted(os.listdir()) == before
