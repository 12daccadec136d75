"""A researcher's own estimator, in the library, the link and the commands."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.estimation import align
from estimation_cases import send
from link_trials import Transfer
from own_estimators import null_space, random_taps

ZP = bo.Waveform.preset("zp")


def transfer(seed):
    return Transfer.through(seed, bo.Link(ZP), 4000, channel="rayleigh-4", snr_db=30)


@pytest.mark.parametrize("seed", range(3))
def test_a_sound_estimator_delivers_everything_unrefined(register, seed):
    register("Mine", null_space)
    sent = transfer(seed)
    assert sent.lost(method="mine", refine=False) == []
    assert sent.receiver.status.method == "mine"


@pytest.mark.parametrize("seed", range(3))
def test_random_taps_deliver_nothing_unrefined(register, seed):
    register("guess", random_taps)
    assert transfer(seed).lost(method="guess", refine=False) == list(range(8))


def test_the_status_tells_when_refinement_had_to_search_by_itself(register):
    register("guess", random_taps)
    sent = transfer(0)
    assert sent.lost(method="guess") == []
    assert sent.receiver.status.method == "finite-alphabet"


def test_the_library_passes_its_options_and_judges_its_estimate(register):
    register("mine", null_space)
    register("guess", random_taps)
    sent = send(ZP, 200, order=3, snr_db=30)
    found = bo.estimate_channel(sent.samples, ZP, "mine", taps=4)
    assert (found.method, found.order, found.settings) == ("mine", 3, {"taps": 4})
    assert found.reliable
    np.testing.assert_allclose(align(found.taps, sent.taps), sent.taps, atol=0.03)
    assert np.linalg.norm(found.taps) == pytest.approx(np.linalg.norm(sent.taps), rel=0.05)
    with pytest.warns(UserWarning, match="do not single out"):
        assert not bo.estimate_channel(sent.samples, ZP, "guess").reliable
    with pytest.raises(bo.InputError, match="mine takes taps.*'tabs'"):
        bo.estimate_channel(sent.samples, ZP, "mine", tabs=4)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (None, r"must return taps of shape \(order\+1, 1, 1\)"),
        ("taps", "not str"),
        (np.ones((3, 2, 1)), r"not \(3, 2, 1\)"),
        (np.ones(18), "the guard holds 17"),
        (np.zeros(3), "all zero"),
        ([1, np.nan], "NaN"),
    ],
    ids=str,
)
def test_a_bad_result_is_named(register, result, cause):
    register("bad", lambda samples, waveform: result)
    with pytest.raises(bo.InputError, match=cause):
        transfer(0).lost(method="bad")


def test_a_bad_registration_is_named(register):
    for arguments, cause in [
        (("grouping", null_space), "package's own"),
        (("a,b", null_space), "letters, digits"),
        (("mine", lambda samples: 1), "function of .samples, waveform"),
        (("mine", "null_space"), "function of"),
    ]:
        with pytest.raises(bo.InputError, match=cause):
            register(*arguments)
    register("mine", null_space, guards=["zp"])
    with pytest.raises(bo.InputError, match="mine needs zero padding"):
        bo.Receiver(method="mine")


def test_an_entry_point_reaches_the_commands_and_companion(tmp_path):
    package = tmp_path / "research-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: research\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[blindofdm.methods]\nmine = own_estimators:null_space\nbroken = missing_module:taps\n"
    )
    folders = [tmp_path, Path(__file__).parents[1], *os.environ.get("PYTHONPATH", "").split(":")]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, folders))}

    def run(words):
        command = [sys.executable, "-m", "blindofdm", *words.split(), "--json"]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, timeout=200
        )
        return json.loads(done.stdout)

    (tmp_path / "sent").write_bytes(bytes(2000))
    link = "--waveform zp --channel rayleigh-4 --snr 30 --no-refine"
    report = run(f"loopback sent {link} --method mine --method-option taps=16")
    assert (report["identical"], report["method"]) == (True, "mine")
    report = run(
        f"sweep {link} --method mine,zp-subspace --method-option taps=16 "
        "--trials 2 --packets 3 --jobs 2"
    )
    assert {point["value"] for point in report["points"] if point["curve"] == "mine"} == {0}
    assert "missing_module" in run("loopback --method broken")["error"]
    # `install-grc` would also write launchers beside this Python, so only its copying is run.
    script = (
        "from pathlib import Path; from blindofdm.estimation import METHODS; "
        "from blindofdm.installation.companion import install_blocks; "
        "install_blocks(Path('blocks'), list(METHODS))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    for block in "receiver", "channel_estimator", "covariance_accumulator":
        assert (
            "pilot-ls, mine]" in (tmp_path / "blocks" / f"blindofdm_{block}.block.yml").read_text()
        )


def test_the_manuals_example_runs(register, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    exec(manual.split("## Your own estimator")[1].split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out == "b'my own estimator' mine\n"
