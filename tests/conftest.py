import os
from pathlib import Path

# The matrices are small and the tests run side by side, so BLAS threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def captures():
    """The folder of real recordings, which is kept beside the project and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "captures"
    if not folder.is_dir():
        pytest.skip("the real recordings are not beside this checkout")
    return folder


@pytest.fixture
def register(monkeypatch):
    """`register_method`. Every kind of registration is undone when the test ends."""
    from blindofdm import equalisation, estimation, register_method
    from blindofdm.sync import cfo

    for registry in estimation.METHODS, cfo.METHODS, equalisation.EQUALISERS:
        monkeypatch.setattr(registry, "known", dict(registry.known))
    return register_method
