"""A fit that starts from known cells, wherever they lie, and that the data cells then improve."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..dsp.delay_prior import DelayPrior
from ..dsp.smoothing import SPREADS, two_sided_prior
from ..dsp.statistics import squared
from ..estimation.alphabet import Fit
from ..estimation.alphabet.refine import refine
from ..estimation.alphabet.roots import join_carriers
from ..waveform import Waveform
from .blocks import Blocks
from .result import Acquisition

METHOD = "training"
_LEAST_ERROR = 1e-5  # of a unit response: a radio's floor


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
    """Return the (J, 1, carriers) response under the likeliest prior, and that prior.

    A transmitter that shifts its blocks cyclically has its paths away from where the guard shows,
    so the priors follow the response. Only among scattered carriers must the guard rule out aliases.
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
