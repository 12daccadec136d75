"""From symbols to samples and back. Every transform is unitary, and keeps the input's precision.

Symbols and spectra have shape (blocks, antennas, used carriers), carriers ascending.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ..arrays import Array, product
from ..compiled import compiled
from .description import Waveform

_FINE_STEPS = 128  # about the root of a usual count of samples


def unbroken_runs(indices: Array) -> Array:
    """Return the first and past-the-last of each stretch of consecutive `indices`, as (runs, 2).

    Copying by such stretches is several times faster than indexing.
    """
    breaks = (indices[1:] - indices[:-1] != 1).nonzero()[0].tolist()
    edges = zip([0, *(index + 1 for index in breaks)], [*breaks, -1])
    return indices[np.array(list(edges))] + np.array([0, 1])


def random_symbols(waveform: Waveform, blocks: int, rng: np.random.Generator) -> Array:
    """Draw independent constellation points for every transmitter and used carrier."""
    shape = (blocks, waveform.transmitters, len(waveform.used_carriers))
    return rng.choice(waveform.constellation.points, shape)


def _rolled(values: Array, first: int) -> Array:
    """Roll the last axis to start at index `first`. `np.roll` is slow on small arrays."""
    return np.concatenate((values[..., first:], values[..., :first]), axis=-1)


def precode(symbols: Array, waveform: Waveform) -> Array:
    """Return what the used carriers hold for these symbols."""
    if waveform.precoder == "ofdm":
        return symbols
    return _rolled(fft.fft(symbols, norm="ortho"), -(symbols.shape[-1] // 2))


def unprecode(spectra: Array, waveform: Waveform) -> Array:
    """Undo `precode`."""
    if waveform.precoder == "ofdm":
        return spectra
    return fft.ifft(_rolled(spectra, spectra.shape[-1] // 2), norm="ortho")


def modulate(symbols: Array, waveform: Waveform) -> Array:
    """Return the (transmitters, time) samples. A body's mean power is D/N for each transmitter."""
    blocks, antennas, _ = symbols.shape
    if pattern := waveform.guard_pattern:
        longest = waveform.replace(guard_pattern=(), guard_length=max(pattern))
        surplus = max(pattern) - np.resize(pattern, blocks)
        kept = np.arange(longest.block_length) >= surplus[:, None]
        return modulate(symbols, longest)[:, kept.ravel()]
    size, guard = waveform.fft_size, waveform.guard_length
    dtype = np.result_type(symbols.dtype, np.complex64)
    spectra = precode(symbols, waveform).transpose(1, 0, 2)
    samples = np.zeros((antennas, blocks, size + guard), dtype)
    bodies = samples[..., guard:] if waveform.guard == "cp" else samples[..., :size]
    done = 0
    for first, stop in unbroken_runs(waveform.used_carriers % size).tolist():
        bodies[..., first:stop] = spectra[..., done : done + stop - first]
        done += stop - first
    transformed = fft.ifft(bodies, norm="ortho", overwrite_x=True)
    if not np.may_share_memory(transformed, bodies):
        bodies[...] = transformed
    if waveform.guard == "cp":
        samples[..., :guard] = samples[..., size:]
    return samples.reshape(antennas, -1)


def split_blocks(samples: Array, waveform: Waveform) -> Array:
    """View (antennas, time) samples as (blocks, antennas, N+P), without a last partial block."""
    length = waveform.block_length
    blocks = samples.shape[1] // length
    return samples[:, : blocks * length].reshape(len(samples), blocks, length).transpose(1, 0, 2)


def uniform_blocks(samples: Array, waveform: Waveform, first_block: int = 0) -> tuple[Array, int]:
    """Do as `split_blocks`, and also return the samples used. Longer prefixes lose their start.

    The samples begin with block `first_block` of the pattern.
    """
    period = waveform.uniform.block_length
    count = samples.shape[1] // period
    if not waveform.guard_pattern:
        return split_blocks(samples, waveform), count * period
    guards = np.resize(np.roll(waveform.guard_pattern, -first_block), count)
    ends = np.cumsum(guards + waveform.fft_size)
    ends = ends[ends <= samples.shape[1]]
    blocks = samples[:, ends[:, None] + np.arange(-period, 0)].transpose(1, 0, 2)
    return blocks, int(ends.max(initial=0))


def block_bodies(samples: Array, waveform: Waveform) -> Array:
    """Return the (blocks, antennas, N) samples with a prefix dropped, or padding overlap-added."""
    blocks = split_blocks(samples, waveform)
    kept = blocks[..., waveform.guard_length :] if waveform.guard == "cp" else blocks
    return overlap_added(kept, waveform.fft_size)


def overlap_added(rows: Array, size: int) -> Array:
    """Fold what lies beyond each row's first `size` samples onto them, as padding needs."""
    bodies = rows[..., :size].copy() if rows.shape[-1] > size else rows
    for first in range(size, rows.shape[-1], size):
        bodies[..., : rows.shape[-1] - first] += rows[..., first : first + size]
    return bodies


def block_spectra(samples: Array, waveform: Waveform) -> Array:
    """Return each block's used carriers, `H x + noise`, for samples whose first starts a block."""
    bins = fft.fft(block_bodies(samples, waveform), norm="ortho")
    return bins.take(waveform.used_carriers, axis=-1, mode="wrap")


@compiled
def _column_powers(rows: Array) -> Array:
    powers = np.zeros(rows.shape[1])
    for row in range(len(rows)):
        for column in range(len(powers)):
            value = rows[row, column]
            powers[column] += (float(value.real) ** 2 + float(value.imag) ** 2) / len(rows)
    return powers


def carrier_powers(spectra: Array) -> Array:
    """Return the mean power of each carrier of (..., carriers) complex spectra."""
    return _column_powers(np.ascontiguousarray(spectra).reshape(-1, spectra.shape[-1]))


def padded_blocks(spectra: Array, padding: Array, waveform: Waveform) -> Array:
    """Undo overlap-add: return the (J, time) samples with these spectra and (blocks, J, P) padding.

    The null carriers, which held only noise, come back empty.
    """
    samples = modulate(unprecode(spectra, waveform), waveform)
    blocks = split_blocks(samples, waveform)
    blocks[..., : waveform.guard_length] -= padding
    blocks[..., waveform.fft_size :] = padding
    return samples


def noise_folding(waveform: Waveform) -> float:
    """Return a carrier's noise in `block_spectra` over a sample's. Overlap-add raises it."""
    return waveform.block_length / waveform.fft_size if waveform.guard == "zp" else 1


@lru_cache(maxsize=32)
def tap_responses(waveform: Waveform, count: int) -> Array:
    """Return the (used carriers, count) response of each of the first taps. It is read-only."""
    cycles = np.outer(waveform.used_carriers, np.arange(count)) / waveform.fft_size
    tones = np.exp(-2j * np.pi * cycles)
    tones.flags.writeable = False
    return tones


def frequency_response(taps: Array, waveform: Waveform) -> Array:
    """Turn (order+1, J, K) taps into the (used carriers, J, K) response."""
    taps = np.asarray(taps)
    response = product(tap_responses(waveform, len(taps)), taps.reshape(len(taps), -1))
    return response.reshape(-1, *taps.shape[1:])


@compiled
def _fill_rotation(cycles: float, phase: float, first_row: int, table: Array) -> None:
    """Write each row as a coarse phasor times the fine ones: ten times faster than `exp`."""
    fine, coarse = np.empty(_FINE_STEPS, table.dtype), np.empty(len(table), table.dtype)
    phasor, advance = 1 + 0j, np.exp(2j * np.pi * cycles)
    for step in range(_FINE_STEPS):
        fine[step] = phasor
        phasor *= advance
    for row in range(len(table)):
        coarse[row] = np.exp(2j * np.pi * (phase + cycles * (_FINE_STEPS * (first_row + row))))
        for step in range(_FINE_STEPS):
            table[row, step] = coarse[row] * fine[step]


def rotation(cycles: float, start: int, count: int, dtype: DTypeLike, phase: float = 0.0) -> Array:
    """Return `exp(j2π(phase + cycles·n))` for `count` values of n from `start`."""
    first, skipped = divmod(int(start), _FINE_STEPS)
    table = np.empty((-(-(skipped + count) // _FINE_STEPS), _FINE_STEPS), dtype)
    _fill_rotation(float(cycles), float(phase), first, table)
    return table.ravel()[skipped : skipped + count]


def shift_frequency(samples: Array, offset: float, fft_size: int, start: int = 0) -> Array:
    """Move samples up by `offset` carrier spacings. `start` is the first sample's index."""
    dtype = np.promote_types(samples.dtype, np.complex64)
    return samples * rotation(
        offset / fft_size, 0, samples.shape[-1], dtype, start * offset / fft_size
    )
