"""`finite-alphabet`: the channel that puts the equalised symbols on the constellation."""

from .refine import Fit
from .search import fit_channel
from .taps import finite_alphabet_taps, settle_shift

__all__ = ["Fit", "finite_alphabet_taps", "fit_channel", "settle_shift"]
