import shutil
import sys
from pathlib import Path

import pytest

pytest.importorskip("gnuradio.gr")
pytestmark = pytest.mark.skipif(not shutil.which("cmake"), reason="CMake is not installed")

ROOT = Path(__file__).resolve().parents[2]
WHERE = "from gnuradio import blindofdm; import blindofdm as bo; print(blindofdm, bo)"


def test_install_import_and_uninstall(run, tmp_path):
    prefix, build = tmp_path / "a prefix", tmp_path / "build"
    options = f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPYTHON_EXECUTABLE={sys.executable}"
    run("cmake", "-S", ROOT, "-B", build, *options)
    run("cmake", "--build", build)
    run("cmake", "--install", build)
    assert "loopback_gnuradio" in run("ctest", "--test-dir", build, "-N")

    (packages,) = prefix.glob("lib/python*/site-packages")
    assert not (packages / "gnuradio" / "__init__.py").exists()
    assert run(sys.executable, "-c", WHERE, PYTHONPATH=packages).count(str(prefix)) == 2
    assert run(prefix / "bin" / "blindofdm", "--version").startswith("blindofdm ")
    installed = {path.name for path in (prefix / "share" / "gnuradio").rglob("*.*")}
    assert installed == {path.name for path in [*ROOT.glob("grc/*.yml"), *ROOT.glob("apps/*.grc")]}

    run("cmake", "--build", build, "--target", "uninstall")
    assert [path for path in prefix.rglob("*") if path.is_file() or "blindofdm" in path.name] == []
