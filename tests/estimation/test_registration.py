"""A researcher's own estimator, in the library, the link and the commands."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.cli import main
from blindofdm.estimation import align
from blindofdm.simulation import Faults
from estimation_cases import send
from link_trials import Transfer
from own_estimators import (
    least_squares,
    null_space,
    prefix_phase,
    random_offset,
    random_taps,
    zero_forcing,
)
from stage_chain import run_stages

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
    with pytest.warns(UserWarning, match="guess did not give the lock: finite-alphabet did"):
        assert sent.lost(method="guess") == []
    status = sent.receiver.status
    assert (status.method, status.instead_of) == ("finite-alphabet", "guess")


@pytest.mark.filterwarnings("ignore:guess did not")
@pytest.mark.parametrize(
    ("preset", "receivers", "channel"),
    [
        ("default", 1, "flat"),
        ("default", 2, "rayleigh"),
        ("sc", 1, "rayleigh-4"),
        ("mimo-cp", 3, "rayleigh-4"),
    ],
)
def test_random_taps_are_never_credited_with_a_lock(register, preset, receivers, channel):
    register("guess", random_taps)
    for seed in range(3):
        link = bo.Link(bo.Waveform.preset(preset))
        sent = Transfer.through(seed, link, 3000, channel=channel, receivers=receivers, snr_db=25)
        assert sent.lost(method="guess") == []
        assert set(sent.receiver.locks_by_method) == {"finite-alphabet"}


@pytest.mark.filterwarnings("ignore:guess did not")
def test_link_format_3_names_a_fallback_and_takes_an_equaliser(register):
    register("guess", random_taps)
    bo.register_equaliser("mine", zero_forcing)
    bo.register_equaliser("deaf", lambda spectra, waveform, response, noise: 0 * spectra)
    sent = Transfer.through(0, bo.Link(mode="qpsk-1/2"), 3000, channel="rayleigh-4", snr_db=25)
    assert sent.lost(method="guess", equaliser="mine") == []
    assert "guess" not in sent.receiver.locks_by_method
    assert sent.receiver.status.instead_of == "guess"
    assert len(sent.lost(equaliser="deaf")) == 6


def test_the_stages_and_the_commands_tell_of_a_fallback(register, capsys, tmp_path):
    register("guess", random_taps)
    sent, statuses = transfer(0), []
    with pytest.warns(UserWarning, match="guess did not give the lock"):
        assert len(run_stages(sent.link, sent.samples, "guess", statuses=statuses)[0]) == 8
    assert {one["instead_of"] for one in statuses if one["locked"]} == {"guess"}
    np.save(tmp_path / "heard.npy", sent.samples)
    words = ["rx", str(tmp_path / "heard.npy"), str(tmp_path / "out"), "--waveform", "zp"]
    assert main([*words, "--method", "guess"]) == 0
    assert "guess did not give 1 of 1 locks" in capsys.readouterr().out
    for method, missed in ("guess", 1), ("zp-subspace", 0):
        main([*words, "--method", method, "--json"])
        report = json.loads(capsys.readouterr().out)
        assert (report["named_method"], report["fallback_locks"]) == (method, missed)


def test_an_offset_estimator_carries_a_link_and_gets_its_whole_part(register):
    bo.register_cfo_method("Mine", prefix_phase, guards="cp")
    bo.register_cfo_method("guess", random_offset)
    for cfo, name in (0.3, "mine"), (-2.3, "mine+null-carriers"):
        sent = Transfer.through(1, size=3000, snr_db=25, cfo=cfo)
        assert sent.lost(cfo_method="mine", cfo_options={"skip": 4}) == []
        assert sent.receiver.status.cfo_method == name
    assert len(run_stages(sent.link, sent.samples, cfo_method="mine")[0]) == 6
    assert len(sent.lost(cfo_method="guess")) == 6
    with pytest.raises(bo.InputError, match="mine takes skip"):
        bo.Receiver(cfo_method="mine", cfo_options={"window": 4})
    with pytest.raises(bo.InputError, match="mine needs a cyclic prefix"):
        bo.CfoEstimator(ZP, "mine")
    for result in None, 1j, np.nan, (0.1, -1), [0.1, 0.2]:
        bo.register_cfo_method("bad", lambda samples, waveform, result=result: result)
        with pytest.raises(bo.InputError, match="bad (must return|returned)"):
            bo.estimate_cfo(sent.samples, sent.link.waveform, "bad")


@pytest.mark.parametrize(
    ("preset", "framing", "size", "refine"),
    [
        ("default", "stream", 500, True),
        ("mimo-zp", "stream", 500, True),
        ("sc", "stream", 500, True),
        ("default", "stream", 500, False),
        ("default", "burst", 96, True),
        ("default", "burst", 500, True),
    ],
)
def test_an_equaliser_gives_the_symbols_that_a_link_decodes(
    register, preset, framing, size, refine
):
    bo.register_equaliser("mine", zero_forcing)
    bo.register_equaliser("deaf", lambda spectra, waveform, response, noise: 0 * response[:, 0])
    link = bo.Link(bo.Waveform.preset(preset), packet_size=size, framing=framing)
    air = {"receivers": link.waveform.transmitters, "faults": Faults(dc_spur_db=-6)}
    sent = Transfer.through(2, link, 6 * size, channel="rayleigh-4", snr_db=30, **air)
    assert sent.lost(equaliser="mine", refine=refine) == []
    assert len(sent.lost(equaliser="deaf", refine=refine)) == 6


def test_an_equaliser_works_on_arrays_and_as_a_stage(register):
    bo.register_equaliser("mine", zero_forcing)
    bo.register_equaliser("sure", lambda *given: (zero_forcing(*given), 100))
    bo.register_equaliser("bad", lambda spectra, waveform, response, noise: spectra[0])
    known = send(ZP, 5, order=3, snr_db=30)
    arguments = known.samples, ZP, known.taps
    expected = bo.equalise(*arguments, "zf")
    np.testing.assert_allclose(bo.equalise(*arguments, "mine"), expected, atol=1e-4)
    with pytest.raises(bo.InputError, match=r"bad must return symbols of shape \(5, 1, 52\)"):
        bo.equalise(*arguments, "bad")
    sent = transfer(1)
    packets, trace = run_stages(sent.link, sent.samples, equaliser="sure")
    assert len(packets) == 8
    assert {tag.value.max() for tag in trace[-2][1] if tag.key.endswith("sinr")} == {100}


def test_a_semi_blind_method_gets_the_pilots(register):
    register("mine", least_squares)
    known = send(ZP, 20, order=3, snr_db=30)
    found = bo.estimate_channel(known.samples, ZP, "mine", 3, pilots=bo.Pilots(known.symbols[:2]))
    assert found.ambiguity == "none"
    np.testing.assert_allclose(found.taps, known.taps, atol=0.03)
    with pytest.raises(bo.InputError, match="mine needs known symbols"):
        bo.estimate_channel(known.samples, ZP, "mine")
    # A cut before the first path makes the channel longer, and the link's pilots must span it.
    pilots = [carrier for carrier in range(-26, 27, 2) if carrier]
    link = bo.Link(bo.Waveform.preset("default", pilot_carriers=pilots))
    sent = Transfer.through(1, link, 3000, channel="rayleigh-4", snr_db=30)
    assert sent.lost(method="mine", refine=False) == []
    assert len(run_stages(link, sent.samples, "mine", refine=False)[0]) == 6


def test_a_function_in_a_file_needs_no_registration(register, tmp_path):
    path = tmp_path / "Mine.py"
    path.write_text("from own_estimators import *")
    names = "null_space", "zero_forcing"
    method, equaliser = (f"{path}:{name}" for name in names)
    sent = transfer(0)
    assert sent.lost(method=method, equaliser=equaliser, refine=False) == []
    assert sent.receiver.status.method == method
    (tmp_path / "broken.py").write_text("def f(:")
    for name, cause in [
        (f"{path}:other", "has no function other"),
        (f"{tmp_path}/absent.py:f", "cannot read"),
        (f"{tmp_path}/broken.py:f", "does not load: SyntaxError"),
    ]:
        with pytest.raises(bo.InputError, match=cause):
            bo.Receiver(method=name)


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
        (np.ones(81), "a block holds 80"),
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
        "[blindofdm.cfo_methods]\nphase = own_estimators:prefix_phase\n"
        "[blindofdm.equalisers]\ninverse = own_estimators:zero_forcing\n"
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
    report = run(f"loopback sent {link} --method mine --method-option taps=16 --equaliser inverse")
    assert (report["identical"], report["method"]) == (True, "mine")
    report = run(
        f"sweep {link} --method mine,zp-subspace --method-option taps=16 "
        "--trials 2 --packets 3 --jobs 2"
    )
    assert {point["value"] for point in report["points"] if point["curve"] == "mine"} == {0}
    assert "missing_module" in run("loopback --method broken")["error"]
    # `install-grc` would also write launchers beside this Python, so only its copying is run.
    script = (
        "from pathlib import Path; "
        "from blindofdm.installation.companion import install_blocks; "
        "install_blocks(Path('blocks'))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    for block, listed in [
        ("receiver", ["pilot-ls, mine]", "covariance, phase]", "[mmse, zf, inverse]"]),
        ("channel_estimator", ["pilot-ls, mine]"]),
        ("covariance_accumulator", ["pilot-ls, mine]"]),
        ("cfo_estimator", ["covariance, phase]"]),
        ("equaliser", ["block-zf, inverse]"]),
    ]:
        text = (tmp_path / "blocks" / f"blindofdm_{block}.block.yml").read_text()
        assert [ending for ending in listed if ending not in text] == []


def test_the_manuals_example_runs(register, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "methods.md").read_text()
    exec(manual.split("## Your own estimator")[1].split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out == "b'my own estimator' mine\n"
