"""Estimates of a stream's channel, each of which starts from the last one."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from ..covariance import Covariance
from ..waveform import Waveform
from .method import ChannelEstimate, Method, Options

# The estimates between two fresh ones: at first, its growth, and the most. A fresh one costs up to
# sixty of the others. After one that is in doubt, the next comes sooner.
_WAITS, _WAITS_IN_DOUBT = (32, 8, 1024), (1, 2, 256)
# A fresh estimate is also made when the data or the doubt have grown by this factor since the last.
_GROWTH = 4
_MOST_FALL = 0.2  # of the confidence, for a method that is never very sure
_LEAST_DOUBT = 1e-5  # a smaller one is rounding


class Recursion:
    """Runs a method on one covariance after another.

    The method holds its choices, such as the order, and moves its subspace or its fit by a step.
    Now and then it starts from nothing again, and at once if its confidence falls.
    """

    def __init__(self, method: Method, waveform: Waveform) -> None:
        self._method, self._waveform = method, waveform
        self.reset()

    def reset(self) -> None:
        self._carried: dict[Hashable, Any] = {}
        self._waits, self._wait, self._until_fresh = _WAITS, 0, 0
        self._fresh_blocks = self._fresh_doubt = 0.0
        self._receivers = 0

    def _may_follow(self, covariance: Covariance) -> bool:
        return (
            bool(self._carried)
            and self._until_fresh > 0
            and covariance.effective_blocks < _GROWTH * self._fresh_blocks
            and covariance.receivers == self._receivers
        )

    def _plan(self, waits: tuple[int, int, int]) -> None:
        first, growth, most = waits
        if waits != self._waits or not self._wait:
            self._wait = first
        elif self._until_fresh == 0:
            self._wait = min(growth * self._wait, most)
        self._waits, self._until_fresh = waits, self._wait

    def estimate(self, covariance: Covariance, options: Options) -> ChannelEstimate:
        options = replace(options, carried=self._carried)
        if self._may_follow(covariance):
            self._until_fresh -= 1
            found = self._method.estimate(covariance, self._waveform, options)
            fewer = max(self._fresh_blocks / covariance.effective_blocks, 1)
            allowed = _GROWTH * fewer * self._fresh_doubt
            if 1 - found.confidence <= min(allowed, self._fresh_doubt + _MOST_FALL):
                return found
        self._carried.clear()
        self._fresh_blocks = 0.0  # so that nothing follows from a refusal
        found = self._method.estimate(covariance, self._waveform, options)
        self._fresh_blocks, self._receivers = covariance.effective_blocks, covariance.receivers
        self._fresh_doubt = max(1 - found.confidence, _LEAST_DOUBT)
        self._plan(_WAITS if found.reliable else _WAITS_IN_DOUBT)
        return found
