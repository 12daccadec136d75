import fcntl
from contextlib import ExitStack

import pytest

from pluto_stand_in import StandIn
from pluto_stand_in.server import IIOD_PORT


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
