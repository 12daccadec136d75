import json
import sys
from pathlib import Path

import pytest

pytest.importorskip("gnuradio.gr")

ROOT = Path(__file__).resolve().parents[2]
CHECK = "from blindofdm.installation.diagnosis import _block_definitions as f; print(*f()[1:3])"


@pytest.fixture
def python(run, tmp_path):
    """The Python of a venv of the test's own, which sees what this one sees."""
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    (packages,) = (tmp_path / "venv").glob("lib/python*/site-packages")
    (packages / "outer.pth").write_text("\n".join([str(ROOT / "python"), *filter(None, sys.path)]))
    return tmp_path / "venv" / "bin" / "python"


def test_one_command_readies_companion_and_another_undoes_it(run, python, tmp_path):
    def install(*options):
        return json.loads(run(python, "-m", "blindofdm", "install-grc", "--json", *options))

    if not run(python, "-c", CHECK).startswith("warning they are not on"):
        pytest.skip("the blocks are installed for the whole machine")
    first = install()
    assert len(first["blocks"]) == len(list(ROOT.glob("grc/*.yml")))
    assert all(Path(path).is_relative_to(tmp_path) for paths in first.values() for path in paths)
    assert run(python, "-c", CHECK).startswith("ok")
    example = tmp_path / "blindofdm-examples" / "mimo.grc"
    run(python.with_name("grcc"), "-o", tmp_path, example)
    assert "blindofdm.receiver(" in (tmp_path / "mimo.py").read_text()

    example.write_text("my changes")
    Path(first["blocks"][0]).write_text("stale")
    assert "another release" in run(python, "-c", CHECK)
    assert install()["kept"] == [str(example)] and example.read_text() == "my changes"
    assert run(python, "-c", CHECK).startswith("ok")

    assert sorted(install("--remove")["removed"]) == sorted(first["blocks"] + first["launchers"])
    assert not python.with_name("grcc").exists() and example.exists()
