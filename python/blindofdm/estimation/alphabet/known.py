"""A fit that starts from cells which a protocol has decoded, and so has no ambiguity."""

import math

import numpy as np
from scipy import fft

from ...arrays import Array, product
from ...compiled import compiled
from ...dsp.delay_prior import DelayPrior
from ...sync.cfo import CfoEstimate
from ...sync.timing import Timing
from ...waveform import Waveform
from ...waveform.framing import precode
from .quick import smooth_response
from .refine import LEAST_NOISE, Fit, informative_positions, refine

NAME = "decoded-cells"
_PRIOR_WIDTH = 2  # standard errors of the offset so far, which leave out its bias
_GRID = 8  # points in the width of a peak
_REACH = 4  # standard errors, within which the payload's line is looked for
_LINE_BLOCKS = 96  # on which that is done at most; refinement takes it further
_CLOCK_REACH = 300e-6  # more than two crystals differ by. The coarse check finds a larger error.
# Of the cells' power, that a channel within the guard must explain. Wrong cells leave it the
# guard's share of the block, and a little more.
_EXPLAINED = 0.55
_LEAST_ERROR = 1e-4  # of a unit response: what a phase that is not quite steady adds


@compiled
def _likeliest_rotation(
    spectra: Array, sent: Array, noise: float, spread: float
) -> tuple[float, float]:
    """Return the radians by which the channel rotates in a block, and their standard error.

    Before these blocks they were 0, give or take `spread`.
    """
    blocks, antennas, carriers = spectra.shape
    lags, matched = np.zeros(blocks, np.complex128), np.empty((blocks, carriers), np.complex64)
    for j, k in np.ndindex(antennas, sent.shape[1]):
        for block in range(blocks):
            for d in range(carriers):
                matched[block, d] = spectra[block, j, d] * sent[block, k, d].conjugate()
        flat = matched.ravel()
        for lag in range(1, blocks):
            total, later = np.complex64(0), flat[lag * carriers :]
            for index in range(len(later)):
                total += later[index] * flat[index].conjugate()
            lags[lag] += total * (2 / (noise * blocks))
    step, reach = math.pi / (_GRID * blocks), min(_REACH * spread, math.pi)
    best, most = 0.0, -np.inf
    for index in range(-int(reach / step), int(reach / step) + 1):
        score, phasor, advance = (
            -0.5 * (index * step / spread) ** 2,
            1 + 0j,
            np.exp(-1j * index * step),
        )
        for lag in range(1, blocks):
            phasor *= advance
            score += (lags[lag] * phasor).real
        if score > most:
            best, most = index * step, score
    slope, curvature = -best / spread**2, 1 / spread**2
    for lag in range(1, blocks):
        term = lags[lag] * np.exp(-1j * best * lag)
        slope, curvature = slope + lag * term.imag, curvature + lag**2 * term.real
    curvature = max(curvature, 1 / spread**2)
    return best + min(max(slope / curvature, -step), step), curvature**-0.5


def _radians(waveform: Waveform) -> float:
    """Return the rotation in a block that an offset of one spacing makes."""
    return 2 * math.pi * waveform.block_length / waveform.fft_size


def known_offset(
    spectra: Array, known: Array, noise_variance: float, waveform: Waveform, rough: CfoEstimate
) -> CfoEstimate:
    """Improve the `rough` offset, which the spectra of the `known` cells lack already."""
    sent, unit = precode(known, waveform).astype(np.complex64, copy=False), _radians(waveform)
    spread = min(_PRIOR_WIDTH * unit * rough.error, math.pi) + 1e-6
    rotation, error = _likeliest_rotation(spectra, sent, max(noise_variance, LEAST_NOISE), spread)
    return CfoEstimate(rough.offset + rotation / unit, error / unit, rough.method)


@compiled
def _least_squares(spectra: Array, sent: Array, positions: Array) -> tuple[Array, Array, float]:
    """Return the (carriers, K, J) responses, for transmitters whose cells are orthogonal.

    With them go the mean energy that each carrier was sent, and the noise's variance.
    """
    (blocks, streams, _), antennas = sent.shape, spectra.shape[1]
    responses = np.zeros((len(positions), streams, antennas), np.complex128)
    energies, left = np.zeros(len(positions)), 0.0
    for index, j in np.ndindex(len(positions), antennas):
        received = spectra[:blocks, j, positions[index]]
        for value in received:
            left += float(value.real) ** 2 + float(value.imag) ** 2
        for k in range(streams):
            match, energy = 0j, 1e-9
            for block, cell in enumerate(sent[:, k, positions[index]]):
                match += np.complex128(received[block]) * cell.conjugate()
                energy += float(cell.real) ** 2 + float(cell.imag) ** 2
            responses[index, k, j] = match / energy
            left -= (match.real**2 + match.imag**2) / energy
            energies[index] += energy / (streams * antennas)
    return responses, energies, left / ((blocks - streams) * len(positions) * antennas)


def known_fit(spectra: Array, known: Array, waveform: Waveform, timing: Timing) -> Fit | None:
    """Fit the channel to the first blocks, whose cells are `known`, unless none explains them.

    They show the noise better than a guard that echoes fill.
    """
    sent = precode(known, waveform).astype(np.complex64, copy=False)
    seen, used = np.array(informative_positions(waveform)), waveform.used_carriers
    spectra = np.ascontiguousarray(spectra, np.complex64)
    responses, energies, noise = _least_squares(spectra, sent, seen)
    noise, energy = max(noise, LEAST_NOISE), float(energies.mean())
    measured = float(np.mean(np.abs(responses.T) ** 2 * energies)) / energy
    power = max(measured - noise / energy, measured / 4, 1e-12)
    responses /= math.sqrt(power)
    if waveform.precoder == "ofdm":
        error = noise / (energy * power) + _LEAST_ERROR
        response, prior = smooth_response(responses, error, waveform, timing)
    else:  # spread blocks leave some carriers nearly empty
        prior, errors = DelayPrior.around(waveform), noise / (energies * power) + _LEAST_ERROR
        response = prior.smooth(responses.T, used, errors, used)
    if not np.mean(np.abs(response[..., seen]) ** 2 * energies) > _EXPLAINED * energy:
        return None
    return refine(spectra, response * math.sqrt(power), noise, waveform, prior, 0)


def payload_line(fit: Fit, known_blocks: int, error: float) -> tuple[float, float]:
    """Return the offset and drift that are left, from the m-th power of a `known_fit`'s symbols.

    The fit has phase and delay right amid the known blocks, and the offset within `error`.
    """
    waveform, order = fit.waveform, fit.waveform.constellation.symmetry
    shrunk = fit.symbols[known_blocks:][:_LINE_BLOCKS] * (fit.sinr / (1 + fit.sinr))
    squares = (shrunk * shrunk)[..., waveform.data_positions]
    # The points' mean fourth power is negative, and for BPSK the square is positive.
    powers = (-squares * squares if order == 4 else squares).sum(axis=1)
    ages = np.arange(len(powers)) + (known_blocks + 1) / 2
    drifts, by_drift = np.zeros(1), powers.sum(axis=1)[None]
    if waveform.precoder == "ofdm":
        bins = np.zeros((len(powers), _GRID * waveform.fft_size), np.complex64)
        bins[:, waveform.data_carriers] = powers
        step = 2 / (_GRID * order * ages[-1])
        drifts = step * np.arange(
            -(most := int(_CLOCK_REACH * waveform.block_length / step)), most + 1
        )
        delays = np.rint(np.outer(drifts, _GRID * order * ages)).astype(int)
        by_drift = fft.ifft(bins, overwrite_x=True)[np.arange(len(ages)), delays]
    step = math.pi / (_GRID * ages[-1])
    reach = min(_REACH * error * order * _radians(waveform), math.pi)
    rotations = step * np.arange(-int(reach / step), int(reach / step) + 1)
    heights = product(by_drift, np.exp(-1j * np.outer(ages, rotations))).real
    drift, rotation = np.unravel_index(heights.argmax(), heights.shape)
    return float(rotations[rotation]) / (order * _radians(waveform)), float(drifts[drift])
