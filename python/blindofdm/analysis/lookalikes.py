"""Checks that tell OFDM from other signals whose correlation or power comes in pulses."""

import math

import numpy as np

from ..arrays import Array
from ..dsp.statistics import circular_mean, correlate, lag_product, power_of, rows_at, squared
from .periodicity import MIN_BLOCKS
from .pulses import PulseTrain
from .views import View


def longest_run(view: View, train: PulseTrain, skip: int = 0) -> Array:
    """Return the (antennas, blocks, samples) of the longest run, less each block's first `skip`."""
    starts, size = max((run.starts for run in train.runs), key=len), round(train.period)
    starts = starts[starts + size <= view.samples.shape[1]]
    return rows_at(view.samples, starts + skip, size - skip)


def blocks_differ(blocks: Array, bandwidth: float) -> bool:
    """Data makes each block unlike the last few. A spreading code only changes its phase."""
    unit = blocks / (np.sqrt(squared(blocks).mean(axis=2, keepdims=True)) + 1e-20)
    chance = 1 / (blocks.shape[2] * bandwidth)
    return all(
        squared((unit[:, step:] * unit[:, :-step].conj()).mean(axis=2)).mean() < 0.12 + 1.5 * chance
        for step in range(1, min(MIN_BLOCKS, blocks.shape[1] - 1))
    )


def power_is_even(blocks: Array, bandwidth: float, guard: int) -> bool:
    """A prefix is as strong as its body. The power of a single carrier beats with its symbols."""
    width = min(math.ceil(1 / bandwidth), blocks.shape[2])
    profile = circular_mean(power_of(blocks).mean(axis=0), width)
    quiet = profile < np.median(profile) / 2
    if quiet.sum() < guard and np.sum(quiet != np.roll(quiet, 1)) == 2:  # zeros beside the prefix
        profile = profile[~quiet]
    return bool(profile.var() < (0.06 + 4 / blocks.shape[1]) * profile.mean() ** 2)


def every_block_has_a_prefix(products: Array, power: Array, train: PulseTrain, width: int) -> bool:
    """A training sequence that is sent twice correlates too, but only once in a frame."""
    starts = np.concatenate([run.starts for run in train.runs])
    phases = np.concatenate([np.full(len(run.starts), np.angle(run.value)) for run in train.runs])
    shares = rows_at(products, starts, width).mean(axis=1) * np.exp(-1j * phases)
    effective_blocks = shares.real.sum() ** 2 / (np.sum(shares.real**2) + 1e-30)
    if effective_blocks < 1 + 2 * len(train.runs):
        return False
    # Empty symbols have no prefix to show, so only the strong blocks are compared.
    levels = rows_at(power, starts, len(power) - len(products)).mean(axis=1)
    shares = shares[levels > 0.7 * np.quantile(levels, 0.85)]
    if len(shares) < MIN_BLOCKS:
        return True
    # Steps from block to block leave out fading, and their imaginary part is pure chance.
    steps = np.diff(shares)
    chance = np.mean(steps.imag**2) * (1 + 7 / math.sqrt(len(steps)))
    return bool(np.mean(steps.real**2) - chance < shares.real.mean() ** 2)


def has_other_period(view: View, lag: int, train: PulseTrain, width: int) -> bool:
    """Tell whether the lag product repeats more than its prefixes explain.

    Between prefixes it should be noise. That of a single carrier or a spreading code recurs with
    every symbol, whatever the data, and a part of that can look like a train of prefixes.
    """
    samples = view.levelled
    products = lag_product(samples, lag)[None]
    first = round(0.8 * train.period)
    lags = min(round(32 * train.period + 1000 / view.bandwidth), products.size // 2)
    if lags <= first:
        return False
    recurrence = np.abs(correlate(products, products, lags))
    starts = np.concatenate([run.starts for run in train.runs])
    guards = rows_at(products[0], starts, width)
    explained = width * squared(guards.mean(axis=1)).sum() / recurrence[0]
    # Where the signal itself repeats, as a loop or an echo does, so does its product.
    repetition = squared(correlate(samples, samples, lags))
    excess = recurrence[first:] / recurrence[0] - repetition[first:] / repetition[0]
    scatter = 1 / math.sqrt(np.count_nonzero(products) * view.bandwidth)
    return bool(excess.max() > 1.2 * explained + 0.06 + 5 * scatter)
