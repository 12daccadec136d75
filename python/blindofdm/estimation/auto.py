"""`auto`: run the methods that suit the waveform, the antennas and the data; keep the surest.

Reference: this package's own rule.

It tries the methods that compare antennas, then those that use the guard, and drops any of the
first that a reliable one of the second contradicts. Unless one of them is exact, a reliable
`covariance-ml` takes the place of them all, if it is quick. Of what is left, and `finite-alphabet`,

    h = the estimate of the highest confidence.

Shapes: blocks (B, J, N+P); taps (L+1, J, K), with the ambiguity of the method that won.
"""

from contextlib import suppress
from functools import cache

import numpy as np

from ..covariance import Covariance, RecentBlocks, covariance_of
from ..covariance.statistics import join_blocks
from ..errors import InputError
from ..waveform import Waveform
from . import covariance_ml, finite_alphabet
from .ambiguity import align
from .duration import announce, likelihood_is_quick
from .method import ChannelEstimate, Method, Options
from .papers import cp_block_matrix, cp_repetition, grouping, semi_blind, zp_scm, zp_subspace

# No other second-order method could do noticeably better than an estimate this sure.
_SURE = 0.999
_EXACT = 1 - 1e-5
# From this confidence on, the constellation beats any second-order estimate that is not exact.
_CHECKED = 0.95
# A snapshot longer than this takes seconds, so it is a last resort.
_QUICK_SNAPSHOT = 1024


def _guard_methods(waveform: Waveform, receivers: int) -> tuple[list[Method], int]:
    """Return the methods that work from the guard, and the length of their snapshots."""
    block = receivers * waveform.block_length
    if waveform.guard == "zp":
        return [zp_subspace.METHOD, zp_scm.METHOD], block
    return [cp_repetition.METHOD], block + receivers * waveform.fft_size


def _antenna_methods(waveform: Waveform, receivers: int, options: Options) -> list[Method]:
    """Return the methods that work from spare receivers, cheapest first."""
    if receivers <= waveform.transmitters:
        return []
    if waveform.guard == "zp":
        return [grouping.METHOD]
    if options.pilots is not None and waveform.precoder == "ofdm":
        return [semi_blind.METHOD]
    return [grouping.METHOD, cp_block_matrix.METHOD]


def _agree(one: ChannelEstimate, other: ChannelEstimate) -> bool:
    nearest = align(one.taps, other.taps)
    return bool(np.linalg.norm(nearest) > 0.9 * np.linalg.norm(other.taps))


def estimate(recent: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    samples = join_blocks(recent.values)
    refusals = []

    def run(methods: list[Method]) -> list[ChannelEstimate]:
        results = []
        for method in methods:
            try:
                announce(method, waveform, recent.receivers, options)
                covariance = covariance_of(samples, method.statistic(waveform, options))
                results.append(method.estimate(covariance, waveform, options))
            except InputError as refusal:
                refusals.append(refusal)
            if results and results[-1].confidence > _SURE:
                break
        return results

    @cache
    def from_symbols() -> ChannelEstimate | None:
        # This one's confidence is its check that the symbols do lie on the constellation.
        with suppress(InputError):
            return finite_alphabet.estimate(recent, waveform, options)
        return None

    guard_methods, snapshot = _guard_methods(waveform, recent.receivers)
    found = run(_antenna_methods(waveform, recent.receivers, options))
    if snapshot <= _QUICK_SNAPSHOT or not any(
        one and one.reliable for one in (*found, from_symbols())
    ):
        from_guard = run(guard_methods)
        # Only the guard shows a delay or a filter that all antennas have in common.
        judges = [one for one in from_guard if one.reliable]
        found = from_guard + [one for one in found if all(_agree(one, judge) for judge in judges)]
    if likelihood_is_quick(waveform, recent.receivers) and not (
        any(one.confidence >= _EXACT for one in found)
        or ((rival := from_symbols()) and rival.confidence >= _CHECKED)
    ):
        # Its confidence is an expected error, which the others' cannot be set against.
        likeliest = run([covariance_ml.METHOD])
        found = [one for one in likeliest if one.reliable] or found + likeliest
    best = max(found, key=lambda one: one.confidence, default=None)
    if best is None or best.confidence < _EXACT:
        rival = from_symbols()
        if rival and (best is None or rival.confidence >= min(best.confidence, _CHECKED)):
            best = rival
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
