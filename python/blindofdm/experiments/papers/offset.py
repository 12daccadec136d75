"""Ferreira, Netto, Diniz, Baltar and Nossek: the carrier offset from null carriers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...covariance import covariance_of
from ...simulation import CHANNELS, rayleigh_taps
from ...simulation.profiles import RayleighProfile
from ...sync.cfo import estimate_cfo
from ...sync.cfo.papers import covariance, esprit
from ...sync.cfo.papers.shift_operator import forward_backward, trace_offset, weighted_offset
from ...waveform import Waveform
from ...waveform.framing import shift_frequency
from ..measures import BLIND, KNOWN_SYMBOLS, Transmission
from ..results import Panel, Values
from .experiment import SNR, Experiment

_LTE_SAMPLE_RATE = 7.68e6
_MEDIAN_SHARE = 0.455  # the median of a Gaussian error's square, over its mean
_ESPRIT, _ZERO = "esprit, as published", "answering zero"

# A waveform, its channel's tap powers, and the window of each panel that shows it.
Case = tuple[Waveform, Array, Mapping[str, int]]


def _on_samples(name: str) -> Array:
    """Return a profile's tap powers, with each path moved to its nearest sample."""
    profile = CHANNELS[name]
    assert isinstance(profile, RayleighProfile)
    places = np.round(np.array(profile.delays_ns) * 1e-9 * _LTE_SAMPLE_RATE).astype(int)
    return np.bincount(places, 10 ** (np.array(profile.powers_db) / 10))


def _received(
    waveform: Waveform, powers: Array, rng: np.random.Generator
) -> tuple[Transmission, float]:
    offset = rng.uniform(-0.5, 0.5)
    clean = Transmission.draw(waveform, rayleigh_taps(rng, powers), 200, rng)
    return replace(clean, samples=shift_frequency(clean.samples, offset, waveform.fft_size)), offset


def _read_outs(samples: Array, waveform: Waveform, window: int) -> dict[str, float]:
    """Return both methods' offsets, as published and as this package runs them."""
    products = covariance_of(samples, esprit.METHOD.statistic(waveform))
    matrix, tones = forward_backward(products, waveform, window), len(waveform.used_carriers)
    shifts = np.linalg.eigvals(esprit.operator(matrix, tones))
    plain, denoised = (
        np.linalg.eigvals(covariance.operator(matrix, tones, denoise)) for denoise in (False, True)
    )
    return {
        _ESPRIT: trace_offset(shifts, waveform),
        "esprit, ours": weighted_offset("esprit", shifts, products, waveform).offset,
        # The paper keeps only the phases of this method's eigenvalues.
        "covariance, as published": trace_offset(np.exp(1j * np.angle(plain)), waveform),
        "covariance, ours": weighted_offset("covariance", denoised, products, waveform).offset,
    }


def _trial(
    cases: Sequence[Case],
    snrs: Sequence[float],
    others: Sequence[str],
    bounds: Sequence[str],
    rng: np.random.Generator,
) -> Values:
    values = {}
    for waveform, powers, windows in cases:
        clean, offset = _received(waveform, powers, rng)
        for snr in snrs:
            received = clean.with_noise(snr, rng)
            samples = received.samples
            rivals = {
                name: 0.0 if name == _ZERO else estimate_cfo(samples, waveform, name)
                for name in others
            }
            for panel, window in windows.items():
                for curve, found in (_read_outs(samples, waveform, window) | rivals).items():
                    values[panel, curve, snr] = (found - offset) ** 2
                for curve in bounds:
                    median = _MEDIAN_SHARE * received.offset_bound(curve)
                    values[panel, f"{curve}, as a median", snr] = median
    return values


def _lte(guard: int, profile: str, windows: Mapping[str, int]) -> Case:
    return Waveform(512, guard, carriers=range(310)), _on_samples(profile), windows


_LTE = (
    _lte(55, "gsm-urban", {"Urban, M=511": 511, "Urban, M=505": 505}),
    _lte(11, "gsm-rural", {"Rural, M=511": 511}),
)
_LTE_PANELS = [
    Panel(title, SNR, "mean squared offset error (dB)", "db") for case in _LTE for title in case[2]
]
_LTE_PANELS += [
    panel.against(_ESPRIT, f"{panel.title}, against published ESPRIT", "ratio of errors (dB)")
    for panel in _LTE_PANELS
]
_SMALL_PANEL = Panel(
    "40 carriers, 8 taps, M=63", SNR, "median squared offset error (dB)", "db", "median"
)
_SMALL = ((Waveform(carriers=range(40)), np.ones(8), {_SMALL_PANEL.title: 63}),)
_SMALL_OTHERS = "esprit-ls", "esprit-sls", "null-carriers", "prefix", "auto", _ZERO

EXPERIMENTS = (
    Experiment(
        "offset-512",
        "carrier offset at N=512 on the GSM channels, with two windows",
        partial(_trial, _LTE, (10.0, 20.0, 30.0), ["prefix"], ()),
        50,
        _LTE_PANELS,
    ),
    Experiment(
        "offset-64",
        "carrier offset at N=64",
        partial(_trial, _SMALL, (0.0, 10.0, 20.0, 30.0), _SMALL_OTHERS, (BLIND, KNOWN_SYMBOLS)),
        300,
        [_SMALL_PANEL],
    ),
)
