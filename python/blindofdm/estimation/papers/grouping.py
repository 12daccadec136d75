"""`grouping`: this package's variant of subcarrier grouping, for J > K.

Reference: the idea is from C.-C. Tu and B. Champagne, "Subspace blind MIMO-OFDM channel estimation
with short averaging periods: performance analysis", IEEE WCNC 2008. Their own form is
`group_subspace`.

A `group` of carriers is taken to share one response, which gives that many times the snapshots at
the price of an error floor. With U_g the noise eigenvectors of group g's J×J covariance, and H_g(h)
the mean response of taps h in that group, it takes the K independent columns of h that minimise

    Σ_g ‖U_gᴴ H_g(h)‖² / Σ_g ‖H_g(h)‖².

With `refine`, the default, a second pass takes out most of the floor.

Shapes: covariances (D, J, J); taps (L+1, J, K), right up to one K×K matrix.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from ...arrays import Array, product
from ...covariance import Covariance
from ...errors import InputError, TooFewBlocksError
from ...waveform import Waveform
from ...waveform.description import whole_number
from ...waveform.framing import frequency_response
from ..mdl import subspace_description_length
from ..method import ChannelEstimate, Method, Options, doubt_at_limit, require_receivers
from ..moments import GuardedCarrierProducts, Moments
from ..plausibility import discounted, lag_covariances, placed
from ..subspace import SubspaceCost, at_best_order, unbiased_noise

NAME = "grouping"


def group_means(values: Array, waveform: Waveform, group: int) -> Array:
    """Average the leading axis, one entry for each used carrier, over each span of `group` bins."""
    used = waveform.used_carriers
    _, starts, sizes = np.unique((used - used[0]) // group, return_index=True, return_counts=True)
    return (np.add.reduceat(values, starts).T / sizes).T


def _longest_order(covariance: Covariance, waveform: Waveform, group: int) -> int:
    """Return the largest L with `groups·(J−K) ≥ J(L+1) − K`."""
    groups = len(group_means(waveform.used_carriers, waveform, group))
    receivers, transmitters = covariance.receivers, waveform.transmitters
    return (groups * (receivers - transmitters) + transmitters) // receivers - 1


def _check_group(covariance: Covariance, waveform: Waveform, group: int, order: int) -> None:
    least = math.ceil(waveform.transmitters / covariance.blocks)
    if group < least:
        raise TooFewBlocksError(f"{NAME} needs blocks*group >= K: use group {least} or more")
    longest = _longest_order(covariance, waveform, group)
    if longest < order:
        sizes = [n for n in range(least, group) if _longest_order(covariance, waveform, n) >= order]
        remedy = f"group {sizes[-1]} or less" if sizes else f"order {max(longest, 0)} or less"
        raise InputError(
            f"{NAME} needs groups*(J-K) >= J*(L+1)-K: groups of {group} are too few for order "
            f"{order}; use {remedy}"
        )


def _description_length(covariance: Covariance, waveform: Waveform, taps: Array) -> float:
    # NumPy 1.21 has no QR of a stack.
    spans = np.linalg.svd(frequency_response(taps, waveform), full_matrices=False)[0]
    blocks = covariance.effective_blocks
    return subspace_description_length(covariance.values, spans, blocks, taps.size)


def group_spread(response: Array, waveform: Waveform, group: int, symbols: Array) -> Array:
    """Return what the response's change inside each group adds to that group's covariance.

    `symbols` is the K×K covariance of what enters the (D, J, K) `response`.
    """
    mean = group_means(response, waveform, group)
    whole = group_means(response @ symbols @ response.conj().transpose(0, 2, 1), waveform, group)
    return whole - mean @ symbols @ mean.conj().transpose(0, 2, 1)


def _refined(
    covariance: Covariance, waveform: Waveform, group: int, first: ChannelEstimate, options: Options
) -> ChannelEstimate:
    """Estimate again without the spread that the `first` estimate predicts, to lower the floor."""
    response = frequency_response(first.taps, waveform)
    adjoint, size = response.conj().transpose(0, 2, 1), waveform.transmitters
    gram = product(adjoint, response)
    normal = np.einsum("cka,cbm->kmab", gram, gram).reshape(size**2, -1)
    target = np.sum(
        product(product(adjoint, covariance.values), response) - first.noise_variance * gram, axis=0
    )
    symbols = np.linalg.lstsq(normal, target.ravel(), rcond=None)[0].reshape(size, size)
    spread = group_spread(response, waveform, group, symbols)
    return _with_group(covariance, waveform, group, first.order, options, spread)


def _with_group(
    covariance: Covariance,
    waveform: Waveform,
    group: int,
    order: int | None,
    options: Options,
    spread: Array | None = None,
) -> ChannelEstimate:
    receivers, transmitters = covariance.receivers, waveform.transmitters
    _check_group(covariance, waveform, group, order or 0)
    longest = min(waveform.guard_length, _longest_order(covariance, waveform, group))
    longest = longest if order is None else order
    grouped = group_means(covariance.values, waveform, group) - (0 if spread is None else spread)
    snapshots = covariance.effective_blocks * len(covariance.values) / len(grouped)
    powers, vectors = np.linalg.eigh(grouped)
    noise = vectors[..., : receivers - transmitters]
    floor = unbiased_noise(powers[:, : receivers - transmitters].mean(), transmitters, snapshots)
    projectors = noise @ noise.conj().transpose(0, 2, 1)
    delays = group_means(frequency_response(np.eye(longest + 1), waveform), waveform, group)
    # Whitened delays keep the fit from hiding the channel's power among the null carriers.
    gram = product(delays.conj().T, delays)
    lower = np.linalg.cholesky(gram + 1e-9 * len(delays) * np.eye(len(gram)))
    white = np.triu(np.linalg.inv(lower.conj().T))
    delays = delays @ white
    weighted = delays[:, None, :, None] * projectors[:, :, None, :]
    matrix = product(delays.conj().T, weighted.reshape(len(delays), -1)).reshape(
        -1, *weighted.shape[1:]
    )
    whitening = np.kron(white, np.eye(receivers))

    # Overlap-add folds the padding's noise into each carrier.
    span = waveform.fft_size if waveform.guard == "cp" else waveform.block_length
    noise_variance = floor * waveform.fft_size / span
    power = noise_variance + (powers.mean() - floor) * len(covariance.values) / span
    lags = lag_covariances(covariance.values - floor * np.eye(receivers), waveform, longest + 2)

    def at_order(order: int) -> ChannelEstimate:
        part = matrix[: order + 1, :, : order + 1].reshape((order + 1) * receivers, -1)
        cost = SubspaceCost(part, receivers, noise_variance, power, whitening=whitening)
        found = cost.solve(waveform, NAME, group=group)
        return discounted(found, lags[: order + 2], waveform, covariance.effective_blocks)

    return at_best_order(
        at_order,
        lambda found: _description_length(covariance, waveform, found.taps),
        order,
        longest,
        options,
        (NAME, group, order, spread is None),
    )


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    require_receivers(NAME, covariance.receivers, waveform, spare=1)
    moments = Moments.of_guarded(covariance, waveform)
    covariance = replace(covariance, values=moments.carriers)
    least = math.ceil(waveform.transmitters / covariance.blocks)
    if options.group is not None:
        least = whole_number("group", options.group, 1, waveform.fft_size)

    @cache
    def fit(group: int, order: int | None) -> ChannelEstimate:
        return _with_group(covariance, waveform, group, order, options)

    def length(one: ChannelEstimate) -> float:
        return _description_length(covariance, waveform, one.taps)

    def choose() -> tuple[int, int | None]:
        group, order = least, fit(least, options.order).order
        tried = [(group, options.order)]
        # Small groups suffer from noise and large ones from their floor, so the data choose.
        while options.group is None and _longest_order(covariance, waveform, 2 * group) > 2 * order:
            group *= 2
            tried.append((group, order))
        return min(tried, key=lambda setting: length(fit(*setting)))

    best = fit(*options.held(NAME, choose))
    group = int(best.settings["group"])
    if group > 1 and (options.refine is None or options.refine):
        best = min(best, _refined(covariance, waveform, group, best, options), key=length)
    best = doubt_at_limit(best, _longest_order(covariance, waveform, group), waveform, options)
    return placed(best, moments, waveform, options)


METHOD = Method(
    NAME,
    "antenna subspace of groups of carriers; the cheapest, for more receivers than transmitters",
    lambda waveform, options: GuardedCarrierProducts(waveform),
    estimate,
    options=("group", "refine"),
    spare_receivers=1,
)
