"""Find where a signal begins and ends in a recording."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import NoSignalError
from ..waveform import Waveform
from .timing import Timing, detection_score, find_timing

# Blocks in a search window: the usual size first, then one for short bursts and one for weak ones.
_WINDOWS = (64, 16, 1024)
_BRIDGED = 3  # silent blocks in a row that end a burst


def _clearest_window(samples: Array, waveform: Waveform) -> tuple[int, int, Timing]:
    length = samples.shape[1]
    for blocks in _WINDOWS:
        width = min(blocks * waveform.block_length, length)
        firsts = [*range(0, length - width, width // 2), length - width]
        first = max(firsts, key=lambda at: detection_score(samples[:, at : at + width], waveform))
        timing = find_timing(samples[:, first : first + width], waveform)
        if timing.found:
            return first, first + width, timing
    guard = "prefix" if waveform.guard == "cp" else "padding"
    raise NoSignalError(
        f"no signal found with {waveform.fft_size} bins and a {guard} of {waveform.guard_length}"
    )


def find_burst(samples: Array, waveform: Waveform) -> tuple[int, int]:
    """Return the first and past-the-last sample of the clearest unbroken stretch of signal."""
    period, guard = waveform.block_length, waveform.guard_length
    first, stop, timing = _clearest_window(samples, waveform)
    origin = (first + timing.first_block + guard // 4) % period - guard // 4
    count = (samples.shape[1] - origin + guard // 2) // period
    padded = np.pad(samples, ((0, 0), (guard, guard)))
    blocks = padded[:, guard + origin :][:, : count * period].reshape(-1, count, period)
    # The middle of a block is free of its neighbours, even if the timing is a little off.
    skipped = guard if waveform.guard == "cp" else 0
    power = blocks[..., skipped : waveform.fft_size + skipped // 2].var(axis=-1).mean(axis=0)
    inside = slice(first // period, stop // period)
    noise, level = timing.noise_variance, np.quantile(power[inside], 0.9)
    active = power > min(1.5 * noise + 0.03 * level, (noise + level) / 2)
    if level < 4 * noise:  # a single block is then too short to tell
        active = ndimage.median_filter(active, 5, mode="mirror")
    active = ndimage.binary_closing(np.pad(active, _BRIDGED), np.ones(_BRIDGED))[_BRIDGED:-_BRIDGED]
    labels, _ = ndimage.label(active)
    votes = np.bincount(labels[inside], weights=power[inside] * active[inside])
    members = np.flatnonzero(labels == votes.argmax())
    # The margins are under half a block, so the burst's own timing keeps exactly these blocks.
    begin, end = origin + members[0] * period, origin + (members[-1] + 1) * period
    return max(int(begin) - guard // 2, 0), min(int(end) + guard // 2, samples.shape[1])
