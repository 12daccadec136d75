import socket
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from blindofdm import InputError, Waveform, compare
from blindofdm.experiments import Panel, run_trials, summarise
from blindofdm.experiments.papers import EXPERIMENTS
from blindofdm.waveform.framing import random_symbols

TRIAL = EXPERIMENTS["zp-3x2"].trial


def test_processes_give_the_same_results_and_the_seed_changes_them():
    alone = run_trials(TRIAL, 3, seed=5)
    assert run_trials(TRIAL, 4, seed=5, jobs=2)[:3] == alone
    assert alone[0] != alone[1]
    assert run_trials(TRIAL, 1, seed=6)[0] != alone[0]


def test_a_cluster_gives_the_same_results(register):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
    )
    with cluster:
        assert run_trials(TRIAL, 3, 5, scheduler=cluster.scheduler_address) == run_trials(
            TRIAL, 3, 5
        )
        own = f"{Path(__file__).parents[1]}/own_estimators.py:random_taps"
        given = {"snr_db": 5, "blocks": 4, "errors": 9, "trials": 40, "bounds": False}
        here, there = (
            compare([own], scheduler=place, **given).curve("Bit errors", own)
            for place in (None, cluster.scheduler_address)
        )
        assert here == there


def test_an_absent_scheduler_is_one_line(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("blindofdm.experiments.runner._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            run_trials(TRIAL, 1, scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def test_an_error_in_a_worker_reaches_the_caller():
    with pytest.raises(ValueError, match="negative"):
        run_trials(partial(random_symbols, Waveform(), -1), 4, jobs=2)


@pytest.mark.parametrize("bad", [{"trials": 0}, {"seed": -1}, {"jobs": 0}])
def test_bad_counts_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        run_trials(TRIAL, **{"trials": 1, **bad})


def test_the_interval_matches_the_standard_error():
    values = np.random.default_rng(0).normal(10, 2, 400)
    results = [{("p", "c", 1.0): value} for value in values]
    (point,) = summarise(results, [Panel("p", "x", "y")])
    assert point.value == pytest.approx(values.mean())
    assert point.high - point.low == pytest.approx(2 * 1.96 * 2 / 20, rel=0.2)
