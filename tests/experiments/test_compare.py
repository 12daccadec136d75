"""`compare`, as a function and as a command."""

import csv
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.cli import main
from blindofdm.experiments import Panel, summarise
from blindofdm.experiments.results import Measured
from own_estimators import least_squares, prefix_phase, random_taps

SMALL = bo.Waveform(16, 4, carriers=[carrier for carrier in range(-6, 7) if carrier])
ROOT = Path(__file__).parents[2]
OWN = ROOT / "tests" / "own_estimators.py"
ERROR, OFFSET, BITS = "Channel error", "Offset error", "Bit errors"


def compare(methods=(), waveform=SMALL, channel="rayleigh-4", **given):
    return bo.compare(methods, waveform, channel, **{"trials": 3, "bounds": False} | given)


def values(result, panel, curve):
    return [point.value for point in result.curve(panel, curve)]


def above(result, panel, curve, bound):
    """The points of a curve over a bound, in dB and from the same trials."""
    ratio = Panel(panel, "", "").against(bound, "ratio", "")
    return [point for point in summarise(result.trials, [ratio]) if point.curve == curve]


def test_unbiased_methods_reach_their_bounds_and_do_not_beat_them():
    given = {"snr_db": 20, "bounds": True, "symbols": "gaussian", "options": {"order": 3}}
    result = compare("covariance-ml,cp-repetition,pilot-ls,prefix", trials=30, **given)
    for panel, curve, bound, most in [
        (ERROR, "covariance-ml", "bound, blind", 1),
        (ERROR, "cp-repetition", "bound, blind", 15),
        (ERROR, "pilot-ls", "bound, semi-blind", 25),
        (OFFSET, "prefix", "bound, blind", 6),
    ]:
        (point,) = above(result, panel, curve, bound)
        assert point.high > 0 and point.value < most, point


def test_least_squares_on_every_cell_misses_the_known_bound_by_the_prefix():
    given = {"snr_db": 10, "blocks": 20, "pilot_blocks": 20, "options": {"order": 3}}
    result = compare("pilot-ls", trials=30, bounds=None, receivers=32, **given)
    (point,) = above(result, ERROR, "pilot-ls", "bound, known symbols")
    assert point.value == pytest.approx(10 * math.log10(20 / 16), abs=0.2)
    assert result.curve(BITS, "pilot-ls") == []


def test_random_taps_look_like_random_taps(register):
    register("guess", random_taps)
    result = compare(["guess", "finite-alphabet"], "default", "tdl-c", snr_db=25, receivers=2)
    assert (
        values(result, ERROR, "guess")[0] > -1 > -30 > values(result, ERROR, "finite-alphabet")[0]
    )
    assert values(result, BITS, "guess")[0] > 0.3
    (clean,) = result.curve(BITS, "known channel")
    assert clean.value == 0 and clean.high == pytest.approx(3.69 / (3 * 99 * 104), rel=0.01)


def test_refusals_and_failures_are_shown_as_that(register, tmp_path):
    def sometimes(samples, waveform):
        return [1, 0.1] if samples[0, 0].real > 0 else 1 / 0

    register("sometimes", sometimes)
    register("wrong", lambda samples, waveform: [np.nan])
    result = compare("grouping,sometimes,wrong", snr_db=20, trials=8)
    refused, partly, wrong = (
        result.curve(ERROR, name)[0] for name in ("grouping", "sometimes", "wrong")
    )
    assert refused.note.startswith("refused in 8 of 8 trials: grouping needs more receivers")
    assert re.fullmatch("failed in [1-7] of 8 trials: ZeroDivisionError.*", partly.note)
    assert wrong.note.startswith("failed in 8 of 8 trials: wrong returned")
    assert np.isnan([refused.value, partly.value, wrong.value]).tolist() == [True, False, True]
    result.save(tmp_path / "figure.svg")
    assert "grouping refused in 8 of 8" in (tmp_path / "figure.svg").read_text()
    assert "failed in 8 of 8" in (tmp_path / "figure.csv").read_text()


def test_each_axis_moves_the_error_its_own_way():
    by_blocks = values(compare("covariance-ml", blocks=[20, 400]), ERROR, "covariance-ml")
    assert by_blocks[0] > by_blocks[1] + 6
    moving = compare("covariance-ml", doppler=[0, 100], snr_db=30)
    assert np.diff(values(moving, ERROR, "covariance-ml")) > 15
    assert values(moving, BITS, "known channel")[1] < values(moving, BITS, "covariance-ml")[1]
    late = compare("covariance-ml", doppler=50, vary={"memory": [20, 100]}, scored_blocks=20)
    assert np.diff(values(late, ERROR, "covariance-ml")) > 4
    by_option = compare("cp-repetition,pilot-ls", blocks=15, vary={"repetition": [1, 6]})
    first, second = by_option.curve(ERROR, "cp-repetition")
    assert first.note.startswith("refused") and second.value < -3
    assert len(set(values(by_option, ERROR, "pilot-ls"))) == 1


def test_a_channel_longer_than_the_guard_and_a_numerology():
    given = {"snr_db": 30, "blocks": 42, "trials": 2}
    long = compare("pilot-ls,prefix", "lte-1.4", "tdl-c", delay_spread=2e-6, **given)
    short = compare("pilot-ls,prefix", "lte-1.4", "tdl-c", delay_spread=1e-7, **given)
    assert "1.92 MS/s" in long.title
    assert -8 > values(long, ERROR, "pilot-ls")[0] > values(short, ERROR, "pilot-ls")[0] + 6
    assert values(short, OFFSET, "prefix")[0] < -50


@pytest.mark.parametrize(
    ("waveform", "equaliser"),
    [
        (SMALL.replace(guard="zp", transmitters=2), "block-mmse"),
        (SMALL.replace(precoder="sc"), "zf"),
    ],
)
def test_other_waveforms_and_equalisers(waveform, equaliser):
    result = compare("covariance-ml", waveform, snr_db=35, equaliser=equaliser, receivers=2)
    assert max(values(result, BITS, name)[0] for name in ("covariance-ml", "known channel")) < 0.01


def test_a_run_stops_at_its_goal():
    given = {"snr_db": 12, "blocks": 4, "trials": 400}
    counted = compare("pilot-ls", errors=150, **given)
    errors = np.cumsum([trial[BITS, "known channel", 12] * 72 for trial in counted.trials])
    assert counted.reached and errors[-1] >= 150 > errors[len(errors) * 9 // 10 - 1]
    precise = compare("pilot-ls", precision_db=1, **given)
    (point,) = precise.curve(ERROR, "pilot-ls")
    assert precise.reached and 0.7 < max(point.high - point.value, point.value - point.low) <= 1
    assert compare("pilot-ls", errors=10**6, **given | {"trials": 12}).reached is False


def test_few_errors_get_the_exact_binomial_interval():
    (point,) = summarise([{("p", "c", 0): Measured(0.01, 100)}], [Panel("p", "", "")])
    assert (point.low, point.high) == pytest.approx((0.000253, 0.0545), rel=0.01)


def test_workers_get_a_users_methods_and_stop_at_the_same_trial(register):
    register("mine", least_squares)
    bo.register_cfo_method("phase", prefix_phase)
    given = {"snr_db": 5, "blocks": 4, "errors": 100, "trials": 5000, "options": {"order": 3}}
    given["equaliser"] = f"{OWN}:zero_forcing"
    here, there = (compare("mine,phase", jobs=jobs, **given) for jobs in (1, 2))
    assert len(here.trials) == len(there.trials) < 50
    for curve in (ERROR, "mine"), (OFFSET, "phase"), (BITS, "mine"):
        assert here.curve(*curve) == there.curve(*curve) and not here.curve(*curve)[0].note
    register("local", lambda samples, waveform: [1])
    with pytest.raises(bo.InputError, match="use jobs=1"):
        compare("local", jobs=2)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "at least one"),
        ("--method nothing", "FILE.py:FUNCTION"),
        ("--method auto --snr 1,2 --blocks 10,20", "only one thing can vary"),
        ("--method pilot-ls --vary repetition=1,2", "none of these methods takes"),
        ("--method auto --vary order", "NAME=VALUES"),
        ("--method auto --blocks 2.5", "whole number"),
        ("--method auto --symbols gaussian --errors 5", "no bit errors"),
        ("--method auto --pilot-carriers 53", "from 1 to 52"),
        ("--method auto -o figure.jpg", "must end in .png"),
    ],
)
def test_bad_usage_is_named(capsys, monkeypatch, tmp_path, words, cause):
    monkeypatch.chdir(tmp_path)
    assert main(["compare", *words.split()]) == 2
    assert cause in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_the_tutorial_gives_its_figure(register, capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "compare.md").read_text()
    source, command = (
        re.search(f"```{kind}\n(.*?)```", page, re.DOTALL)[1] for kind in ("python", "sh")
    )
    Path("mine.py").write_text(source)
    assert len(source.splitlines()) <= 20
    words = command.replace("\\\n", "").split()[1:]
    assert main([*words, "--snr", "30", "--trials", "3", "--jobs", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["title"].startswith("tdl-c")
    assert Path("figure.pdf").read_bytes().startswith(b"%PDF")
    rows = csv.DictReader(Path("figure.csv").read_text().splitlines())
    errors = {row["curve"]: row for row in rows if row["panel"] == ERROR}
    assert len(errors) == 8 and {"mine.py:subspace", "pilot-ls", "bound, blind"} < set(errors)
    for row in errors.values():
        assert float(row["low"]) < float(row["value"]) < min(float(row["high"]), -25)


def test_sweep_gives_random_taps_no_credit_for_a_fallback(register, capsys, tmp_path):
    name, figure = f"{OWN}:random_taps", tmp_path / "curve.svg"
    words = (
        f"sweep --method {name},cp-repetition --snr 25 --trials 2 --packets 3 --jobs 1 -o {figure}"
    )
    assert main([*words.split(), "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    lost = {
        one["curve"]: one["value"] for one in report["points"] if one["panel"] == "Lost packets"
    }
    assert (lost[name], lost[f"{name}, with fallback"], lost["cp-repetition"]) == (1, 0, 0)
    assert list(report["notes"]) == [name] and "cp-repetition, with fallback" not in lost
    assert main(words.split()) == 0
    for text in capsys.readouterr().out, figure.read_text(), figure.with_suffix(".csv").read_text():
        assert "did not give a lock in 2 of 2" in text
