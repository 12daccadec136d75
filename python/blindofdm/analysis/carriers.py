"""Which carriers are occupied, where their centre is, and how strong the noise is.

Bins are ascending runs of whole numbers here, taken modulo the FFT size, so a band may wrap.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..arrays import Array
from ..dsp.statistics import band_level, circular_mean, spans_of, squared
from ..sync.clock import CRYSTAL_ERROR, delay_rotation, fine_drift
from ..sync.fourth_power import fourth_powers, steadied
from .blocks import BlockSpectra
from .centre import weigh_centres
from .copies import own_powers

# Leakage from a long channel or a transmitter's distortion stays below this share of a carrier.
_LEAKAGE = 0.01
# A bin this many times the band's level holds an interferer.
_INTERFERENCE = 10
# Beside a fade the power grows with the squared distance: about four times from one bin to two.
_FADE_RISE = 1.8
# Noise has been filtered if the guard shows so many times what lies beside the band, and over this
# share of that band holds no more.
_FILTERED, _SHELF_SHARE = 4, 0.2
_NOISE_MARGIN = 1.2
_FADED_EDGE = 10  # times the threshold, below which an edge may go on unseen
_TOOTH, _COMB_SHARE = 3, 0.4  # times a neighbour's power, and the share of all that a comb has


@dataclass(frozen=True)
class Occupancy:
    """`carriers` are signed and count from the bin `centre`. Powers are those of one bin.

    `signal` is the mean power of an occupied carrier without its noise.
    """

    carriers: Array
    centre: int
    powers: Array
    signal: float
    noise: float

    @property
    def bins(self) -> Array:
        """The occupied carriers as indices of an FFT's output."""
        return (self.carriers + self.centre) % len(self.powers)


@dataclass(frozen=True)
class _Bins:
    """Mean powers in FFT order, their relative deviation, and the power of a typical carrier."""

    powers: Array
    scatter: float
    level: float

    def __getitem__(self, bins: Array | list[int]) -> Array:
        return self.powers.take(bins, mode="wrap")

    def threshold(self, noise: float) -> float:
        """Return the power that parts carriers from noise: low, so that faded ones are kept."""
        clear = min(noise * (1.06 + 2 * self.scatter), math.sqrt(noise * self.level))
        return max(clear, _LEAKAGE * self.level)


def find_occupancy(blocks: BlockSpectra, tone_bins: list[int]) -> Occupancy:
    """`tone_bins` lost a steady tone, which may have been a pilot, and so cannot count as nulls."""
    spectra = np.concatenate(blocks.spectra, axis=1)
    measured, looks = _mean_powers(squared(spectra).mean(axis=0)), spectra[..., 0].size
    size, powers = len(measured), own_powers(blocks, measured)
    floor = float(circular_mean(powers, max(2, size // 20)).min())
    level = floor + band_level((powers - floor).clip(0))
    powers = np.minimum(powers, _INTERFERENCE * level)
    for index in tone_bins:
        beside = powers.take([index - 1, index + 1], mode="wrap")
        powers[index % size] = max(powers[index % size], beside.max())
    bins = _Bins(powers, 1 / math.sqrt(looks), level)

    band, noise = _band_and_noise(bins, floor, blocks.guard_noise)
    if (shelf := _filtered_noise(powers, blocks.guard_noise)) > _FILTERED * noise:
        above = _Bins(np.maximum(powers, shelf), bins.scatter, level)
        narrower, _ = _band_and_noise(above, shelf, shelf)
        if len(narrower) < (1 - _SHELF_SHARE) * len(band):
            bins, band, noise = above, narrower, shelf
    centre, band, has_null = _centred(bins, band, noise, blocks)
    holes = band[_holes(bins, band, noise)].tolist() + [centre] * has_null
    used = band[~np.isin(band % size, np.array(holes, int) % size)]
    signal = max(float(bins[used].mean()) - noise, 1e-3 * noise) if len(used) else noise
    carriers = np.unique((used - centre + size // 2) % size - size // 2)
    return Occupancy(carriers, (centre + size // 2) % size - size // 2, measured, signal, noise)


def _mean_powers(powers: Array) -> Array:
    """Return the mean of (blocks, bins) powers, or for a comb of pilots the loudest cells'."""
    mean = powers.mean(axis=0, dtype=np.float64) + 1e-30
    teeth = mean > _TOOTH * np.minimum(np.roll(mean, 1), np.roll(mean, -1))
    if mean[teeth].sum() < _COMB_SHARE * mean.sum() or len(powers) < 2:
        return mean
    # Most cells are empty then, and only a few blocks show the whole band.
    return np.maximum(mean, np.sort(powers, axis=0)[-2] / 4)


def _filtered_noise(powers: Array, guard_noise: float) -> float:
    """Return a bin's noise, if a filter has left the guard's only where the `powers` have room."""
    ranked = np.sort(powers)
    under = np.cumsum(ranked) + ranked * np.arange(len(ranked))[::-1]
    return _NOISE_MARGIN * float(np.interp(guard_noise * len(ranked), under, ranked))


def _band_and_noise(bins: _Bins, floor: float, guard_noise: float) -> tuple[Array, float]:
    size = len(bins.powers)
    # A receiver's filter lowers the noise at the ends of the band, so it is read beside the signal.
    band, noise = _band(bins, math.sqrt(floor * bins.level)), floor
    for _ in range(3):
        if len(band) < size:
            noise = _noise_beside(bins, band)
            band = _band(bins, bins.threshold(noise))
    if len(band) < size:
        band = _trimmed(bins, _trimmed(bins, band, noise)[::-1], noise)[::-1]
    if size - len(band) >= 2 and _is_gap(bins, band, noise, guard_noise):
        return band, noise
    return np.arange(size) - size // 2, guard_noise


def _band(bins: _Bins, threshold: float) -> Array:
    """Return what the most likely gap leaves of the circle of bins."""
    size = len(bins.powers)
    limit = max(3 * bins.scatter, 0.3)
    votes = np.clip(np.log(bins.powers / threshold), -limit, 2 * limit)
    # Either the gap or the band lies within the array without wrapping.
    (start, stop), lost = _best_run(-votes)
    inner, kept = _best_run(votes)
    band = np.arange(*inner) if kept > votes.sum() + lost else np.arange(stop, start + size)
    if len(band) < 2:
        band = np.arange(size)
    return band - size * round(float(band.mean()) / size)


def _trimmed(bins: _Bins, band: Array, noise: float) -> Array:
    """Drop first bins that crossed the threshold by chance or leakage, just outside a step."""
    excess = bins[band[:4]] - noise
    for count in range(1, len(excess)):
        chance = min(5 * bins.scatter * noise, 0.12 * excess[count])
        if excess[:count].max() < max(chance, 2 * _LEAKAGE * excess[count]):
            return band[count:]
    return band


def _best_run(values: Array) -> tuple[tuple[int, int], float]:
    """Return the (start, stop) of the run with the largest sum, and that sum."""
    running = np.concatenate(([0], np.cumsum(values)))
    stop = int(np.argmax(running - np.minimum.accumulate(running)))
    start = int(np.argmin(running[: stop + 1]))
    return (start, stop), float(running[stop] - running[start])


def _noise_beside(bins: _Bins, band: Array) -> float:
    empty = len(bins.powers) - len(band)
    steps = 1 + np.arange(min((empty + 1) // 2, max(6, len(band) // 6)))
    beside = bins[np.concatenate((band[0] - steps, band[-1] + steps))]
    # The lower quartile is still noise when faded carriers are among these bins.
    return float(np.quantile(beside, 0.3)) * math.exp(0.52 * bins.scatter + bins.scatter**2 / 3)


def _is_gap(bins: _Bins, band: Array, noise: float, guard_noise: float) -> bool:
    """Tell null carriers from a fade: they end in a step, or are many and hold only noise."""
    empty = len(bins.powers) - len(band)
    excess = float(bins[band].mean()) - noise
    if excess < noise * 5 * bins.scatter / math.sqrt(empty):
        return False
    if noise > max(1.6 * guard_noise, _LEAKAGE * bins.level):
        return False
    # The fewer the empty bins, the more steps it takes to rule out a fade.
    steps = _abrupt_edges(bins, band, noise).sum()
    return bool(steps == 2 or empty > len(bins.powers) / (16 if steps else 9))


def _abrupt_edges(bins: _Bins, band: Array, noise: float) -> Array:
    """Tell whether the lower and the upper edge are steps. One in a fade is a slope."""
    depth = min(3, len(band) // 2)
    inside = np.array([bins[band[:depth]], bins[band[::-1][:depth]]]) - noise
    outside = bins[[band[0] - 1, band[-1] + 1]] - noise
    step = inside[:, 0] - outside
    steep = step > 0.5 * inside.mean(axis=1)
    return steep & (step > np.maximum(noise * (0.15 + 5 * bins.scatter), 0.03 * bins.level))


def _holes(bins: _Bins, band: Array, noise: float) -> Array:
    """Mark the null carriers within the band. A fade slopes down to the noise; they drop to it."""
    powers, holes = bins[band], np.zeros(len(band), bool)
    threshold = max(bins.threshold(noise), noise * (1.2 + 4 * bins.scatter))
    wall = max(threshold * (2 + 8 * bins.scatter), 0.3 * powers.mean())
    for start, stop in spans_of(powers < threshold):
        walls = powers[[start - 1, stop % len(powers)]]
        holes[start:stop] = walls.min() > wall or (stop - start > 3 and walls.max() > 2 * wall)
    return holes


def _is_fade(powers: Array, bins: Array) -> Array:
    """Tell which `bins` have the power rising on both sides, as it does from a fade's lowest point.

    A long echo can make that point as narrow and deep as a null, but a null has level sides.
    """
    sides = powers.take(bins[:, None, None] + np.outer([-1, 1], [1, 2, 3]), mode="wrap")
    return (sides[..., 1:] > _FADE_RISE * sides[..., :1]).all(axis=(1, 2))


def _centred(
    bins: _Bins, band: Array, noise: float, blocks: BlockSpectra
) -> tuple[int, Array, bool]:
    """Return the bin at zero frequency, the band made symmetric about it, and whether it is null.

    It is what the spectrum marks, unless the blocks' rotation speaks for another.
    """
    centre, is_marked, has_null = _marked_centre(bins, band, noise)
    low, high = bins[band[[0, -1]]]
    faded = min(low, high) < _FADED_EDGE * bins.threshold(noise)
    spectra = steadied(np.roll(blocks.phased, -centre, axis=1), centre * blocks.bin_rotation)
    places, size = band - centre, len(bins.powers)
    fourth = fourth_powers(spectra.take(places, axis=1, mode="wrap"), noise)
    drift = fine_drift(fourth, places, size, CRYSTAL_ERROR * size)
    ramps = delay_rotation(-drift / size * np.arange(len(spectra)), np.arange(size) - size // 2)
    spectra *= fft.ifftshift(ramps, axes=1)
    bodies = np.full(len(spectra) - 1, blocks.bin_rotation / (2 * np.pi))
    nulls = places[_holes(bins, band, noise)].tolist() + [0] * has_null
    shift = weigh_centres(spectra, places, bodies, noise, nulls, None).shift
    if shift and shift.is_integer():
        centre, is_marked, has_null = centre + int(shift), faded, False
    half = max(centre - band[0], band[-1] - centre)
    if is_marked and max(2 * half, len(band)) < size:
        band = np.arange(centre - half, centre + half + 1)
    return centre, band, has_null


def _marked_centre(bins: _Bins, band: Array, noise: float) -> tuple[int, bool, bool]:
    """Return the likeliest centre, whether more than the band's middle marks it, and if a null.

    An edge that is lost in a fade moves the middle of the band, so a null may lie beyond it.
    """
    size = len(bins.powers)
    whole = len(band) == size
    middle = int(band[0] + band[-1] + 1) // 2
    # A comb of pilots need not reach the band's edges.
    sparse = bins[band[[1, -2]]].min() < bins.threshold(noise)
    soft = ~_abrupt_edges(bins, band, noise) | whole | sparse
    below, above = np.where(soft, max(2, min(len(band) // 5, 40)), 1).tolist()
    near = middle + np.arange(-below, above + 1)
    first, second = (np.minimum(bins[near - step], bins[near + step]) for step in (1, 2))
    # In a fade the power goes on rising away from the lowest bin; beside a null it does not.
    depths = np.log(first / bins[near]) - np.log(second / first).clip(0)
    likely = depths / (bins.scatter + 0.03) - 2 * np.log1p(np.abs(near - middle))
    likely[bins[near] > noise * (1.3 + 5 * bins.scatter) + 0.1 * first] = 0
    likely[_is_fade(bins.powers, near) & (near != middle)] = 0
    if likely.max() > (8 if whole else 1.2):
        return int(near[np.argmax(likely)]), True, True
    if soft.any() and near[0] <= 0 <= near[-1] and abs(middle) > 2:
        return 0, True, False  # a small offset is likelier than a large one
    # A middle carrier that is lost in the noise is more often a null than not. An even band has
    # then lost an edge to a fade.
    quieter = min(range(middle - 1 + len(band) % 2, middle + 1), key=lambda k: bins[[k]][0])
    least = noise * (1.06 + 2.5 * bins.scatter) if len(band) % 2 else bins.threshold(noise)
    unseen = bool(bins[[quieter]][0] < least and not whole)
    return quieter if unseen else middle, unseen, unseen
