"""Channel estimation: one file for each method, and `registry` to name them."""

from .estimator import ChannelEstimator, estimate_channel
from .method import ChannelEstimate
from .pilots import Pilots
from .registry import METHODS

__all__ = ["METHODS", "ChannelEstimate", "ChannelEstimator", "Pilots", "estimate_channel"]
