"""An estimate that starts from the last one is as good as one from nothing, and recovers."""

import numpy as np
import pytest

from blindofdm import ChannelEstimator
from blindofdm.covariance import (
    BlockProducts,
    CovarianceAccumulator,
    PairProducts,
    covariance_of,
    eigen,
)
from blindofdm.estimation import covariance_ml
from blindofdm.estimation.papers.zp_matching import Match, Matching, Tables
from blindofdm.simulation.static import complex_normal
from estimation_cases import HOLED, error_db, send

CASES = [
    ("covariance-ml", "cp", 1),
    ("covariance-ml", "zp", 2),
    ("cp-repetition", "cp", 1),
    ("cp-repetition", "cp", 3),
    ("zp-subspace", "zp", 1),
    ("zp-scm", "zp", 1),
    ("cp-block-matrix", "cp", 2),
    ("grouping", "cp", 2),
]


def estimates(method, waveform, channels, snr_db=25):
    """Yield the recursive estimate and the one from nothing, after 100 blocks of each channel."""
    running, fresh = (ChannelEstimator(waveform, method, forgetting=0.98) for _ in range(2))
    for seed, taps in enumerate(channels):
        running.update(send(waveform, 100, taps=taps, snr_db=snr_db, seed=seed).samples)
        fresh.reset()
        yield running.estimate(), fresh.estimate(running.accumulator.covariance())


@pytest.mark.parametrize(("method", "guard", "receivers"), CASES)
def test_on_a_moving_channel_it_loses_under_a_decibel(method, guard, receivers):
    first, second = complex_normal(np.random.default_rng(0), (2, 4, receivers, 1))
    channels = [first * np.cos(angle) + second * np.sin(angle) for angle in 0.02 * np.arange(14)]
    pairs = estimates(method, HOLED.replace(guard=guard), channels)
    errors = [[error_db(one.taps, taps) for one in pair] for pair, taps in zip(pairs, channels)]
    recursive, fresh = np.mean(errors, axis=0)
    assert recursive < min(fresh + 1, -20)
    # Grouping holds only its choices, and so gives the very same estimate.
    assert any(one != other for one, other in errors) or method == "grouping"


@pytest.mark.parametrize(("method", "guard", "receivers"), CASES)
def test_it_finds_a_new_and_longer_channel(method, guard, receivers):
    rng = np.random.default_rng(1)
    old, new = (complex_normal(rng, (count, receivers, 1)) for count in (2, 6))
    found = list(estimates(method, HOLED.replace(guard=guard), [old] * 3 + [new] * 6))[-1]
    assert error_db(found[0].taps, new) < min(error_db(found[1].taps, new) + 3, -15)


def test_a_steady_channel_is_searched_once_even_if_the_cut_moves(monkeypatch):
    searches, search = [], covariance_ml.search
    monkeypatch.setattr(
        covariance_ml, "search", lambda *given: searches.append(0) or search(*given)
    )
    estimator = ChannelEstimator(HOLED, "covariance-ml", order=8, memory=100)
    for seed, delay in enumerate([2, 2, 2, 4, 4, 3]):
        taps = np.pad([0.5, 1, 0.3j, -0.6], (delay, 0))[:, None, None]
        estimator.update(send(HOLED, 100, taps=taps, snr_db=20, seed=seed).samples)
        assert error_db(estimator.estimate().taps, taps) < -25
    assert len(searches) == 1


def test_with_no_forgetting_earlier_estimates_change_nothing():
    samples = send(HOLED, 200, snr_db=10).samples
    asked, left = (ChannelEstimator(HOLED, "cp-repetition") for _ in range(2))
    for half in np.split(samples, 2, axis=1):
        asked.update(half)
        left.update(half)
        found = asked.estimate()
    np.testing.assert_array_equal(found.taps, left.estimate().taps)


@pytest.mark.parametrize("lowest", [True, False])
def test_tracked_eigenvectors_follow_a_matrix(lowest):
    rng, powers = np.random.default_rng(2), np.r_[np.full(6, 0.01), np.linspace(1, 3, 14)]
    part, start = np.s_[:6] if lowest else np.s_[6:], complex_normal(rng, (20, 20))
    tracked = eigen.TrackedEigenvectors(np.linalg.qr(start)[0][:, part], lowest)
    vectors = np.linalg.qr(start + 0.3 * complex_normal(rng, (20, 20)))[0]
    total, span = tracked.follow(1e30 * (vectors * powers) @ vectors.conj().T)
    assert total == pytest.approx(1e30 * powers[part].sum(), rel=1e-3)
    wanted = vectors[:, part] @ vectors[:, part].conj().T
    np.testing.assert_allclose(span @ span.conj().T, wanted, atol=1e-3)


@pytest.mark.parametrize("noise", [0.1, None])
def test_the_matching_curvature_is_that_of_its_misfit(noise):
    waveform = HOLED.replace(guard="zp", transmitters=2)
    sent = send(waveform, 8000, receivers=3, snr_db=9.5)
    covariance = covariance_of(sent.samples, BlockProducts(waveform))
    matching = Matching(covariance, waveform, Tables(waveform, 3, 3))
    fit = Match(matching, sent.taps.reshape(-1, 2) / np.sqrt(matching.power), noise)
    step = np.linalg.solve(fit.curvature(), fit.gradient)
    left = fit.moved(-step).gradient
    assert np.linalg.norm(left) < 0.05 * np.linalg.norm(fit.gradient)


@pytest.mark.parametrize("method", ["covariance-ml", "cp-block-matrix", "grouping"])
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_single_precision_gives_the_same_average_at_any_scale(method, scale):
    samples = (scale * send(HOLED, 150, 2, snr_db=20).samples).astype(np.complex64)
    statistic = ChannelEstimator(HOLED, method).accumulator.statistic
    single = CovarianceAccumulator(statistic, 0.7, single=True)
    single.update(samples)
    exact = covariance_of(samples, statistic, 0.7).values
    np.testing.assert_allclose(single.covariance().values, exact, atol=1e-4 * np.abs(exact).max())


def test_a_noiseless_covariance_in_single_precision_stays_positive():
    single = CovarianceAccumulator(PairProducts(HOLED), single=True)
    single.update(send(HOLED, 200).samples)
    assert np.linalg.eigvalsh(single.covariance().values)[0] > 0
