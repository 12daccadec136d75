import fcntl
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from pluto_stand_in import IIOD_PORT, StandIn

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def port(tmp_path_factory):
    """0, for any free port. An old libiio knows only one, so there the tests take turns on it."""
    iio = pytest.importorskip("iio")
    pytest.importorskip("adi")
    if iio.version[:2] >= (0, 24):
        yield 0
        return
    with open(tmp_path_factory.getbasetemp().parent / "iiod.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield IIOD_PORT


@pytest.fixture
def serve(port):
    """Start a stand-in, which stops when the test ends."""
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(StandIn(port=port, **options))


@pytest.fixture
def radio(serve):
    return serve()


@pytest.fixture(scope="session")
def scripts(tmp_path_factory):
    pytest.importorskip("gnuradio.iio")
    folder = tmp_path_factory.mktemp("radio_flowgraphs")
    sources = [*ROOT.glob("apps/pluto_*.grc"), *ROOT.glob("apps/soapy_*.grc")]
    sources += [ROOT / "apps" / f"{standard}_radio.grc" for standard in ("wifi", "dvbt")]
    sources += Path(__file__).parent.glob("*.grc")
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc")}
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *sources]
    subprocess.run(command, env=environment, check=True, timeout=120)
    return folder


@pytest.fixture(scope="session")
def mock_driver(tmp_path_factory):
    """A folder that holds the only SoapySDR driver that the flowgraph is given."""
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).with_name("soapy_mock.cpp")
    headers = ["g++", "-M", source]
    if not shutil.which("g++") or subprocess.run(headers, capture_output=True).returncode:
        pytest.skip("the mock driver needs g++ and libsoapysdr-dev")
    command = ["g++", "-shared", "-fPIC", source, "-lSoapySDR", "-o", folder / "libmock.so"]
    subprocess.run(command, check=True, timeout=120)
    return folder
