"""Channel estimation: the methods, the parts that they share, and `registry` to name them."""

from .ambiguity import align, resolve_ambiguity
from .estimator import ChannelEstimator, DoubtfulEstimateWarning, estimate_channel
from .likelihood.bound import cfo_bound, channel_bound
from .method import ChannelEstimate
from .oversampling import split_phases
from .pilots import Pilots
from .registry import METHODS, register_method
from .transmitters import estimate_transmitters

__all__ = [
    "METHODS",
    "ChannelEstimate",
    "ChannelEstimator",
    "DoubtfulEstimateWarning",
    "Pilots",
    "align",
    "cfo_bound",
    "channel_bound",
    "estimate_channel",
    "estimate_transmitters",
    "register_method",
    "resolve_ambiguity",
    "split_phases",
]
