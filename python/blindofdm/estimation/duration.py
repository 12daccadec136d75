"""How long an estimate will take, from the sizes of its matrices.

The constants are seconds on one core with OpenBLAS, fitted at 128 to 512 bins. Only the methods
whose work grows with the cube of the block or the guard are counted.
"""

import math

from ..covariance.statistics import MAX_SNAPSHOT
from ..slow import warn_if_slow
from ..waveform import Waveform
from .method import Method, Options

_EIGENVECTORS = 1.5e-9  # times the cube of the side
_EIGENVALUES = 0.5e-9
_ORDER_SCORE = 0.45e-9  # times side · rank · (side + rank)
_DESCENT = 4e-7  # times the cube of the number of taps
_LIKELIHOOD = 8e-9  # times the cube of the block, and the square of the links that the search has
_QUICK_SECONDS = 3.0


def _likelihood_seconds(waveform: Waveform, receivers: int) -> float:
    return _LIKELIHOOD * (receivers * (waveform.transmitters + 1)) ** 2 * waveform.block_length**3


def likelihood_is_quick(waveform: Waveform, receivers: int, seconds: float | None = None) -> bool:
    """Tell whether `covariance-ml` is cheap enough to run where nobody has asked for it."""
    return _likelihood_seconds(waveform, receivers) < (seconds or _QUICK_SECONDS)


def expected_seconds(method: Method, waveform: Waveform, receivers: int, options: Options) -> float:
    """Return a rough time, or 0 for a method that is quick or will refuse this setting."""
    spare = method.spare_receivers
    if spare is not None and receivers < waveform.transmitters + spare:
        return 0
    longest = waveform.guard_length if options.order is None else options.order
    # The search tries 17 orders, and about 14 more each time that it narrows eightfold.
    searched = longest + 1 if longest <= 16 else 17 + 14 * math.log(longest / 16, 8)
    orders = searched if options.order is None else 0
    length, inputs = waveform.block_length, len(waveform.used_carriers)
    if method.name == "covariance-ml":
        if receivers * (length + waveform.fft_size * (waveform.guard == "cp")) > MAX_SNAPSHOT:
            return 0
        return _likelihood_seconds(waveform, receivers)
    if method.name == "cp-repetition":
        length, inputs = length + waveform.fft_size, 2 * inputs
    elif method.name in ("cp-block-matrix", "semi-blind"):
        length = getattr(method.statistic(waveform, options), "lags", length)
        inputs = min(length + longest, inputs)
    elif method.name not in ("zp-scm", "zp-subspace"):
        return 0
    side, rank = receivers * length, waveform.transmitters * inputs
    if side > MAX_SNAPSHOT:
        return 0
    if method.name == "zp-scm":
        # Most of the orders that are tried are far shorter than the longest.
        taps = receivers * waveform.transmitters * longest
        return _EIGENVALUES * side**3 + (1 + orders / 10) * _DESCENT * taps**3
    decompositions = 1 if method.any_order else 1 + orders
    scores = orders * _ORDER_SCORE * side * rank * (side + rank)
    return decompositions * _EIGENVECTORS * side**3 + scores


def announce(method: Method, waveform: Waveform, receivers: int, options: Options) -> None:
    """Warn if this estimate will be slow, and say what is faster."""
    spare = receivers - waveform.transmitters
    faster = ["finite-alphabet"] * (spare >= 0) + ["grouping"] * (spare > 0)
    remedies = [f"the method {' or '.join(faster)} takes seconds"] * bool(faster)
    remedies += ["giving the order spares most of the time"] * (options.order is None)
    seconds = expected_seconds(method, waveform, receivers, options)
    warn_if_slow(method.name, seconds, ", and ".join(remedies) or "a lower order is faster")
