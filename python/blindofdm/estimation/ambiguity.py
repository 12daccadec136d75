"""Removing the K×K matrix (for one transmitter, the number) that a blind estimate leaves."""

from dataclasses import replace

import numpy as np
from scipy import fft, optimize

from ..arrays import Array
from ..dsp.mmse import equalise_spectra
from ..errors import InputError
from ..waveform import Waveform
from ..waveform.framing import frequency_response, noise_folding
from .mdl import ROUNDING
from .method import ChannelEstimate
from .pilots import ReceivedPilots

# An estimate counts if it leaves no more than these shares of what chance would: of the channel's
# power, or of the power outside each carrier's direction across spare antennas.
_LEFT_OF_WHOLE, _LEFT_OF_DIRECTIONS = 0.5, 0.25


def align(taps: Array, reference: Array) -> Array:
    """Return `taps` times the matrix that brings them closest to `reference`, for measurements.

    The result has at least as many taps as `reference`.
    """
    length = max(len(taps), len(reference))
    ours, theirs = (
        np.concatenate((one, np.zeros((length - len(one), *np.shape(one)[1:]), np.float32)))
        for one in (taps, reference)
    )
    stacked = ours.reshape(-1, ours.shape[2])
    return ours @ np.linalg.lstsq(stacked, theirs.reshape(len(stacked), -1), rcond=None)[0]


def resembles(taps: Array, response: Array, waveform: Waveform) -> bool:
    """Tell whether `taps` have more of a (J, K, D) `response` than a guess would.

    A matrix and a delay are left aside. With spare receivers, each carrier's direction is enough.
    """
    own, true = frequency_response(taps, waveform), response.transpose(2, 0, 1)
    (_, receivers, streams), power = own.shape, np.sum(np.abs(true) ** 2)
    basis = np.linalg.qr(own.reshape(-1, streams))[0].reshape(own.shape)
    by_bin = np.zeros((4 * waveform.fft_size, streams, streams), complex)
    by_bin[waveform.used_carriers] = np.einsum("dji,djk->dik", basis.conj(), true)
    by_delay = np.sum(np.abs(fft.fft(by_bin, axis=0)) ** 2, axis=(1, 2))
    if by_delay.max() > (1 - _LEFT_OF_WHOLE) * power:
        return True
    if receivers <= streams:
        return False
    along = np.einsum("dji,djk->dik", np.linalg.svd(own, False)[0].conj(), true)
    left = 1 - np.sum(np.abs(along) ** 2) / power
    return bool(left < _LEFT_OF_DIRECTIONS * (1 - streams / receivers))


def _nearest_symmetry(matrix: Array, symmetry: int) -> Array:
    """Return the permutation with entries among the `symmetry`-th roots of one nearest `matrix`."""
    roots = np.exp(2j * np.pi * np.round(np.angle(matrix) * symmetry / (2 * np.pi)) / symmetry)
    chosen = optimize.linear_sum_assignment((matrix * roots.conj()).real, maximize=True)
    nearest = np.zeros_like(matrix)
    nearest[chosen] = roots[chosen]
    return nearest


def pilot_delay_evidence(
    taps: Array, pilots: ReceivedPilots, waveform: Waveform, delays: Array
) -> Array:
    """Return for each of `delays` the log-likelihood of the pilots, from 0 for the best.

    Evenly spaced pilots cannot tell some delays apart, so this only adds to the guard's evidence.
    """
    carriers, sent, received = pilots.on_carriers(waveform)
    slopes = -2j * np.pi * carriers / waveform.fft_size
    response = np.tensordot(np.exp(np.outer(slopes, np.arange(len(taps)))), taps, 1)
    design = np.einsum("cjk,bmc->bjckm", response, sent).reshape(received.size, -1)
    # A delay rotates the pilots of each carrier, which leaves the columns orthonormal.
    columns = np.linalg.qr(design)[0].reshape(*received.shape, -1)
    matched = np.einsum("bjcn,bjc->cn", columns.conj(), received)
    explained = np.sum(np.abs(np.exp(-np.outer(delays, slopes)) @ matched) ** 2, axis=1)
    energy = np.sum(np.abs(received) ** 2) + np.finfo(float).tiny
    misfits = np.log(np.maximum(1 - explained / energy, 0) + ROUNDING)
    # Every block repeats the taps' error on a carrier, so more of them are no new evidence.
    spare = max(min(received.size, received[0].size * taps.shape[2]) - design.shape[1], 0)
    return spare * (misfits.min() - misfits)


def ambiguity_matrix(
    response: Array, noise_variance: float, pilots: ReceivedPilots, waveform: Waveform
) -> Array:
    """Return the M that best gives `y = H M x` on the pilots, for a (J, K, D) `response` H."""
    transmitters = waveform.transmitters
    if waveform.precoder == "ofdm":
        received, seen = pilots.spectra, response[..., pilots.positions]
    else:
        # Single-carrier pilots lie in time, so they are seen only behind the equaliser.
        received = equalise_spectra(pilots.spectra, response, noise_variance, waveform)[0]
        seen = np.repeat(np.eye(transmitters)[..., None], len(pilots.positions), axis=-1)
    design = np.einsum("jkc,bmc->bjckm", seen, pilots.sent).reshape(-1, transmitters**2)
    observed = received[..., pilots.positions].ravel()
    entries, _, rank, _ = np.linalg.lstsq(design, observed, rcond=None)
    if rank < transmitters**2:
        raise InputError(
            f"the ambiguity has K*K = {transmitters**2} unknowns and these pilots fix {rank}: use "
            f"at least {transmitters} pilots whose symbols are independent across the transmitters"
        )
    return entries.reshape(transmitters, transmitters)


def resolve_ambiguity(
    estimate: ChannelEstimate, pilots: ReceivedPilots, waveform: Waveform
) -> ChannelEstimate:
    """Return the estimate times its `ambiguity_matrix`."""
    if estimate.ambiguity == "none":
        return estimate
    response = frequency_response(estimate.taps, waveform).transpose(1, 2, 0)
    noise_variance = estimate.noise_variance * noise_folding(waveform)
    matrix = ambiguity_matrix(response, noise_variance, pilots, waveform)
    if estimate.ambiguity == "symmetry":
        matrix = _nearest_symmetry(matrix, waveform.constellation.symmetry)
    return replace(estimate, taps=estimate.taps @ matrix, ambiguity="none")
