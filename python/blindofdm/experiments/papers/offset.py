"""Ferreira, Netto, Diniz, Baltar and Nossek: the carrier offset from null carriers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array
from ...simulation import CHANNELS, rayleigh_taps
from ...simulation.profiles import RayleighProfile
from ...sync.cfo import METHODS, estimate_cfo
from ...waveform import Waveform
from ...waveform.framing import shift_frequency
from ..measures import Transmission
from ..results import Panel, Values
from .experiment import SNR, Experiment

_LTE_SAMPLE_RATE = 7.68e6
_ERROR = "squared offset error (dB)"


def _on_samples(name: str) -> Array:
    """Return a profile's tap powers, with each path moved to its nearest sample."""
    profile = CHANNELS[name]
    assert isinstance(profile, RayleighProfile)
    places = np.round(np.array(profile.delays_ns) * 1e-9 * _LTE_SAMPLE_RATE).astype(int)
    return np.bincount(places, 10 ** (np.array(profile.powers_db) / 10))


def _trial(panels: Mapping[str, tuple[Waveform, Array]], rng: np.random.Generator) -> Values:
    values = {}
    for panel, (waveform, powers) in panels.items():
        offset = rng.uniform(-0.5, 0.5)
        clean = Transmission.draw(waveform, rayleigh_taps(rng, powers), 200, rng)
        clean = replace(clean, samples=shift_frequency(clean.samples, offset, waveform.fft_size))
        for snr in 0.0, 10.0, 20.0, 30.0:
            samples = clean.with_noise(snr, rng).samples
            for method in METHODS:
                found = estimate_cfo(samples, waveform, method, waveform.fft_size - 1)
                values[panel, method, snr] = (found - offset) ** 2
    return values


_LTE = {
    "Urban, P=55": (Waveform(512, 55, carriers=range(310)), _on_samples("gsm-urban")),
    "Rural, P=11": (Waveform(512, 11, carriers=range(310)), _on_samples("gsm-rural")),
}
_SMALL = {"40 carriers, 8 taps": (Waveform(carriers=range(40)), np.ones(8))}

EXPERIMENTS = (
    Experiment(
        "offset-512",
        "carrier offset at N=512: mean squared error on the GSM channels",
        partial(_trial, _LTE),
        8,
        [Panel(title, SNR, _ERROR, "db") for title in _LTE],
    ),
    Experiment(
        "offset-64",
        "carrier offset at N=64: median squared error",
        partial(_trial, _SMALL),
        300,
        [Panel(title, SNR, _ERROR, "db", "median") for title in _SMALL],
    ),
)
