"""Bins with no data of their own: constant filler, an upsampler's images, and distortion."""

import math

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..dsp.statistics import band_level, circular_mean, noise_level, squared
from .blocks import BlockSpectra
from .structure import MIN_CARRIERS

_FEWEST_BLOCKS, _MOST_BLOCKS = 10, 64
_FILLER = 9  # adjacent carriers that repeat; fewer may be pilots
_REFERENCES = 15  # strong bins whose copies are sought
# The mean coherence of a copy, from about 3 dB over the noise. Chance gives up to 0.3.
_COPIED = 0.6
_GAUSSIAN = 1.55  # a kurtosis between that of a QAM, 1.4 at most, and that of noise, 2
_WEAK, _OVER_NOISE = 0.15, 3  # a hard limiter leaves its distortion 8 dB under the carriers
_NEARER_ZERO = 0.2  # of its power, that a copy at the edge loses: stuffed zeros leave all alike


def _filler(phased: Array) -> tuple[Array, float]:
    """Return the bins, and the noise in them."""
    unit = phased / (np.abs(phased) + 1e-30)
    steps = (unit[1:] * unit[:-1].conj()).mean(axis=0)
    steady = ndimage.median_filter(np.abs(steps), _FILLER, mode="wrap")
    filler = ndimage.grey_opening(steady, _FILLER, mode="wrap") > _COPIED
    changes = (phased[1:] - phased[:-1] * np.exp(1j * np.angle(steps)))[:, filler]
    return filler, noise_level(squared(changes)) / 2 if filler.any() else 0.0


def _distortion(cells: Array, noise: float) -> Array:
    """An amplifier spreads weak, Gaussian cells beside carriers whose own are not Gaussian."""
    powers = cells.mean(axis=0) + 1e-30
    kurtosis, level = np.mean((cells / powers) ** 2, axis=0), band_level(powers)
    gaussian = np.maximum(kurtosis, ndimage.median_filter(kurtosis, 3, mode="wrap")) > _GAUSSIAN
    has_points = np.median(kurtosis[powers >= level]) < _GAUSSIAN
    return gaussian & has_points & (powers < _WEAK * level) & (powers > _OVER_NOISE * noise)


def _images(spectra: Array, powers: Array) -> Array:
    size, bins = len(powers), np.arange(len(powers))
    # The phase from bin to bin does not depend on where a block was cut.
    steps = spectra * np.roll(spectra, 1, axis=1).conj()
    steps /= np.abs(steps) + 1e-30
    strong = np.argsort(np.minimum(powers, np.roll(powers, 1)))[-_REFERENCES:]
    coherence = np.abs(np.einsum("br,bk->rk", steps[:, strong].conj(), steps)) / len(steps)
    by_shift = np.median(np.take_along_axis(coherence, (strong[:, None] + bins) % size, 1), axis=0)
    shifts = np.minimum(bins, size - bins)[by_shift > _COPIED]
    width = int(shifts[shifts > MIN_CARRIERS].min(initial=size))
    if width == size or size % width:
        return np.zeros(size, bool)
    # The copies part where all of them are quiet. The strongest is the signal.
    gap = math.ceil(width / 16)
    first = int(circular_mean(powers.reshape(-1, width).sum(axis=0), gap).argmin()) + gap // 2
    copies = (bins - first) % size // width
    liking = 1 - _NEARER_ZERO * np.minimum(bins, size - bins) / size
    return copies != np.bincount(copies, powers * liking).argmax()


def own_powers(blocks: BlockSpectra, powers: Array) -> Array:
    """Return the bins' `powers`, with only noise where they hold no data of their own."""
    spectra, noise = blocks.spectra[0][0, :_MOST_BLOCKS], blocks.guard_noise + 1e-30
    if len(blocks.phased) >= _FEWEST_BLOCKS:
        filler, own_noise = _filler(blocks.phased)
        powers = np.where(filler, min(own_noise, noise), powers)
    if len(spectra) < _FEWEST_BLOCKS:
        return powers
    cells = np.concatenate([squared(run[0]) for run in blocks.spectra], dtype=float)
    spurious = _images(spectra, powers) | _distortion(cells, noise)
    return np.where(spurious, np.minimum(powers, noise), powers)
