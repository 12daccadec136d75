"""Subcarrier grouping and its perturbation bound, at N = 256 with two taps."""

import numpy as np

from ...arrays import Array
from ...covariance import CarrierProducts, covariance_of
from ...estimation.papers.grouping import group_means, perturbation_bound
from ...simulation import rayleigh_taps
from ...waveform import Waveform
from ...waveform.framing import frequency_response
from ..measures import Transmission
from ..results import Panel, Values
from .experiment import Experiment

WAVEFORM = Waveform(256, 16, transmitters=2)
_FORMS = ("as published", "one ambiguity")
_SYMBOLS_A_BLOCK = 2
_BLOCKS = "blocks of two symbols"


def _as_published(received: Transmission, group: int, response: Array) -> Array:
    """Return one flat response for each group, with each one's ambiguity removed by the truth."""
    covariance = covariance_of(received.samples, CarrierProducts(WAVEFORM)).values
    signal = np.linalg.eigh(group_means(covariance, WAVEFORM, group))[1][..., 1:]
    projected = signal @ signal.conj().transpose(0, 2, 1) @ group_means(response, WAVEFORM, group)
    return np.repeat(projected, group, axis=0)


def _trial(rng: np.random.Generator) -> Values:
    # The real and the imaginary part of each tap have unit variance.
    taps = rayleigh_taps(rng, (2, 2), 3, 2)
    response = frequency_response(taps, WAVEFORM)
    whole = Transmission.draw(WAVEFORM, taps, 210 * _SYMBOLS_A_BLOCK, rng).with_noise(20, rng)
    values = {}
    for blocks in 1, 3, 10, 30, 100, 210:
        received = whole.part(0, blocks * _SYMBOLS_A_BLOCK)
        windowed = received.taps_by("cp-block-matrix", window=16)
        found = {(_FORMS[1], "cp-block-matrix, G=16"): frequency_response(windowed, WAVEFORM)}
        for group in 2, 8, 32, 64:
            fitted = received.taps_by("grouping", group=group)
            found[_FORMS[0], f"group {group}"] = _as_published(received, group, response)
            found[_FORMS[0], f"bound, group {group}"] = perturbation_bound(taps, WAVEFORM, group)
            found[_FORMS[1], f"group {group}"] = frequency_response(fitted, WAVEFORM)
        for (form, curve), estimate in found.items():
            errors = np.abs(estimate - response)
            squared = float(np.mean(errors**2))
            values[f"RMSE, {form}", curve, float(blocks)] = (
                squared if form == _FORMS[0] else squared**0.5
            )
            values[f"Bias, {form}", curve, float(blocks)] = float(np.mean(errors))
    return values


EXPERIMENTS = (
    Experiment(
        "grouping",
        "subcarrier grouping, 2x3: RMSE and bias against blocks and group size",
        _trial,
        100,
        # One channel that is nearly reducible would decide a mean of the one-ambiguity errors.
        [
            Panel(f"RMSE, {_FORMS[0]}", _BLOCKS, "RMSE", "log", "root-mean", True),
            Panel(f"RMSE, {_FORMS[1]}", _BLOCKS, "median RMSE", "log", "median", True),
            Panel(f"Bias, {_FORMS[0]}", _BLOCKS, "mean absolute error", "log", "mean", True),
            Panel(f"Bias, {_FORMS[1]}", _BLOCKS, "median of that", "log", "median", True),
        ],
    ),
)
