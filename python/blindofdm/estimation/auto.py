"""`auto`: run the methods that suit the waveform, the antennas and the data; keep the surest."""

from contextlib import suppress

from ..covariance import Covariance, RecentBlocks, covariance_of
from ..covariance.statistics import join_blocks
from ..errors import InputError
from ..waveform import Waveform
from . import (
    cp_block_matrix,
    cp_repetition,
    finite_alphabet,
    grouping,
    semi_blind,
    zp_scm,
    zp_subspace,
)
from .method import ChannelEstimate, Method, Options

# No other second-order method could do noticeably better than an estimate this sure.
_SURE = 0.999
_EXACT = 1 - 1e-5
# From this confidence on, the constellation beats any second-order estimate that is not exact.
_CHECKED = 0.95
# A snapshot longer than this takes seconds, so it is a last resort.
_QUICK_SNAPSHOT = 1024


def _candidates(waveform: Waveform, receivers: int, options: Options) -> list[tuple[Method, int]]:
    """Return the second-order methods to try, cheapest first, with their snapshots' lengths."""
    block = receivers * waveform.block_length
    spare = receivers > waveform.transmitters
    methods = [(grouping.METHOD, receivers)] if spare else []
    if waveform.guard == "zp":
        return [*methods, (zp_subspace.METHOD, block), (zp_scm.METHOD, block)]
    if spare:
        window = receivers * cp_block_matrix.statistic(waveform, options).lags
        if options.pilots is not None and waveform.precoder == "ofdm":
            methods = [(semi_blind.METHOD, window)]
        else:
            methods.append((cp_block_matrix.METHOD, window))
    return [*methods, (cp_repetition.METHOD, block + receivers * waveform.fft_size)]


def estimate(recent: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    samples = join_blocks(recent.values)
    found: list[ChannelEstimate] = []
    refusals = []
    for method, snapshot in _candidates(waveform, recent.receivers, options):
        if snapshot > _QUICK_SNAPSHOT and any(one.reliable for one in found):
            continue
        try:
            covariance = covariance_of(samples, method.statistic(waveform, options))
            found.append(method.estimate(covariance, waveform, options))
        except InputError as refusal:
            refusals.append(refusal)
            continue
        if found[-1].confidence > _SURE:
            break
    best = max(found, key=lambda one: one.confidence, default=None)
    if best is None or best.confidence < _EXACT:
        # This one's confidence is its check that the symbols do lie on the constellation.
        with suppress(InputError):
            from_symbols = finite_alphabet.estimate(recent, waveform, options)
            if best is None or from_symbols.confidence > min(best.confidence, _CHECKED):
                best = from_symbols
    if best is None:
        raise InputError(f"no method suits this setting; {refusals[-1]}")
    return best


METHOD = Method(
    "auto",
    "the surest of the methods that suit the waveform, the antennas and the amount of data",
    lambda waveform, options: RecentBlocks(waveform),
    estimate,
    options=("repetition", "window", "group", "weight"),
)
