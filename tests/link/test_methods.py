"""Every estimator in the link, refined or not."""

import numpy as np
import pytest

import blindofdm as bo
from blindofdm.acquisition import acquire
from blindofdm.estimation import METHODS
from blindofdm.simulation import Faults
from link_trials import Transfer

SUITED = {
    "covariance-ml": ("default", 1),
    "cp-repetition": ("default", 1),
    "zp-subspace": ("zp", 1),
    "zp-scm": ("zp", 1),
    "cp-block-matrix": ("default", 2),
    "grouping": ("default", 2),
    "semi-blind": ("default", 2),
}
CLEAN = {"channel": "rayleigh-4", "snr_db": 30}


def transfer(preset="default", seed=0, size=4000, **settings):
    return Transfer.through(seed, bo.Link(bo.Waveform.preset(preset)), size, **settings)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", SUITED)
def test_each_method_carries_a_file_with_nothing_from_the_constellation(method, seed, monkeypatch):
    monkeypatch.delattr(acquire, "fit_channel")
    monkeypatch.delattr(acquire, "quick_fit")
    preset, receivers = SUITED[method]
    sent = transfer(preset, seed, receivers=receivers, **CLEAN)
    assert sent.lost(method=method, refine=False) == []
    assert (sent.receiver.status.method, sent.receiver.status.refined) == (method, False)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", SUITED)
def test_each_method_refined_carries_a_file_over_fractional_delays(method, seed):
    preset, receivers = SUITED[method]
    sent = transfer(preset, seed, receivers=receivers, channel="rayleigh", snr_db=20)
    assert sent.lost(method=method) == []
    assert sent.receiver.locks_by_method == {method: 1} and sent.receiver.status.refined


@pytest.mark.parametrize(
    ("preset", "receivers", "method"),
    [
        ("default", 1, "auto"),
        ("default", 1, "finite-alphabet"),
        ("sc", 1, "cp-repetition"),
        ("mimo-cp", 3, "cp-block-matrix"),
        ("mimo-cp", 3, "semi-blind"),
        ("mimo-zp", 3, "zp-subspace"),
    ],
)
def test_other_links_need_no_refinement_either(preset, receivers, method):
    assert transfer(preset, receivers=receivers, **CLEAN).lost(method=method, refine=False) == []


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("cfo_method", ["prefix", "null-carriers", "esprit", "covariance"])
def test_each_offset_method_serves(cfo_method, refine):
    sent = transfer(cfo=-3.4, **CLEAN)
    assert sent.lost(cfo_method=cfo_method, refine=refine) == []
    assert sent.receiver.status.cfo_method == cfo_method
    assert sent.receiver.status.cfo == pytest.approx(-3.4, abs=0.003)


def test_the_options_reach_their_methods():
    sent = transfer(**CLEAN)
    assert sent.lost(method="cp-repetition", refine=False, method_options={"repetition": 3}) == []
    # Three taps cannot hold a channel that starts in the middle of the guard.
    assert len(sent.lost(method="cp-repetition", refine=False, method_options={"order": 2})) == 8
    with pytest.raises(bo.InputError, match="window must be from 52 to 63"):
        bo.Receiver(cfo_method="esprit", cfo_options={"window": 20})
    with pytest.raises(ZeroDivisionError):
        sent.lost(on_status=lambda status: 1 / 0)
    with pytest.raises(bo.InputError, match="earlier error"):
        sent.receiver.push(np.zeros(10))


def test_a_running_covariance_follows_fading_only_if_it_forgets():
    sent = transfer(seed=1, size=12_000, receivers=2, doppler=5, **CLEAN)
    assert sent.lost(method="grouping", refine=False, covariance_forgetting=0.95) == []
    assert sent.receiver.acquisitions == 1
    lost = sent.lost(method="grouping", refine=False, covariance_forgetting=1, interval=10**6)
    assert lost or sent.receiver.acquisitions > 1


@pytest.mark.parametrize(("options", "interval"), [({"interval": 200}, 200), ({}, 100)])
def test_the_estimate_is_renewed_at_the_interval_and_held_in_between(register, options, interval):
    calls, statuses = [], []

    def counted(samples, waveform):
        calls.append(samples.shape)
        return bo.estimate_channel(samples, waveform, "cp-repetition", 16).taps

    register("counted", counted)
    sent = transfer(size=10_000, delay=0, **CLEAN)
    assert sent.lost(method="counted", refine=False, on_status=statuses.append, **options) == []
    assert len(calls) == pytest.approx(20 * sent.link.frame_blocks / interval + 1, abs=1.5)
    gains = np.array([np.abs(status.response).ravel() for status in statuses])
    changes = np.abs(np.diff(gains, axis=0)).max(axis=1) > 1e-4 * gains.max()
    assert 0 < changes.sum() < len(calls)


def test_the_papers_system_follows_a_slow_clock_and_a_gap():
    faults = Faults(clock_ppm=10, drops=[(60_000, 777)])
    sent = transfer(size=10_000, faults=faults, **CLEAN)
    assert len(sent.lost(method="cp-repetition", refine=False)) <= 2


def test_the_papers_system_does_not_depend_on_the_cut():
    samples = transfer(receivers=2, **CLEAN).samples

    def received(pieces):
        symbols = []
        receiver = bo.Receiver(None, 2, method="grouping", refine=False, on_symbols=symbols.append)
        for piece in np.array_split(samples, pieces, axis=1):
            receiver.push(piece)
        receiver.finish()
        return np.concatenate(symbols)

    np.testing.assert_array_equal(received(1), received(611))


def test_a_good_signal_needs_only_the_cheapest_attempt(monkeypatch):
    monkeypatch.delattr(acquire, "fit_channel")
    for preset, receivers in ("default", 1), ("zp", 1), ("sc", 1), ("mimo-cp", 3):
        sent = transfer(preset, receivers=receivers, **CLEAN)
        assert sent.lost() == []
        assert sent.receiver.status.method == "finite-alphabet"


def test_the_tracker_equalises_by_mmse_unless_told_otherwise():
    """Zero forcing spreads a faded carrier's noise over all symbols of a single carrier."""
    sent = transfer("sc", channel=[1, 0.9], snr_db=15)

    def error(equaliser):
        symbols = []
        sent.lost(equaliser=equaliser, on_symbols=symbols.append)
        data = np.concatenate(symbols)[..., sent.link.waveform.data_positions]
        return np.mean(np.abs(data - sent.link.waveform.constellation.nearest(data)) ** 2)

    assert error("mmse") < 0.8 * error("zf")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "nonsense"}, "must be one of auto, "),
        ({"method": "zp-scm"}, "needs zero padding"),
        ({"method": "grouping"}, "more receivers than transmitters"),
        ({"method": "cp-repetition", "method_options": {"group": 2}}, "it takes order, repetition"),
        ({"method_options": {"repetition": 3}}, "choose the method"),
        ({"method_options": "repetition=3"}, "must be a dictionary"),
        ({"cfo_method": "nonsense"}, "must be one of auto, prefix"),
        ({"cfo_options": {"width": 3}}, "take the option window"),
        ({"covariance_forgetting": 0}, "covariance's forgetting factor"),
        ({"interval": 0}, "interval must be from 1 "),
    ],
    ids=str,
)
def test_a_bad_choice_is_refused_at_once(settings, cause):
    with pytest.raises(bo.InputError, match=cause):
        bo.Receiver(**settings)


def test_the_papers_methods_are_all_tested_here():
    assert set(METHODS) - set(SUITED) == {"auto", "finite-alphabet", "pilot-ls"}
