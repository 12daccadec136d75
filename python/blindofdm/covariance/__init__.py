"""Second-order statistics of received blocks, in one batch or as a stream."""

from .accumulator import Covariance, CovarianceAccumulator, covariance_of
from .statistics import (
    BlockProducts,
    CarrierProducts,
    GuardProducts,
    LagProducts,
    PairProducts,
    RecentBlocks,
    Statistic,
)

__all__ = [
    "BlockProducts",
    "CarrierProducts",
    "Covariance",
    "CovarianceAccumulator",
    "GuardProducts",
    "LagProducts",
    "PairProducts",
    "RecentBlocks",
    "Statistic",
    "covariance_of",
]
