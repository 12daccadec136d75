"""Cutting the recording into the blocks that were found, and transforming them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.statistics import circular_mean, power_of, rows_at
from ..waveform.framing import overlap_added, rotation
from .numerology import Numerology
from .peaks import likeliest_whole
from .structure import GuardRun, Structure

_NOISE_SAMPLES = 600
_PHASED_BLOCKS = 64
# In so many blocks, chance takes a sample's mean power down to this share once in 100,000.
_GAP_BLOCKS, _SILENT = 12, 0.2
_PLAIN_PREFIX = 0.7
_GAP_ERROR = 0.8  # samples


@dataclass(frozen=True)
class BlockSpectra:
    """`spectra` holds (antennas, blocks, bins) of each run, longest first, without its offset.

    `guard_profile` is the folded power that a perfect guard would cancel, with the guard in the
    middle. Its least value, `guard_noise`, bounds the noise in a bin from above.
    `phased` is the (blocks, bins) of the longest run's start, at one antenna and on one time base.
    They gain `bin_rotation` radians a block for each bin by which the centre lies above zero.
    `gap` counts the samples of a prefixed block's guard that are zeros, and no prefix.
    """

    spectra: list[Array]
    guard_profile: Array
    guard_noise: float
    phased: Array
    bin_rotation: float
    gap: int


def cut_blocks(samples: Array, structure: Structure, numerology: Numerology) -> BlockSpectra | None:
    body, size = numerology.body, round(numerology.body)
    guard = max(1, round(numerology.period - body))
    window = size if structure.guard == "cp" else round(numerology.period)
    lead = size // 2
    runs = [
        run
        for whole in structure.runs
        if len((run := _inside(whole, samples, numerology, lead)).starts)
    ]
    if not runs:
        return None
    blocks = sum(len(run.starts) for run in runs)
    residues = [_residue(samples, run, structure.guard, numerology, lead) for run in runs]
    profile = np.sum(residues, axis=0) / blocks
    width = min(guard, max(guard // 4, math.ceil(_NOISE_SAMPLES / blocks)))
    means = circular_mean(profile, width)
    first = max(0, lead - guard // 2)
    quietest = first + int(np.argmin(means[first : lead + guard + 1]))
    # Where the guard is cleanest, the block before has died away.
    cut = quietest + width // 2 - lead
    spectra, phased = [], None
    for run in sorted(runs, key=lambda run: -len(run.starts)):
        starts = run.starts + cut
        starts = starts[(starts >= 0) & (starts + window <= samples.shape[1])]
        if len(starts):
            spectra.append(_transform(rows_at(samples, starts, window), run.offset, body))
            phased = _phased(spectra[0][0], starts, run, numerology) if phased is None else phased
    noise = float(means[quietest]) * window / body
    step = 2 * np.pi * numerology.period / body
    gap = _gap(samples, runs, guard, numerology) if structure.guard == "cp" else 0
    return None if phased is None else BlockSpectra(spectra, profile, noise, phased, step, gap)


def _gap(samples: Array, runs: list[GuardRun], guard: int, numerology: Numerology) -> int:
    starts = np.concatenate([run.starts for run in runs])[: 4 * _PHASED_BLOCKS]
    powers = power_of(rows_at(samples, starts, round(numerology.period))).mean(axis=0)
    level = np.median(powers)
    # A transmitter's window dips to a half at most, and echoes move both edges of a gap alike.
    quiet = powers < (level + powers.min()) / 2
    if len(starts) < _GAP_BLOCKS or np.sum(powers < _SILENT * level) < 2 or quiet.sum() >= guard:
        return 0
    return guard - min(likeliest_whole(guard - quiet.sum(), _GAP_ERROR), guard)


def _phased(spectra: Array, starts: Array, run: GuardRun, numerology: Numerology) -> Array:
    """Undo what the offset's fraction and the rounding of `starts` add. Silent blocks are zero.

    An unknown pattern of prefixes would scramble the phases, so then one block is given alone.
    """
    size, elapsed = spectra.shape[1], starts - starts[0]
    elapsed = elapsed[elapsed < (1 if numerology.uneven else _PHASED_BLOCKS * numerology.period)]
    blocks = np.rint(elapsed / numerology.period).astype(int)
    late = np.outer(elapsed - blocks * numerology.period, fft.fftfreq(size) * size)
    cycles = (late + run.offset * elapsed[:, None]) / numerology.body
    phased = np.zeros((blocks[-1] + 1, size), np.complex64)
    phased[blocks] = spectra[: len(blocks)] * np.exp(-2j * np.pi * cycles)
    return phased


def _inside(run: GuardRun, samples: Array, numerology: Numerology, lead: int) -> GuardRun:
    """Keep the blocks that are whole and not silent, exactly in step if the framing is regular."""
    starts, period = run.starts, round(numerology.period)
    if numerology.irregularity is None:
        steps = period * np.arange(len(starts))
        starts = steps + round(float(np.median(starts - steps)))
    end = samples.shape[1] - period - round(numerology.body) + lead
    starts = starts[(starts >= lead) & (starts <= end)]
    if len(starts) == 0:
        return GuardRun(starts, run.offset)
    rows, size = rows_at(samples, starts, period), round(numerology.body)
    energies, prefix, copy = power_of(rows).sum(axis=1), rows[..., :-size], rows[..., size:]
    likeness = 2 * np.abs(np.sum(prefix * copy.conj(), axis=(0, 2)))
    likeness /= power_of(np.r_[prefix, copy]).sum(axis=1) + 1e-30
    # Where prefixes are plain to see, a block without one is something else, such as a chirp.
    own = (likeness > _PLAIN_PREFIX / 2) | (np.median(likeness) < _PLAIN_PREFIX)
    return GuardRun(starts[own & (energies > 0.4 * np.quantile(energies, 0.75))], run.offset)


def _residue(samples: Array, run: GuardRun, guard: str, numerology: Numerology, lead: int) -> Array:
    """Return the power, summed over blocks, that is only noise within a clean guard."""
    period, size = round(numerology.period), round(numerology.body)
    rows = rows_at(samples, run.starts - lead, period)
    if guard == "cp":
        copies = rows_at(samples, run.starts - lead + size, period)
        if size != numerology.body:
            advance = np.exp(2j * np.pi * (numerology.body - size) * fft.fftfreq(period))
            copies = fft.ifft(fft.fft(copies) * advance)
        rows = (rows - copies * np.exp(-2j * np.pi * run.offset)) * math.sqrt(0.5)
    return power_of(rows).sum(axis=0) / len(samples)


def _transform(rows: Array, offset: float, body: float) -> Array:
    """Evaluate each row's spectrum at (k + offset)/body, for the whole numbers k."""
    size, window = round(body), rows.shape[-1]
    rows = rows * (rotation(-offset / body, 0, window, np.complex64) / math.sqrt(body))
    if size == body:
        return fft.fft(overlap_added(rows, size))
    # scipy.signal is slow to import, and only resampled recordings need it.
    from scipy.signal import czt

    step = np.exp(-2j * np.pi / body)
    return fft.ifftshift(czt(rows, size, step, step ** (size // 2)), axes=-1)
