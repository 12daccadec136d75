"""Channel estimation: one file for each method, and `registry` to name them."""

from .ambiguity import align, resolve_ambiguity
from .estimator import ChannelEstimator, DoubtfulEstimateWarning, estimate_channel
from .method import ChannelEstimate
from .pilots import Pilots
from .registry import METHODS
from .transmitters import estimate_transmitters

__all__ = [
    "METHODS",
    "ChannelEstimate",
    "ChannelEstimator",
    "DoubtfulEstimateWarning",
    "Pilots",
    "align",
    "estimate_channel",
    "estimate_transmitters",
    "resolve_ambiguity",
]
