import os
import stat
import threading

import numpy as np
import pytest

from blindofdm import InputError
from blindofdm.recordings import (
    atomic_output,
    is_standard_output,
    open_writer,
    refuse_overwrite,
    write,
)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("extension", ["cf32", "wav", "npy", "sigmf-meta", "sigmf"])
def test_failed_run_leaves_the_old_recording_and_no_litter(tmp_path, extension):
    path = tmp_path / f"a.{extension}"
    write(path, np.zeros(5))
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt), open_writer(path, sample_rate=2e6) as writer:
        writer.write(np.ones(100_000))
        raise KeyboardInterrupt
    assert contents(tmp_path) == before


def test_link_is_written_through_and_permissions_stay(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_bytes(b"old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_output(link) as file:
        file.write(b"new")
        assert target.read_bytes() == b"old"
    assert link.is_symlink() and target.read_bytes() == b"new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    with atomic_output(tmp_path / ("n" * 255)):
        pass
    assert len({path.stat().st_mode for path in tmp_path.iterdir()}) == 1


def write_out_of_order(path):
    with atomic_output(path) as file:
        file.seek(2)
        file.write(b"cd")
        file.seek(0)
        file.write(b"ab")


def test_standard_output_gets_a_copy(capsysbinary):
    write_out_of_order("-")
    assert capsysbinary.readouterr().out == b"abcd"


def test_standard_output_is_known_under_other_names(tmp_path, monkeypatch):
    with open(tmp_path / "a", "w") as file:
        monkeypatch.setattr("sys.stdout", file)
        names = ["-", f"/dev/fd/{file.fileno()}", tmp_path / "b", None]
        assert list(map(is_standard_output, names)) == [True, True, False, False]


def test_named_pipe_stays_a_pipe(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_bytes()), daemon=True)
    reader.start()
    write_out_of_order(pipe)
    reader.join(30)
    assert received == [b"abcd"] and pipe.is_fifo()


def test_places_that_cannot_be_written(tmp_path):
    for path, cause in [(tmp_path, "folder, not"), (tmp_path / "no" / "a", "does not exist")]:
        with pytest.raises(InputError, match=cause), atomic_output(path):
            pytest.fail("the refusal must come before any work")


def test_an_input_is_known_under_its_other_names(tmp_path):
    data = tmp_path / "a.sigmf-data"
    write(data, np.ones(4))
    (tmp_path / "soft").symlink_to(data)
    os.link(data, tmp_path / "hard")
    for source in ("a.sigmf-meta", "a.sigmf-data", "a"):
        for output in ("a.sigmf-meta", "a.sigmf-data", "soft", "hard"):
            with pytest.raises(InputError, match="would replace the input"):
                refuse_overwrite([tmp_path / source], [None, tmp_path / output])
    refuse_overwrite([data], [tmp_path / "a", "-", os.devnull, os.devnull])


def test_two_outputs_cannot_be_one_file(tmp_path):
    with pytest.raises(InputError, match="another output"):
        refuse_overwrite([], [tmp_path / "a.png", f"{tmp_path}/./a.png"])


def test_redirected_standard_input_is_an_input(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(b"x")
    with open(tmp_path / "a") as file:
        monkeypatch.setattr("sys.stdin", file)
        with pytest.raises(InputError, match="standard input"):
            refuse_overwrite("-", tmp_path / "a")
