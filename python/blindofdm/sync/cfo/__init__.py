"""Carrier offset estimation, in carrier spacings: one file for each method."""

from .estimator import CfoEstimator, estimate_cfo, measure_cfo
from .method import CfoEstimate
from .registry import METHODS, register_cfo_method

__all__ = [
    "METHODS",
    "CfoEstimate",
    "CfoEstimator",
    "estimate_cfo",
    "measure_cfo",
    "register_cfo_method",
]
