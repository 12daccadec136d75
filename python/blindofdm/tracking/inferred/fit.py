"""The channel that a tracker starts from: the loop labels a window's cells, and they refine it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...acquisition.resumption import find_delay
from ...arrays import Array
from ...estimation.inferred.cells import BPSK, BPSK_Q, EMPTY, FREE, PSK8
from ...estimation.inferred.gains import block_kinds, carrier_gains
from ...estimation.inferred.joining import CLEAR_MARGIN, SURE_MARGIN, join
from ...estimation.inferred.moments import starting_points
from ...sync.fourth_power import filled_cells, fourth_powers, is_eight_phase, steadied
from ...waveform import Waveform
from .channel import CLEAR_RATIO, InferredChannel, LabelledCells
from .loop import LoopState

_STEPS, _REJOINS = 3, 3
_FEWEST_CARRIERS = 4
_UNUSED = 0.04  # of its neighbours' power; a fade slopes down, so a weaker carrier is not in use
# Of a carrier's power: what a starting point and a rejoined response add to the noise, and an error
# that the guard does not show.
_FIRST_ERROR, _LATER_ERROR, _DISTORTION = 0.02, 0.003, 0.002
_CLIPPING = 0.05  # that of an amplifier which limits a little above the signal's rms
_WORTH_REJOINING = 0.25  # of the blocks must be understood
_ALIKE = 0.4  # by which a pilot may differ from the data in fourth power, and in log level
_SETTLED = 0.5  # radians; a carrier that moves less has kept its multiple of 90°
# An earlier channel is tried on so many blocks, and may leave so many times its own noise.
_RESUMED_BLOCKS, _NOISIER = 12, 1.5


class InferredFit(NamedTuple):
    channel: InferredChannel
    cells: LabelledCells

    @property
    def likelihood(self) -> float:
        gains = len(self.cells.grid) * np.log(np.abs(self.channel.response) ** 2).sum()
        return float(self.cells.records["likelihood"].sum() - gains)


class _Cells(NamedTuple):
    """What a fit is made to: the `spectra`, their carriers' `kinds`, and the data's `symmetry`.

    The `distortion` is the share of a carrier's power that adds to the guard's `noise`.
    """

    spectra: Array
    noise: float
    kinds: Array
    waveform: Waveform
    symmetry: int
    distortion: float = _DISTORTION


def _rejoined(given: _Cells, fit: InferredFit) -> InferredFit | None:
    """Measure each carrier by itself under a fit's phases and labels, and join them again."""
    (spectra, noise, kinds, waveform, symmetry, distortion), (channel, cells) = given, fit
    blocks = block_kinds(cells.labels) * cells.good
    blocks[(blocks > 0) & (symmetry == 8)] = PSK8
    if np.count_nonzero(blocks) < 2 or cells.good.sum() < _WORTH_REJOINING * np.sum(~cells.silent):
        return None
    steady = cells.grid[blocks > 0] * channel.response
    # The fit's own noise is too high wherever it went wrong.
    usual = min(_NOISIER * np.quantile(channel.noise, 0.3), 2 * noise)
    variance = np.minimum(channel.noise, usual + distortion * np.abs(channel.response) ** 2)
    filled, levels = filled_cells(steady, float(variance.mean()))
    gains, errors, binary = carrier_gains(
        np.ascontiguousarray(steady.T), blocks[blocks > 0], levels, variance, channel.pilot
    )
    # A lone BPSK carrier is a pilot, whose level and phase may be anything.
    pilots = binary & ~ndimage.binary_opening(binary, np.ones(3))
    used = (kinds != EMPTY) & filled.any(axis=0) & ~pilots
    if used.sum() < _FEWEST_CARRIERS:
        return None
    response, prior, margin = join(gains, errors, used, waveform, symmetry)
    # Usually they are at the data's level and on an axis, and then they close the gaps.
    pilots &= kinds != EMPTY
    ratios = gains / response
    if margin < CLEAR_MARGIN and pilots.any() and np.median(abs(ratios[pilots] ** 4 - 1)) < _ALIKE:
        used |= pilots & (np.abs(np.log(np.abs(ratios) + 1e-9)) < _ALIKE)
        response, prior, margin = join(gains, errors, used, waveform, symmetry)
    response /= np.exp(2j * np.pi / symmetry) ** round(
        np.angle(np.sum(response * channel.response.conj())) * symmetry / (2 * np.pi)
    )
    variance += _LATER_ERROR * np.abs(response) ** 2
    better = InferredChannel(response, variance, prior, kinds, channel.state, margin, channel.pilot)
    return InferredFit(better, better.settle(spectra, _STEPS - 1))


def _fitted(given: _Cells, responses: Array, errors: Array, frequency: float) -> InferredFit:
    response, prior, _ = join(
        responses, errors, given.kinds == FREE, given.waveform, given.symmetry
    )
    variance = given.noise + max(_FIRST_ERROR, given.distortion) * np.abs(response) ** 2
    channel = InferredChannel(
        response, variance, prior, given.kinds, LoopState(-frequency, frequency)
    )
    fit = InferredFit(channel, channel.settle(given.spectra, _STEPS, orient=True))
    for _ in range(_REJOINS):
        if not (better := _rejoined(given, fit)):
            break
        moved = np.abs(np.angle(better.channel.response * fit.channel.response.conj())).max()
        fit = better
        if moved < _SETTLED or fit.cells.ratio() < CLEAR_RATIO / 3:
            break
    return fit


def infer_channel(
    spectra: Array, noise: float, frequency: float, waveform: Waveform
) -> InferredFit | None:
    """Fit a steady channel to (blocks, adjacent carriers) that gain about `frequency` radians."""
    filled, levels = filled_cells(spectra, noise)
    used = filled.any(axis=0) & (levels >= _UNUSED * ndimage.median_filter(levels, 5))
    if used.sum() < _FEWEST_CARRIERS:
        return None
    kinds, fits = np.where(used, FREE, EMPTY).astype(np.int8), []
    given = _Cells(spectra, noise, kinds, waveform, 8 if is_eight_phase(spectra[:, used]) else 4)
    for start in starting_points(spectra, noise, frequency, given.symmetry):
        fits.append(fit := _fitted(given, *start, frequency))
        # Distortion, which the guard does not show, blurs a sparse constellation into a dense one.
        if len(fits) == 1 and fit.cells.is_blurred:
            fits.append(_fitted(given._replace(distortion=_CLIPPING), *start, frequency))
            fit = max(fits, key=lambda fit: fit.likelihood)
        if fit.cells.is_clear and fit.channel.margin > SURE_MARGIN:
            break
    channel, cells = max(fits, key=lambda fit: fit.likelihood)
    if np.sum(cells.labels == BPSK_Q) > np.sum(cells.labels == BPSK):
        channel.state = channel.state._replace(phase=channel.state.phase + np.pi / 2)
        channel.kinds = np.where(np.isin(channel.kinds, (BPSK, BPSK_Q)), FREE, channel.kinds)
        cells = channel.settle(spectra, 1)
    return InferredFit(channel, cells) if cells.good.any() else None


def reuse_channel(
    earlier: InferredChannel, spectra: Array, noise: float, frequency: float, size: int
) -> InferredFit | None:
    """Try an earlier burst's channel at a new phase and delay, which is cheaper than a search."""
    first, places = spectra[:_RESUMED_BLOCKS], np.arange(spectra.shape[1])
    totals = -fourth_powers(steadied(first, frequency), noise).sum(axis=0)
    delay, match = find_delay(totals * np.exp(-4j * np.angle(earlier.response)), places, size, 4)
    gain = np.mean(filled_cells(first, noise)[1]) / np.mean(np.abs(earlier.response) ** 2)
    rotation = np.exp(1j * (np.angle(match) / 4 - 2 * np.pi * delay * places / size))
    channel = replace(
        earlier,
        response=earlier.response * rotation * np.sqrt(gain),
        noise=earlier.noise * gain,
        kinds=np.where(earlier.kinds == EMPTY, EMPTY, FREE).astype(np.int8),
        state=LoopState(-frequency, frequency),
        failed_blocks=0,
    )
    cells = channel.settle(first, 1)
    as_good = np.median(channel.noise / earlier.noise) / gain < _NOISIER
    return InferredFit(channel, cells) if as_good and cells.is_clear else None
