"""What holds for the package as a whole."""

import ast
import ctypes
import gc
import mmap
import os
import subprocess
import sys
import threading
from importlib.util import resolve_name
from pathlib import Path

import numpy as np
import pytest
from numba.core.registry import CPUDispatcher
from threadpoolctl import threadpool_info

import blindofdm
from blindofdm.arrays import product
from blindofdm.blas import one_blas_thread
from blindofdm.link.warm_up import warm_up
from link_trials import Transfer

# Each folder may import only those before it.
LAYERS = [
    "waveform",
    "dsp",
    "covariance",
    "sync",
    "estimation",
    "acquisition",
    "tracking",
    "equalisation",
    "demodulation",
    "packets",
    "transport",
    "link",
    "station",
    "simulation",
    "analysis",
    "bursts",
    "standards",
    "stages",
    "recordings",
    "radios",
    "experiments",
    "installation",
    "cli",
]


def test_imports_run_one_way():
    root = Path(blindofdm.__file__).parent
    assert {path.parent.name for path in root.glob("*/__init__.py")} == set(LAYERS)
    for path in root.glob("*/**/*.py"):
        folders = path.relative_to(root).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                name = "." * node.level + (node.module or "")
                top, folder, *_ = resolve_name(name, ".".join(["blindofdm", *folders])).split(
                    "."
                ) + [""]
                assert top != "gnuradio", path
                if top == "blindofdm" and folder in LAYERS:
                    assert LAYERS.index(folder) <= LAYERS.index(folders[0]), (path, name)


def test_blas_is_held_to_one_thread_from_any_thread():
    script = "import test_structure; test_structure.count_blas_threads()"
    assert run_alone(script, OPENBLAS_NUM_THREADS="2").stdout.split() == ["1", "1"]


def count_blas_threads():
    def count():
        with one_blas_thread:
            print(max(one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"))

    count()
    thread = threading.Thread(target=count)
    thread.start()
    thread.join()


def run_alone(script, **variables):
    command, folder = [sys.executable, "-c", script], Path(__file__).parent
    environment = os.environ | variables
    return subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )


def before_a_guard_page(*shape):
    """Return a complex array whose last byte is the last that may be read."""
    size = 16 * int(np.prod(shape))
    readable = -(-size // mmap.PAGESIZE) * mmap.PAGESIZE
    memory = mmap.mmap(-1, readable + (1 << 20))
    address = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    assert ctypes.CDLL(None).mprotect(ctypes.c_void_p(address + readable), 1 << 20, 0) == 0
    array = np.frombuffer(memory, complex, size // 16, readable - size).reshape(shape)
    array[...] = np.random.default_rng(0).standard_normal((*shape, 2)).view(complex)[..., 0]
    return array


def multiply_at_the_edge():
    for columns in range(1, 40):
        vector, matrix = before_a_guard_page(32), before_a_guard_page(32, columns)
        np.testing.assert_allclose(product(vector, matrix), (vector[:, None] * matrix).sum(axis=0))
        np.testing.assert_allclose(product(matrix.T, vector), product(vector, matrix))
        strided = matrix.T[:, :, None]
        np.testing.assert_allclose(product(vector[None], strided)[:, 0, 0], product(vector, matrix))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs mprotect")
def test_a_product_with_a_vector_reads_nothing_past_its_end():
    done = run_alone("import test_structure; test_structure.multiply_at_the_edge()")
    assert done.returncode == 0, done.stderr


def receive_after_warming_up():
    def loops():
        found = (one for one in gc.get_objects() if type(one) is CPUDispatcher)
        ours = (one for one in found if "simulation" not in one.py_func.__module__)
        return {(one.__name__, types) for one in ours for types in one.signatures}

    warm_up()
    ready = loops()
    formats = ("stream", 500), ("burst", 96), ("burst", 500)
    links = [blindofdm.Link(packet_size=size, framing=framing) for framing, size in formats]
    for link in *links, blindofdm.Link(mode="qpsk-3/4"):
        for trouble in {}, {"snr_db": 5}, {"doppler": 200}:
            Transfer.through(1, link, 30_000, **trouble).lost()
    assert ready and loops() == ready, loops() - ready


def test_no_loop_is_compiled_or_loaded_once_samples_flow():
    done = run_alone("import test_structure; test_structure.receive_after_warming_up()")
    assert done.returncode == 0, done.stderr
