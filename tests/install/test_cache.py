"""Compiled code where its cache cannot be written, as in a service or a container."""

import os
import subprocess
import sys

import pytest

LOOP = """
from blindofdm.compiled import compiled

@compiled
def double(value):
    return 2 * value
"""
REPORT = "import loop; print(loop.double(21), sum(loop.double.stats.cache_hits.values()))"
FULL_DISK = """
import resource, signal, loop
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


@pytest.fixture
def start(tmp_path):
    """Run Python where none of Numba's folders can be made. Files block them, even for root."""
    (tmp_path / "loop.py").write_text(LOOP)
    for name in "__pycache__", "home":
        (tmp_path / name).touch()
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "XDG"))}
    environment = {**kept, "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}

    def start_python(code):
        command = [sys.executable, "-c", code]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.strip(), done.stderr.count("compiled code cannot be cached")

    return start_python


def test_without_a_home_a_private_folder_is_the_cache(start):
    assert [start(REPORT), start(REPORT)] == [("42 0", 0), ("42 1", 0)]


def test_a_folder_that_others_can_write_is_not_used(start, tmp_path):
    (shared := tmp_path / f"blindofdm-cache-{os.geteuid()}").mkdir()
    shared.chmod(0o777)
    assert start(REPORT) == ("42 0", 1) and list(shared.iterdir()) == []


def test_a_full_disk_costs_only_the_cache(start):
    assert start(FULL_DISK + REPORT) == ("42 0", 1)


def test_every_loop_of_the_library_loads_without_numbas_folders(start):
    # The library's own `__pycache__` is writable here, so Numba is kept from trying it.
    code = """
from numba.core import caching
for name in {"InTreeCacheLocator", "_InTreeCacheLocator"} & set(dir(caching)):
    getattr(caching, name).from_function = lambda *_: None
import blindofdm, importlib, pkgutil
for module in pkgutil.walk_packages(blindofdm.__path__, "blindofdm."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
from blindofdm.simulation.multipath import _filter
print(_filter.stats.cache_path)
"""
    place, warnings = start(code)
    assert "blindofdm-cache-" in place and not warnings
