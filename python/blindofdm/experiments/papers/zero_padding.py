"""Chen and Wu: covariance matching against the subspace method, with zero padding."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...simulation import rayleigh_taps
from ...simulation.paper_channels import CHANNEL_A, CHANNEL_B
from ...waveform import Waveform
from ..measures import BLIND, KNOWN, Transmission
from ..results import Panel, Values
from .experiment import BER, NMSE, SNR, Experiment

SHORT_BLOCKS = Waveform(18, 2, "zp", transmitters=2)
_METHODS: dict[str, dict[str, Any]] = {
    "zp-scm, as published": {"method": "zp-scm", "refine": False},
    "zp-scm, refined": {"method": "zp-scm"},
    "zp-subspace": {"method": "zp-subspace"},
}


def _error_rates(
    panels: Mapping[str, Transmission], snrs: range, rng: np.random.Generator
) -> Values:
    values = {}
    for panel, clean in panels.items():
        for snr in snrs:
            received = clean.with_noise(snr, rng)
            channels = {name: received.taps_by(**options) for name, options in _METHODS.items()}
            errors = {name: received.nmse(taps) for name, taps in channels.items()}
            for name, error in (errors | received.tap_bounds()).items():
                values[f"{panel}: channel error", name, float(snr)] = error
            for name, taps in {**channels, KNOWN: clean.taps}.items():
                values[panel, name, float(snr)] = received.bit_error_rate(taps, "block-zf")
    return values


def _fixed_channels(rng: np.random.Generator) -> Values:
    channels = {"Channel A": CHANNEL_A, "Channel B": CHANNEL_B}
    sent = {
        name: Transmission.draw(SHORT_BLOCKS, taps, 100, rng) for name, taps in channels.items()
    }
    return _error_rates(sent, range(0, 25, 3), rng)


def _more_transmitters(rng: np.random.Generator) -> Values:
    waveform = SHORT_BLOCKS.replace(transmitters=3)
    clean = Transmission.draw(waveform, rayleigh_taps(rng, np.ones(3), 2, 3), 500, rng)
    values = {}
    for snr in range(0, 31, 5):
        for blocks in 100, 300, 500:
            received = clean.with_noise(snr, rng).part(0, blocks)
            for panel, refine in ("As published", False), ("Refined", True):
                taps = received.taps_by("zp-scm", refine=refine)
                values[panel, f"{blocks} blocks", float(snr)] = received.nmse(taps)
        bound = received.channel_bound(BLIND, of="taps")
        for panel in "As published", "Refined":
            values[panel, f"{BLIND}, {blocks} blocks", float(snr)] = bound
    return values


def _four_receivers(rng: np.random.Generator) -> Values:
    waveform = Waveform(36, 4, "zp", transmitters=2)
    clean = Transmission.draw(waveform, rayleigh_taps(rng, np.ones(5), 4, 2), 400, rng)
    return _error_rates(
        {f"{n} blocks": clean.part(0, n) for n in (200, 400)}, range(-4, 17, 5), rng
    )


def _panels(*titles: str) -> list[Panel]:
    errors = [Panel(f"{title}: channel error", SNR, NMSE, "db") for title in titles]
    return [Panel(title, SNR, BER) for title in titles] + errors


EXPERIMENTS = (
    Experiment(
        "zp-channels",
        "zero padding, 2x2: errors on channels A and B",
        _fixed_channels,
        200,
        _panels("Channel A", "Channel B"),
    ),
    Experiment(
        "zp-3x2",
        "zero padding, 3 transmitters and 2 receivers: channel error",
        _more_transmitters,
        100,
        [Panel(title, SNR, NMSE, "db") for title in ("As published", "Refined")],
    ),
    Experiment(
        "zp-2x4",
        "zero padding, 2 transmitters and 4 receivers: bit and channel errors",
        _four_receivers,
        100,
        _panels("200 blocks", "400 blocks"),
    ),
)
