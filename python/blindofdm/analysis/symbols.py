"""What the carriers hold: precoder, transmitters, modulation and pilots.

Everything here uses magnitudes, or products of successive blocks, so no channel is estimated.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from ..arrays import Array
from ..dsp.statistics import squared
from ..waveform import MAX_TRANSMITTERS, MODULATIONS

_MOST_SYMBOLS = 6000
_MIN_BLOCKS = 6
# The log likelihood by which a modulation must lead.
_MARGIN = 8
_STRAYS = 0.02


@dataclass(frozen=True)
class Content:
    """`modulation` is None where the data do not settle it. `pilots` index the used carriers.

    `pilot_likeness` is how far each carrier leans to BPSK, in standard deviations of chance.
    """

    precoder: str
    transmitters: int
    modulation: str | None
    pilots: Array
    pilot_likeness: Array


def describe_content(spectra: Array, noise: float, regular: bool) -> Content:
    """Take the (antennas, blocks, used carriers) of one run, and the noise power in a bin."""
    precoder = "sc" if _is_single_carrier(spectra) else "ofdm"
    if spectra.shape[1] < _MIN_BLOCKS:
        return _without_pilots(precoder, 1, None, spectra.shape[2])
    by_carrier = spectra.transpose(2, 0, 1)
    gains, directions = np.linalg.eigh(by_carrier @ by_carrier.conj().transpose(0, 2, 1))
    gains = np.median(gains, axis=0) / spectra.shape[1]
    # The largest eigenvalue of noise alone, after Marchenko and Pastur.
    edge = noise * (1 + math.sqrt(len(spectra) / spectra.shape[1])) ** 2
    transmitters = int(np.clip(np.sum(gains > 2 * edge + 0.02 * gains[-1]), 1, MAX_TRANSMITTERS))
    if precoder == "sc" or transmitters > 1 or not regular:
        return _without_pilots(precoder, transmitters, None, spectra.shape[2])
    symbols = np.einsum("ca,cab->bc", directions[..., -1].conj(), by_carrier)
    return _one_stream(symbols, noise)


def _is_single_carrier(spectra: Array) -> bool:
    """Symbols are less Gaussian than their mixtures, so see on which side of a DFT they are."""
    level = np.sqrt(squared(spectra).mean(axis=1, keepdims=True)) + 1e-20
    blocks, carriers = spectra.shape[1:]
    flat = spectra / level
    flat /= np.sqrt(squared(flat).mean(axis=2, keepdims=True)) + 1e-20
    across = np.mean(squared(flat) ** 2) * (blocks + 1) / blocks
    # A narrow interferer has a steady envelope, and must not pass for a single carrier.
    despread = squared(fft.ifft(spectra * (level < 3 * np.median(level))))
    along = np.mean((despread / (despread.mean(axis=2, keepdims=True) + 1e-30)) ** 2)
    gaussian, scatter = 2 * carriers / (carriers + 1), 2 / math.sqrt(spectra.size)
    return bool(along < min(across, gaussian) - 4 * scatter)


def _one_stream(symbols: Array, noise: float) -> Content:
    """Describe the (blocks, used carriers) of one OFDM transmitter."""
    powers = squared(symbols).mean(axis=0) + 1e-30
    steps = np.angle(symbols[1:] * symbols[:-1].conj())
    # Twice the phase step is the same for every block of a BPSK carrier.
    doubled = np.exp(2j * steps)
    coherence, chance = np.abs(doubled.mean(axis=0)), 1 / math.sqrt(len(steps))
    strong = powers >= np.median(powers)
    if abs(doubled[:, strong].mean()) > max(0.3, 5 * chance / math.sqrt(strong.sum())):
        return _without_pilots("ofdm", 1, "bpsk", len(powers))
    pilots = coherence > max(min(4 * chance, 0.93), 0.15)
    if pilots.mean() > 0.25:
        pilots[:] = False
    data = strong & ~pilots
    modulation = _by_magnitude(symbols[:, data], noise)
    # 8-PSK and FSK have one magnitude too.
    fourth = np.exp(4j * steps[:, data])
    if modulation == "qpsk" and abs(fourth.mean()) < 4 / math.sqrt(fourth.size):
        modulation = None
    likeness = (coherence - np.median(coherence)) / (0.6 * chance)
    return Content("ofdm", 1, modulation, np.flatnonzero(pilots), likeness)


def _without_pilots(
    precoder: str, transmitters: int, modulation: str | None, carriers: int
) -> Content:
    return Content(precoder, transmitters, modulation, np.zeros(0, int), np.zeros(carriers))


def _by_magnitude(symbols: Array, noise: float) -> str | None:
    """Compare the likelihoods of the magnitudes, which are Rician about each ring."""
    powers = squared(symbols).mean(axis=0)
    kept = max(_MIN_BLOCKS, _MOST_SYMBOLS // symbols.shape[1])
    radii = np.abs(symbols[:kept]) / np.sqrt(powers)
    gaussian = np.exp(-(radii**2))
    scores: dict[str | None, float] = {None: float(-np.sum(radii**2))}
    for name, constellation in MODULATIONS.items():
        if constellation.axes == 1:
            continue
        rings, counts = np.unique(np.abs(constellation.points).round(6), return_counts=True)
        likelihoods = []
        # Distortion adds to the noise. Allowing much more would let QPSK pass for anything.
        for distortion in (0, 0.002, 0.006, 0.015):
            variance = np.minimum(noise / powers + distortion + 3e-4, 0.99)[:, None]
            centres = rings * np.sqrt(1 - variance)
            spread = np.exp(-((radii[..., None] - centres) ** 2) / variance) / variance
            density = spread * special.i0e(2 * radii[..., None] * centres / variance)
            mixed = (1 - _STRAYS) * density @ (counts / counts.sum()) + _STRAYS * gaussian
            likelihoods.append(float(np.log(mixed + 1e-300).sum()))
        scores[name] = max(likelihoods)
    first, second = sorted(scores, key=lambda name: -scores[name])[:2]
    # Gains from few blocks blur the rings, and many rings fit a blur better than few.
    if first == "64qam" and len(symbols) < 100:
        return None
    return first if scores[first] - scores[second] > _MARGIN else None
