"""Averaging a statistic over blocks: all of them, with a forgetting factor, or in a window."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_antennas
from ..compiled import compiled
from ..errors import InputError, NoSignalError, TooFewBlocksError
from ..waveform.description import whole_number
from ..waveform.framing import uniform_blocks
from .statistics import RecentBlocks, Statistic

# How many blocks a stream keeps for `RecentBlocks` when nothing else bounds them.
DEFAULT_RECENT_BLOCKS = 1024
_SAMPLES_AT_ONCE = 1 << 20
_LEAST_UNIT, _LEAST_SINGLE_WEIGHT = 1e-36, 1e-9
_NEGLIGIBLE_WEIGHT = 1e-4  # of the newest block; all older blocks together weigh this share


@dataclass(frozen=True, eq=False)
class Covariance:
    """The weighted mean of a statistic, as one plain array and three numbers.

    `blocks` went into it, and their weights make them worth `effective_blocks` of equal weight.
    """

    values: Array
    receivers: int
    blocks: int
    effective_blocks: float

    @property
    def looks(self) -> float:
        """The independent blocks of all antennas together."""
        return self.effective_blocks * self.receivers


def check_forgetting(factor: float | None, name: str = "forgetting") -> float | None:
    """Return a forgetting factor, or refuse it."""
    if factor is not None and not (isinstance(factor, Real) and 0 < float(factor) <= 1):
        raise InputError(f"{name} must be above 0 and at most 1, not {factor!r}")
    return factor


@compiled
def _fade_and_add(total: Array, decay: float, terms: Array, scale: float) -> None:
    for index in range(len(total)):
        total[index] = decay * total[index] + scale * terms[index]


class CovarianceAccumulator:
    """Average `statistic` over a stream whose first sample starts a block.

    With `forgetting` (α), `R ← αR + (1−α)·(this block's products)`; it may be changed between
    calls. With `memory`, only that many of the latest blocks count. The result does not depend on
    how the stream is cut into calls. With `single`, the products are made in single precision,
    which is twice as fast and like noise 50 dB below the signal.

    With a `guard_pattern`, each prefix is cut to the shortest. The boundary before one that was cut
    is not that of two blocks of one length, so products across it are left out.
    """

    def __init__(
        self,
        statistic: Statistic,
        forgetting: float | None = None,
        memory: int | None = None,
        *,
        single: bool = False,
        guard_pattern: Sequence[int] = (),
    ) -> None:
        self.statistic, self._single = statistic, single
        uniform = statistic.waveform
        self._sent = uniform.replace(guard_pattern=guard_pattern) if guard_pattern else uniform
        self.forgetting = forgetting
        if memory is not None:
            memory = whole_number("memory", memory, statistic.span, sys.maxsize)
        self.memory = memory
        self.reset()

    @property
    def forgetting(self) -> float | None:
        """The factor on a term's weight for each later block. It may be set at any time."""
        return self._forgetting

    @forgetting.setter
    def forgetting(self, factor: float | None) -> None:
        self._forgetting = check_forgetting(factor)

    @property
    def horizon(self) -> int:
        """The number of latest blocks that stands in for the weights, where blocks are kept."""
        factor = self.forgetting or 1
        if factor == 1:
            return self.memory or DEFAULT_RECENT_BLOCKS
        return min(round((1 + factor) / (1 - factor)), self.memory or sys.maxsize)

    @property
    def depth(self) -> int:
        """The number of latest blocks beyond which the older ones no longer matter."""
        factor = self.forgetting or 1
        if isinstance(self.statistic, RecentBlocks):
            return self.horizon
        reach = math.log(_NEGLIGIBLE_WEIGHT) / math.log(factor) if factor < 1 else sys.maxsize
        return min(math.ceil(reach) + self.statistic.span, self.memory or sys.maxsize)

    def reset(self) -> None:
        """Forget everything. The next sample starts a block."""
        self.blocks_seen = 0
        self._partial: Array | None = None
        self._kept: Array | None = None
        self._total: Array | float = 0.0
        self._weight = self._squared_weight = 0.0

    def update(self, samples: ArrayLike) -> Array:
        """Take more samples, and return the (blocks, receivers, N+P) blocks that they complete."""
        blocks = self._complete_blocks(as_antennas(samples))
        self.blocks_seen += len(blocks)
        if len(blocks) == 0:
            return blocks
        joined = (
            blocks
            if self._kept is None or not len(self._kept)
            else np.concatenate((self._kept, blocks))
        )
        if isinstance(self.statistic, RecentBlocks):
            keep = self.horizon
        elif self.memory:
            # Summing a window on demand is exact, where subtracting old terms would drift.
            keep = self.memory
        else:
            keep = self.statistic.span - 1
            self._add(joined)
        narrow = self._single and not isinstance(self.statistic, RecentBlocks)
        self._kept = joined[max(len(joined) - keep, 0) :].astype(
            np.complex64 if narrow else complex
        )
        return blocks

    def covariance(self) -> Covariance:
        """Return the average so far."""
        span, kept = self.statistic.span, self._kept
        if kept is None or self.blocks_seen < span:
            least = span * self.statistic.waveform.block_length
            raise TooFewBlocksError(
                f"too few samples: {self.blocks_seen} whole blocks, and the least is {span} "
                f"({least} samples)"
            )
        if isinstance(self.statistic, RecentBlocks):
            result = Covariance(kept, kept.shape[1], len(kept), len(kept))
        else:
            if self.memory:
                self._total, self._weight, self._squared_weight = 0.0, 0.0, 0.0
                self._add(kept)
            if not self._weight:
                raise TooFewBlocksError("too few samples: no two blocks of one length follow")
            result = Covariance(
                np.asarray(self._total * (1 / self._weight)),
                kept.shape[1],
                len(kept) if self.memory else self.blocks_seen,
                self._weight**2 / self._squared_weight + span - 1,
            )
        if not (result.values.flat[0] or result.values.any()):
            raise NoSignalError("the samples are all zero")
        return result

    def _complete_blocks(self, samples: Array) -> Array:
        if not np.isfinite(samples).all():
            raise InputError("the samples hold NaN or infinity")
        if self._partial is not None:
            if len(samples) != len(self._partial):
                raise InputError(
                    f"the stream began with {len(self._partial)} antennas, not {len(samples)}"
                )
            if self._partial.size:
                samples = np.concatenate((self._partial, samples), axis=1)
        blocks, used = uniform_blocks(samples, self._sent, self.blocks_seen)
        self._partial = samples[:, used:].copy()
        return blocks

    def _sum(self, blocks: Array, weights: Array, decay: float) -> Array:
        """Return the total so far times `decay`, plus the terms of these blocks."""
        unit = 1.0
        if self._single:
            # Squares would leave the range of single precision, and subnormal ones are slow.
            unit = float(max(np.abs(blocks.real).max(), np.abs(blocks.imag).max(), _LEAST_UNIT))
            blocks = (blocks * (1 / unit)).astype(np.complex64, copy=False)
            weights = np.where(weights > _LEAST_SINGLE_WEIGHT, weights, 0).astype(np.float32)
        else:
            blocks = blocks.astype(np.complex128, copy=False)
        terms = self.statistic.total(blocks, weights)
        total = (
            self._total if isinstance(self._total, np.ndarray) else np.zeros(terms.shape, complex)
        )
        _fade_and_add(total.reshape(-1), float(decay), terms.reshape(-1), unit**2)
        return total

    def _add(self, blocks: Array) -> None:
        factor, overlap = self.forgetting or 1.0, self.statistic.span - 1
        step = max(_SAMPLES_AT_ONCE // blocks[0].size, 64)
        for first in range(0, len(blocks) - overlap, step):
            part = blocks[first : first + step + overlap]
            weights = float(factor) ** np.arange(len(part) - overlap)[::-1]
            decay = factor ** len(weights)
            if overlap and (pattern := self._sent.guard_pattern):
                later = self.blocks_seen - len(blocks) + first + overlap + np.arange(len(weights))
                weights *= np.take(pattern, later, mode="wrap") == min(pattern)
            self._total = self._sum(part, weights, decay)
            self._weight = decay * self._weight + weights.sum()
            self._squared_weight = decay**2 * self._squared_weight + float(weights @ weights)


def batch_memory(statistic: Statistic, memory: int | None) -> int | None:
    """Return the `memory` for a batch, which unlike a stream can afford to keep every block."""
    return sys.maxsize if memory is None and isinstance(statistic, RecentBlocks) else memory


def covariance_of(
    samples: ArrayLike,
    statistic: Statistic,
    forgetting: float | None = None,
    memory: int | None = None,
) -> Covariance:
    """Average `statistic` over samples whose first one starts a block."""
    accumulator = CovarianceAccumulator(statistic, forgetting, batch_memory(statistic, memory))
    accumulator.update(samples)
    return accumulator.covariance()
