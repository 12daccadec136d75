"""A fit that starts from known cells, wherever they lie, and that the data cells then improve."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..dsp.delay_prior import DelayPrior
from ..dsp.statistics import squared
from ..estimation.alphabet import Fit
from ..estimation.alphabet.refine import refine
from ..estimation.alphabet.roots import join_carriers
from ..waveform import Waveform
from .blocks import Blocks
from .result import Acquisition

METHOD = "training"
# Guard lengths in which power falls by e, before and after the median delay: from one path, as
# through a cable, to paths all over the guard.
_PROFILES = ((0.03, 0.03), (0.06, 0.12), (0.1, 0.3), (np.inf, np.inf))
_PRIOR_CARRIERS = 256  # on which the priors are compared


def training_position(cells: Array, training: Array) -> int:
    """Return the first block's row of `training` that repeats, and is stronger than the data."""
    period, powers = len(training), squared(cells).sum(axis=1)
    folded = np.stack([powers[row::period].mean(axis=0) for row in range(period)])
    strengths = squared(training[:, 0])
    return max(range(period), key=lambda row: np.sum(folded * np.roll(strengths, -row, axis=0)))


def _phases(products: Array, total: Array) -> Array:
    """Return each block's phase against the `total` of the earlier ones, and add it to that."""
    phases = np.empty(len(products))
    for block, product in enumerate(products):
        phases[block] = np.angle(np.sum(product * total.conj()))
        total += product * np.exp(-1j * phases[block])
    return np.unwrap(phases)


def _smoothed(total: Array, energy: Array, blocks: Blocks) -> tuple[Array, DelayPrior]:
    """Return the (J, 1, carriers) response under the likeliest prior, and that prior."""
    waveform, seen = blocks.waveform, energy > 0
    raw, carriers = total[:, seen] / energy[seen], waveform.used_carriers[seen]
    power = squared(raw).mean() + 1e-30
    errors, some = blocks.noise_variance / energy[seen] / power + 1e-6, np.s_[:_PRIOR_CARRIERS]
    measured = raw.T[some, None] / np.sqrt(power), errors[some], carriers[some]
    centre, guard = round(2 * blocks.median_delay) / 2, waveform.guard_length
    priors = [
        DelayPrior.around(waveform, centre, *(max(guard * side, 0.4) for side in profile))
        for profile in _PROFILES
    ]
    prior = min(priors, key=lambda one: join_carriers(*measured, 1, one)[1])
    return prior.smooth(raw, carriers, errors, waveform.used_carriers)[:, None], prior


@lru_cache(maxsize=16)
def _without_pilots(waveform: Waveform) -> Waveform:
    """Pilots that are known teach as the data cells do."""
    return waveform.replace(pilot_carriers=())


def trained_fit(
    blocks: Blocks, spectra: Array, known: Array, steps: int, earlier: Array | None = None
) -> Fit:
    """Fit one channel to the blocks' spectra. `known` has their shape for one antenna, and 0s.

    The other cells take part in so many `steps`. An `earlier` (J, carriers) response, 0 where it
    is not known, counts as a block of training.
    """
    products, energy = spectra * known.conj(), squared(known[:, 0]).sum(axis=0)
    total = np.zeros(spectra.shape[1:], complex)
    if earlier is not None:
        total, energy = total + earlier, energy + earlier.any(axis=0)
    phases = _phases(products, total)
    response, prior = _smoothed(total, energy, blocks)
    waveform, noise = _without_pilots(blocks.waveform), blocks.noise_variance
    rotation = np.exp(1j * phases)[:, None, None]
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
    """Return the `trained_fit` to blocks with about this offset. Fewer `training` blocks repeat."""
    spectra = blocks.spectra(cfo, drift)
    if len(training) < blocks.count:
        rows = training_position(spectra, training) + np.arange(blocks.count)
        training = training.take(rows, axis=0, mode="wrap")
    fit = trained_fit(blocks, spectra, training, steps, earlier)
    return _retuned(Acquisition(blocks, cfo, fit, METHOD, METHOD)).drifting(drift)


def _retuned(found: Acquisition) -> Acquisition:
    """Return it with the slope of the blocks' phases handed over to the offset."""
    fit, waveform = found.fit, found.blocks.waveform
    blocks = np.arange(len(fit.phases))
    ages = blocks - blocks.mean()
    slope = ages @ fit.phases / (ages @ ages + 1e-30)
    # A phase holds for the middle of a block's body, and an offset counts from its start.
    middle = 1 - waveform.fft_size / 2 / waveform.block_length
    line = slope * (blocks + middle)
    rotation = fit.rotation * np.exp(-1j * line)[:, None, None]
    cfo = found.cfo + slope * waveform.fft_size / (2 * np.pi * waveform.block_length)
    return replace(found, cfo=cfo, fit=replace(fit, phases=fit.phases - line, rotation=rotation))
