"""A fit that starts from known cells, wherever they lie, and that the data cells then improve."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..dsp.delay_prior import DelayPrior
from ..dsp.smoothing import SPREADS, two_sided_prior
from ..dsp.statistics import squared
from ..estimation.alphabet import Fit
from ..estimation.alphabet.known import known_offset
from ..estimation.alphabet.refine import refine
from ..estimation.alphabet.roots import join_carriers
from ..sync.cfo import CfoEstimate
from ..sync.clock import fine_drift
from ..waveform import Waveform
from .blocks import Blocks
from .result import Acquisition

METHOD = "training"
ROUGH_CFO_ERROR = 0.02  # spacings, of an offset from two blocks at 0 dB
_PHASE_WANDER = 0.1  # radians by which a cheap oscillator strays from a line within a burst
_DRIFT_LEFT = 20e-6  # of the sample clock, after a coarse check
_LEAST_ERROR = 1e-5  # of a unit response: a radio's floor


def training_position(cells: Array, training: Array) -> int:
    """Return the first block's row of `training` that repeats, and is stronger than the data."""
    period, powers = len(training), squared(cells).sum(axis=1)
    folded = np.stack([powers[row::period].mean(axis=0) for row in range(period)])
    strengths = squared(training[:, 0])
    return max(range(period), key=lambda row: np.sum(folded * np.roll(strengths, -row, axis=0)))


def _repeated(training: Array, spectra: Array) -> Array:
    rows = training_position(spectra, training) + np.arange(len(spectra))
    return training.take(rows, axis=0, mode="wrap")


def trained_drift(spectra: Array, training: Array, waveform: Waveform) -> float:
    """Return the drift that is left in spectra whose `training` repeats.

    Even one that no fit would feel can slip the outer carriers of a tracker in noise.
    """
    products = (spectra * _repeated(training, spectra).conj()).sum(axis=1)
    seen = training.any(axis=(0, 1))
    # Those are first powers, whose phases move a quarter as fast as the fourth's.
    shape = waveform.used_carriers[seen], 4 * waveform.fft_size
    return fine_drift(products[:, seen], *shape, _DRIFT_LEFT * waveform.block_length)


def _smoothed(total: Array, energy: Array, blocks: Blocks) -> tuple[Array, DelayPrior]:
    """Return the (J, 1, carriers) response under the likeliest prior, and that prior.

    A transmitter that shifts its blocks cyclically has its paths away from where the guard shows,
    so the priors follow the response. Among scattered carriers the guard must rule out aliases.
    """
    waveform, seen = blocks.waveform, energy > 0
    raw, carriers = total[:, seen] / energy[seen], waveform.used_carriers[seen]
    power, prior = squared(raw).mean() + 1e-30, DelayPrior.around(waveform)
    errors = blocks.noise_variance / energy[seen] / power + _LEAST_ERROR
    if (adjacent := np.diff(carriers) == 1).mean() > 0.5:
        size, guard = waveform.fft_size, waveform.guard_length
        tilt = np.angle(np.sum(raw[:, 1:] * raw[:, :-1].conj() * adjacent))
        centre, unit = round(-tilt * size / (2 * np.pi)), raw.T[:, None] / np.sqrt(power)
        priors = [prior, *(two_sided_prior(size, guard, spread, centre) for spread in SPREADS)]
        prior = min(priors, key=lambda one: join_carriers(unit, errors, carriers, 1, one)[1])
    return prior.smooth(raw, carriers, errors, waveform.used_carriers)[:, None], prior


@lru_cache(maxsize=16)
def _without_pilots(waveform: Waveform) -> Waveform:
    """Pilots that are known teach as the data cells do."""
    return waveform.replace(pilot_carriers=())


def _trained_fit(
    blocks: Blocks, spectra: Array, known: Array, steps: int, earlier: Array | None
) -> Fit:
    products, energy = spectra * known.conj(), squared(known[:, 0]).sum(axis=0)
    total, noise = products.sum(axis=0), blocks.noise_variance
    # Each block's likeliest phase. Its few pilots move it only as far as they outweigh the noise.
    matches = np.einsum("bjd,jd->b", products, total.conj() / np.maximum(energy, 1))
    phases = np.angle(2 * matches / noise + _PHASE_WANDER**-2)
    rotation = np.exp(1j * phases)[:, None, None]
    total = np.sum(products * rotation.conj(), axis=0)
    if earlier is not None:
        gain = np.sum(total * earlier.conj()) / (np.sum(energy * squared(earlier)) + 1e-30)
        total += earlier * gain
        energy += earlier.any(axis=0)
    (response, prior), waveform = _smoothed(total, energy, blocks), _without_pilots(blocks.waveform)
    start = Fit(response, noise, rotation, phases, 0.0, known, energy, prior, waveform)
    told = known, np.where(known == 0, np.inf, 0.0)
    fit = refine(spectra, response, noise, waveform, prior, steps, start, told)
    return replace(fit, waveform=blocks.waveform)


def acquire_trained(
    blocks: Blocks,
    cfo: float,
    training: Array,
    drift: float = 0.0,
    steps: int = 0,
    earlier: Array | None = None,
) -> Acquisition:
    """Fit one channel to blocks with about this offset. `training` is as in a `CellModel`.

    The data cells take part in so many `steps`. An `earlier` (J, carriers) response, of any gain
    and 0 where it is not known, counts as a block of training.
    """
    spectra, rough = blocks.spectra(cfo, drift), CfoEstimate(cfo, ROUGH_CFO_ERROR, METHOD)
    if len(training) < blocks.count:
        training = _repeated(training, spectra)
    cfo = known_offset(spectra, training, blocks.noise_variance, blocks.waveform, rough).offset
    fit = _trained_fit(blocks, blocks.spectra(cfo, drift), training, steps, earlier)
    return Acquisition(blocks, cfo, fit, METHOD, METHOD).drifting(drift)
