"""Tu and Champagne: subcarrier grouping and its two baselines, at N = 256 with two taps."""

import numpy as np

from ...arrays import Array
from ...estimation import align
from ...estimation.convolution import Inputs, carrier_basis
from ...estimation.papers.grouping import group_means
from ...estimation.papers.grouping_published import group_subspace, perturbation_bound
from ...simulation import rayleigh_taps
from ...simulation.static import complex_normal
from ...waveform import Waveform
from ...waveform.framing import frequency_response
from ..measures import Transmission
from ..results import Panel, Values
from .experiment import Experiment

WAVEFORM = Waveform(256, 16, transmitters=2)
_STACKED = 2  # blocks in one epoch, which the paper calls a block
_EPOCHS = (3, 10, 50, 210)
_GROUPS = (2, 8, 32, 64)

_X = "epochs of two blocks"
_PUBLISHED = Panel("As published", _X, "RMSE of the response", "log", "root-mean", True)
_BIAS = Panel("As published: bias", _X, "mean absolute error", "log", "mean", True)
_SUBSET = Panel("Scored as in equation 23", _X, "RMSE of the response", "log", "root-mean", True)
_MATCHED = Panel("With equation 16", _X, "RMSE of the response", "log", "root-mean", True)
# One channel whose antennas nearly share a zero would decide a mean of these errors.
_OURS = Panel("One set of taps", _X, "median RMSE of the response", "log", "median", True)
_BASELINES = Panel("Against the baselines", _X, "RMSE of the response", "log", "root-mean", True)


def _nearest_unitary(found: Array, truth: Array) -> Array:
    """Give each group's (J, K) response the unitary matrix that brings it nearest the truth."""
    left, _, right = np.linalg.svd(found.conj().transpose(0, 2, 1) @ truth)
    return found @ left @ right


def _draw(waveform: Waveform, taps: Array, rng: np.random.Generator) -> Transmission:
    return Transmission.draw(waveform, taps, _EPOCHS[-1] * _STACKED, rng).with_noise(20, rng)


def _taps(rng: np.random.Generator) -> Array:
    """The real and the imaginary part of each tap have unit variance."""
    return rayleigh_taps(rng, (2, 2), 3, 2)


def _errors(taps: Array, response: Array) -> Array:
    """Return the absolute errors of a response for each carrier, or for each group."""
    truth = frequency_response(taps, WAVEFORM)
    return np.abs(np.repeat(response, len(truth) // len(response), axis=0) - truth)


def _forms(rng: np.random.Generator) -> Values:
    taps = _taps(rng)
    whole, values = _draw(WAVEFORM, taps, rng), {}
    for group in _GROUPS:
        truth = group_means(frequency_response(taps, WAVEFORM), WAVEFORM, group)
        bound = _errors(taps, perturbation_bound(taps, WAVEFORM, group))
        name = f"groups of {group}"
        for epochs in _EPOCHS:
            received, x = whole.part(0, epochs * _STACKED), float(epochs)
            subspace = group_subspace(received.samples, WAVEFORM, group, _STACKED)
            published = _errors(taps, subspace.nearest(truth))
            for curve, errors in (name, published), (f"{name}, bound", bound):
                values[_PUBLISHED.title, curve, x] = float(np.mean(errors**2))
                values[_BIAS.title, curve, x] = float(np.mean(errors))
            # Equation 23 aims at the first carrier of each group, and not at the group's mean.
            subset = subspace.nearest(frequency_response(taps, WAVEFORM)[::group])
            values[_SUBSET.title, name, x] = float(np.mean(_errors(taps, subset) ** 2))
            matched = _errors(taps, _nearest_unitary(subspace.matched(), truth))
            values[_MATCHED.title, name, x] = float(np.mean(matched**2))
            ours = frequency_response(received.taps_by("grouping", group=group), WAVEFORM)
            values[_OURS.title, name, x] = float(np.mean(_errors(taps, ours) ** 2) ** 0.5)
    return values | _yardsticks(whole, rng)


def _yardsticks(
    whole: Transmission, rng: np.random.Generator
) -> dict[tuple[str, str, float], float]:
    """Score the published form on samples of pure noise, and another method on the true ones."""
    taps, group, values = whole.taps, _GROUPS[0], {}
    truth = group_means(frequency_response(taps, WAVEFORM), WAVEFORM, group)
    for epochs in _EPOCHS[1:]:
        received, x = whole.part(0, epochs * _STACKED), float(epochs)
        noise = complex_normal(rng, received.samples.shape)
        guessed = _errors(taps, group_subspace(noise, WAVEFORM, group, _STACKED).nearest(truth))
        values[_PUBLISHED.title, f"pure noise, groups of {group}", x] = float(np.mean(guessed**2))
        other = _errors(taps, frequency_response(received.taps_by("cp-block-matrix"), WAVEFORM))
        values[_OURS.title, "cp-block-matrix", x] = float(np.mean(other**2) ** 0.5)
    return values


def stacked_subspace_taps(received: Transmission) -> Array:
    """Return the taps by the noise subspace of two whole blocks, from the prefix or null carriers.

    The registered methods refuse fewer snapshots than the signal rank, and the paper's baselines
    run there. Every direction that no snapshot has shown then counts as noise.
    """
    waveform, order = received.waveform, len(received.taps) - 1
    receivers, length = len(received.samples), waveform.block_length
    block = np.roll(carrier_basis(waveform, waveform.fft_size), waveform.guard_length, axis=0)
    block = block[np.arange(length) % waveform.fft_size]
    inputs = np.kron(np.eye(_STACKED), block @ block.conj().T)
    starts = length * np.arange(len(received.symbols) - _STACKED + 1)
    snapshots = received.samples.T[starts[:, None] + np.arange(order, _STACKED * length)]
    rank = _STACKED * received.symbols[0].size
    signal = np.linalg.svd(snapshots.reshape(len(starts), -1).T, full_matrices=False)[0][:, :rank]
    cost = Inputs(inputs, order).correlate(np.eye(len(signal)) - signal @ signal.conj().T)
    lowest = np.linalg.eigh(cost)[1][:, : waveform.transmitters]
    return align(lowest.reshape(order + 1, receivers, -1), received.taps)


def _baselines(rng: np.random.Generator) -> Values:
    taps = _taps(rng)
    waveforms = {f"prefix subspace, P={n}": WAVEFORM.replace(guard_length=n) for n in (8, 16)} | {
        f"Shin, {n} null carriers": WAVEFORM.replace(
            guard_length=0, carriers=range(n // 2 - 128, 128 - n // 2)
        )
        for n in (8, 16)
    }
    sent = {name: _draw(waveform, taps, rng) for name, waveform in waveforms.items()}
    own, values = _draw(WAVEFORM, taps, rng), {}
    for epochs in _EPOCHS[1:]:
        found = {
            name: frequency_response(
                stacked_subspace_taps(one.part(0, epochs * _STACKED)), WAVEFORM
            )
            for name, one in sent.items()
        }
        for group in _GROUPS:
            subspace = group_subspace(own.part(0, epochs * _STACKED).samples, WAVEFORM, group)
            truth = group_means(frequency_response(taps, WAVEFORM), WAVEFORM, group)
            found[f"groups of {group}"] = subspace.nearest(truth)
        for name, response in found.items():
            squared = float(np.mean(_errors(taps, response) ** 2))
            values[_BASELINES.title, name, float(epochs)] = squared
    return values


EXPERIMENTS = (
    Experiment(
        "grouping",
        "subcarrier grouping, 2x3: the published form and ours",
        _forms,
        30,
        [_PUBLISHED, _BIAS, _SUBSET, _MATCHED, _OURS],
    ),
    Experiment(
        "grouping-baselines",
        "subcarrier grouping as published, 2x3, and its baselines",
        _baselines,
        12,
        [_BASELINES],
    ),
)
