"""Removing the K×K matrix (for one transmitter, the number) that a blind estimate leaves."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from ..arrays import Array
from ..equalisation.per_carrier import CarrierEqualiser
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.framing import frequency_response
from .method import ChannelEstimate
from .pilots import ReceivedPilots


def align(taps: Array, reference: Array) -> Array:
    """Return `taps` times the matrix that brings them closest to `reference`, for measurements.

    The result has at least as many taps as `reference`.
    """
    length = max(len(taps), len(reference))
    ours, theirs = (
        np.pad(one, ((0, length - len(one)), (0, 0), (0, 0))) for one in (taps, reference)
    )
    stacked = ours.reshape(-1, ours.shape[2])
    return ours @ np.linalg.lstsq(stacked, theirs.reshape(len(stacked), -1), rcond=None)[0]


def _nearest_symmetry(matrix: Array, symmetry: int) -> Array:
    """Return the permutation with entries among the `symmetry`-th roots of one nearest `matrix`."""
    roots = np.exp(2j * np.pi * np.round(np.angle(matrix) * symmetry / (2 * np.pi)) / symmetry)
    chosen = optimize.linear_sum_assignment((matrix * roots.conj()).real, maximize=True)
    nearest = np.zeros_like(matrix)
    nearest[chosen] = roots[chosen]
    return nearest


def resolve_ambiguity(
    estimate: ChannelEstimate, pilots: ReceivedPilots, waveform: Waveform
) -> ChannelEstimate:
    """Return the estimate times the matrix M that best gives `y = H M x` on the pilots."""
    if estimate.ambiguity == "none":
        return estimate
    transmitters = waveform.transmitters
    if waveform.precoder == "ofdm":
        received = pilots.spectra[..., pilots.positions]
        response = frequency_response(estimate.taps, waveform)[pilots.positions]
    else:
        # Single-carrier pilots lie in time, so they are seen only behind the equaliser.
        equaliser = CarrierEqualiser(estimate.taps, waveform, "mmse", estimate.noise_variance)
        received = equaliser.from_spectra(pilots.spectra)[..., pilots.positions]
        response = np.tile(np.eye(transmitters), (len(pilots.positions), 1, 1))
    design = np.einsum("cjk,bmc->bjckm", response, pilots.sent).reshape(-1, transmitters**2)
    entries, _, rank, _ = np.linalg.lstsq(design, received.ravel(), rcond=None)
    if rank < transmitters**2:
        raise InputError(
            f"the ambiguity has K*K = {transmitters**2} unknowns and these pilots fix {rank}: use "
            f"at least {transmitters} pilots whose symbols are independent across the transmitters"
        )
    matrix = entries.reshape(transmitters, transmitters)
    if estimate.ambiguity == "symmetry":
        matrix = _nearest_symmetry(matrix, waveform.constellation.symmetry)
    return replace(estimate, taps=estimate.taps @ matrix, ambiguity="none")
