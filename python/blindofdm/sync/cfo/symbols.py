"""The offset from the symbols' m-th power, whose mean holds no data and turns m times as fast.

It spans all blocks coherently, so its error falls as blocks^(-3/2). Every function here returns
None unless the line stands clear of chance, as it does not for symbols of another kind.
"""

import numpy as np
from scipy import fft

from ...arrays import Array
from ...equalisation import equalise
from ...estimation import estimate_channel
from ...waveform import Waveform
from ...waveform.framing import block_spectra, shift_frequency
from .method import CfoEstimate

NAME = "symbols"
_OVERSAMPLING = 4
# Noise passes for a line about once in exp(12) searches.
_SURPRISE = 12.0


def _line(series: Array, reach: float) -> tuple[float, float, float] | None:
    """Find the line that the columns of `series` share, within `reach` cycles a row of zero.

    Return its frequency, the standard error of that, and its height.
    """
    rows, columns = series.shape
    # At unit energy, a column of noise has a height of one on average.
    series = series / (np.linalg.norm(series, axis=0) + np.finfo(float).tiny)
    grid = fft.fftfreq(fft.next_fast_len(_OVERSAMPLING * rows))
    heights = np.sum(np.abs(fft.fft(series, len(grid), axis=0)) ** 2, axis=1)
    allowed = np.abs(grid) <= reach + 1 / rows
    height, frequency = heights[allowed].max(), grid[allowed][heights[allowed].argmax()]
    surprise = _SURPRISE + np.log(allowed.sum())
    if height < columns + np.sqrt(2 * columns * surprise) + surprise:
        return None
    times = 2 * np.pi * (np.arange(rows) - (rows - 1) / 2)
    for _ in range(4):
        turned = series * np.exp(-1j * frequency * times)[:, None]
        level, slope, bend = turned.sum(axis=0), times @ turned, times**2 @ turned
        curvature = np.sum((bend * level.conj()).real - np.abs(slope) ** 2)
        if curvature <= 0:
            return None
        frequency += np.sum((slope * level.conj()).imag) / curvature
    scatter = np.linalg.norm(times[:, None] * (turned * level.conj()).imag)
    return float(frequency), float(scatter / curvature), float(height)


def _across_blocks(
    samples: Array, waveform: Waveform, offset: float, reach: float
) -> tuple[float, CfoEstimate] | None:
    symmetry = waveform.constellation.symmetry
    spectra = block_spectra(shift_frequency(samples, -offset, waveform.fft_size), waveform)
    spectra = spectra.reshape(len(spectra), -1) / np.abs(spectra).max()
    period = waveform.fft_size / (symmetry * waveform.block_length)
    line = _line(spectra**symmetry, reach / period)
    if line is None:
        return None
    return line[2], CfoEstimate(offset + line[0] * period, line[1] * period, NAME)


def near(samples: Array, waveform: Waveform, rough: CfoEstimate) -> CfoEstimate | None:
    """Return the offset within five standard errors of a `rough` one."""
    found = _across_blocks(samples, waveform, rough.offset, 5 * rough.error)
    return found and found[1]


def anywhere(samples: Array, waveform: Waveform) -> CfoEstimate | None:
    """Return the offset with no other help: within half a spacing, or N/(2m) for one carrier."""
    symmetry = waveform.constellation.symmetry
    if waveform.precoder == "sc":
        # To a blind equaliser the offset is part of the channel and a steady turn of the symbols.
        guard = waveform.guard_length
        channel = estimate_channel(samples, waveform.replace(guard="zp"), "zp-scm", guard)
        turning = equalise(samples, waveform, channel.taps, "mmse", channel.noise_variance)
        in_time = np.pad(turning.transpose(0, 2, 1), ((0, 0), (0, guard), (0, 0)))
        line = _line(in_time.reshape(-1, waveform.transmitters) ** symmetry, 0.5)
        scale = waveform.fft_size / symmetry
        return line and CfoEstimate(line[0] * scale, line[1] * scale, NAME)
    # The line repeats along the offset, and is highest where the carriers do not leak.
    tries = [_across_blocks(samples, waveform, step / 24, 1 / 48) for step in range(-12, 13)]
    lines = [found for found in tries if found]
    if not lines:
        return None
    rough = max(lines, key=lambda found: found[0])[1]
    return near(samples, waveform, rough) or rough
