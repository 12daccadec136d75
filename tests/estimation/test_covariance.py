import numpy as np
import pytest

from blindofdm import InputError, NoSignalError
from blindofdm.covariance import (
    BlockProducts,
    CarrierProducts,
    CovarianceAccumulator,
    GuardProducts,
    LagProducts,
    PairProducts,
    RecentBlocks,
    covariance_of,
)
from blindofdm.covariance.windows import diagonal_mean, window_covariance
from estimation_cases import HOLED, pieces, send

SAMPLES = send(HOLED, 30, receivers=2, snr_db=10).samples
ROWS = SAMPLES.T.reshape(30, -1)
KINDS = (BlockProducts, CarrierProducts, GuardProducts, PairProducts, RecentBlocks)


@pytest.mark.parametrize("statistic", [*(kind(HOLED) for kind in KINDS), LagProducts(HOLED, 9)])
@pytest.mark.parametrize("averaging", [(None, None), (0.9, None), (None, 7), (0.8, 5)])
def test_cutting_the_stream_changes_nothing(statistic, averaging):
    accumulator = CovarianceAccumulator(statistic, *averaging)
    for piece in pieces(SAMPLES):
        accumulator.update(piece)
    streamed, whole = accumulator.covariance(), covariance_of(SAMPLES, statistic, *averaging)
    np.testing.assert_allclose(streamed.values, whole.values, atol=1e-10)
    assert streamed.blocks == whole.blocks
    assert streamed.effective_blocks == pytest.approx(whole.effective_blocks)


def test_forgetting_follows_the_recursion_as_the_factor_changes():
    accumulator = CovarianceAccumulator(BlockProducts(HOLED), 0.9)
    accumulator.update(SAMPLES[:, :800])
    accumulator.forgetting = 0.5
    accumulator.update(SAMPLES[:, 800:])
    total = weight = 0
    for index, row in enumerate(ROWS):
        factor = 0.9 if index < 20 else 0.5
        total, weight = factor * total + np.outer(row, row.conj()), factor * weight + 1
    np.testing.assert_allclose(accumulator.covariance().values, total / weight, atol=1e-10)


def test_a_window_holds_only_the_latest_blocks():
    windowed = covariance_of(SAMPLES, BlockProducts(HOLED), memory=4).values
    np.testing.assert_allclose(windowed, ROWS[-4:].T @ ROWS[-4:].conj() / 4, atol=1e-10)


@pytest.mark.parametrize(("window", "start"), [(1, 0), (9, 3), (37, 3)])
def test_shared_products_equal_the_sum_over_windows(window, start):
    firsts = range(start, 41 - window)
    snapshots = np.concatenate([ROWS[:, 2 * first : 2 * (first + window)] for first in firsts])
    direct = snapshots.T @ snapshots.conj() / len(snapshots)
    lags = covariance_of(SAMPLES, LagProducts(HOLED, 37)).values
    np.testing.assert_allclose(window_covariance(lags, window, start), direct, atol=1e-10)
    whole = covariance_of(SAMPLES, BlockProducts(HOLED)).values[2 * start :, 2 * start :]
    np.testing.assert_allclose(
        diagonal_mean(whole, np.arange(len(whole)), len(firsts), 2), direct, atol=1e-10
    )


@pytest.mark.parametrize(
    ("samples", "error", "cause"),
    [
        (np.ones(79), InputError, "too few samples"),
        (np.full(400, np.nan), InputError, "NaN"),
        (np.zeros(400), NoSignalError, "all zero"),
    ],
)
def test_unusable_samples_are_refused(samples, error, cause):
    with pytest.raises(error, match=cause):
        covariance_of(samples, PairProducts(HOLED))


def test_a_stream_keeps_its_antennas():
    accumulator = CovarianceAccumulator(BlockProducts(HOLED))
    accumulator.update(SAMPLES)
    with pytest.raises(InputError, match="began with 2 antennas"):
        accumulator.update(SAMPLES[0])
