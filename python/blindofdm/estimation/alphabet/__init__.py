"""`finite-alphabet`: the channel that puts the equalised symbols on the constellation."""

from .quick import quick_fit
from .refine import Fit
from .search import fit_channel

__all__ = ["Fit", "fit_channel", "quick_fit"]
