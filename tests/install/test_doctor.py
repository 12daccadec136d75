import json
import sys

import pytest

import blindofdm as bo
from blindofdm.installation import diagnosis
from blindofdm.installation.trial import Trial, trial


def test_every_public_name_loads_lazily(run):
    code = "import sys, blindofdm.cli.doctor; print('numpy' in sys.modules)"
    assert run(sys.executable, "-c", code) == "False\n"
    for name in bo.__all__:
        assert getattr(bo, name).__name__ == name
    assert not hasattr(bo, "missing") and bo.simulation.Channel


def test_doctor_runs_beside_a_broken_numpy_and_names_it(run, tmp_path):
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken" / "numpy.py").write_text("raise ImportError('numpy is in pieces')")
    command = sys.executable, "-m", "blindofdm", "doctor", "--json"
    result = json.loads(run(*command, status=1, PYTHONPATH=tmp_path / "broken"))
    (numpy,) = (one for one in result["findings"] if one["subject"] == "NumPy")
    assert not result["healthy"] and numpy["state"] == "fault"
    assert "in pieces" in numpy["detail"] and "pip install" in numpy["mend"]


def test_a_crash_in_a_trial_is_a_result():
    assert trial("import os; os._exit(9)").error == "it ended with status 9"
    assert trial("print('noise', end=''); result = [1]").value == [1]
    assert not trial("", "/no/such/python").worked


def fails(text):
    return Trial(False, None, text)


def gives(value):
    return Trial(True, value, "")


@pytest.fixture
def machine(monkeypatch):
    """Answer each trial by the first of some words that its interpreter or its code holds."""

    def describe(answers):
        def answer(code, python="this"):
            return next(found for words, found in answers.items() if words in f"{python} {code}")

        monkeypatch.setattr(diagnosis, "trial", answer)
        monkeypatch.setattr(diagnosis, "_other_pythons", lambda: ["/other/python"])

    return describe


@pytest.mark.parametrize(
    ("here", "visible", "elsewhere", "mend"),
    [
        ("ModuleNotFoundError", None, gives(["3.10.5", "1.24.2"]), "/other/python -m venv"),
        ("_ARRAY_API not found", "gr", gives(["3.10.5", "1.24.2"]), "install numpy==1.24.2"),
        ("numpy.core.multiarray failed", "gr", fails(""), "install 'numpy<2'"),
        ("ModuleNotFoundError", None, fails(""), "apt-get install gnuradio"),
    ],
)
def test_each_fault_of_gnuradio_has_its_mend(machine, here, visible, elsewhere, mend):
    machine({"/other/python": elsewhere, "find_spec": gives(visible), "": fails(here)})
    finding = diagnosis._gnuradio()
    assert finding.state == "fault" and mend in finding.mend


@pytest.mark.parametrize(
    ("bindings", "error", "state", "mend"),
    [
        ("1.0", "AttributeError: undefined symbol", "fault", "'pylibiio<1'"),
        ("0.25", "AttributeError: undefined symbol", "fault", "libiio0"),
        (None, "ModuleNotFoundError: No module named 'iio'", "absent", "pyadi-iio"),
    ],
)
def test_each_fault_of_libiio_has_its_mend(machine, bindings, error, state, mend):
    machine({"metadata": gives(bindings), "": fails(error)})
    finding = diagnosis._libiio()
    assert finding.state == state and mend in finding.mend


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS always has its own BLAS")
def test_the_reference_blas_is_noticed(machine):
    machine({"": gives([])})
    assert "openblas" in diagnosis._blas().mend
