"""`cp-repetition`: the prefix subspace method with a repetition index.

Reference: B. Su and P. P. Vaidyanathan, "Subspace-based blind channel identification for cyclic
prefix systems using few received blocks", IEEE Trans. Signal Process., 2007, equations 21 to 35.

Two neighbouring blocks give Q (`repetition`) snapshots of 2N+P+Q−1 samples: the first body, the
prefix and the second body, extended cyclically by k samples before and Q−1−k after. Their signal
rank is K(2D+Q−1), so a larger Q needs fewer blocks. With U the noise eigenvectors of their
covariance, and E a basis of all inputs extended in that way, h is the K lowest eigenvectors of Φ in

    tr(hᴴ Φ h) = ‖Uᴴ T(h) (E ⊗ I)‖².

Shapes: covariance of pairs (J(2N+P), J(2N+P)); taps (L+1, J, K), right up to a K×K matrix.
"""

import math
from functools import lru_cache, partial

import numpy as np
from scipy import linalg

from ...arrays import Array
from ...covariance import Covariance, PairProducts
from ...covariance.statistics import MAX_SNAPSHOT, check_snapshot_length
from ...covariance.windows import diagonal_mean
from ...errors import InputError, TooFewBlocksError
from ...waveform import Waveform
from ...waveform.description import whole_number
from ..convolution import carrier_basis
from ..mdl import ROUNDING
from ..method import ChannelEstimate, Method, Options, require_receivers
from ..moments import Moments
from ..plausibility import checked
from ..subspace import NoiseSubspace, SubspaceCost, nested_order

NAME = "cp-repetition"
_EXACT = 0.999
_FEW_PAIRS = 5
_LASTING = 10  # pairs, in which chance ties a carrier of QPSK once in 4⁹ times
# The error falls steeply just above the least Q and then levels off, while the cost keeps growing.
_SPARE_REPETITION = 8


def least_repetition(waveform: Waveform, blocks: float) -> int:
    """Return the least Q with `(blocks−1)·Q ≥ K(2D+Q−1)`."""
    return _least_for(len(waveform.used_carriers), waveform.transmitters, blocks)


def _least_for(carriers: int, transmitters: int, blocks: float) -> int:
    return math.ceil(transmitters * (2 * carriers - 1) / max(blocks - 1 - transmitters, 1))


def _checked_repetition(covariance: Covariance, waveform: Waveform, given: int | None) -> int:
    blocks, transmitters = covariance.blocks, waveform.transmitters
    rule = f"{NAME} needs (blocks-1)*Q >= K*(2D+Q-1)"
    if blocks < transmitters + 2:
        raise TooFewBlocksError(
            f"{rule}, which takes at least {transmitters + 2} blocks, not {blocks}"
        )
    if given is None:
        # Null carriers lower the rule's bound, but between the two bounds the rank is too weak.
        least = _least_for(waveform.fft_size, transmitters, covariance.effective_blocks)
        return least + min(least + _SPARE_REPETITION, 2 * _SPARE_REPETITION)
    repetition = whole_number("repetition", given, 1, MAX_SNAPSHOT)
    least = least_repetition(waveform, blocks)
    if repetition < least:
        rank = transmitters * (2 * len(waveform.used_carriers) + repetition - 1)
        raise TooFewBlocksError(
            f"{rule}: {blocks} blocks are too few for repetition {repetition}; use repetition "
            f"{least} or more, or {math.ceil(rank / repetition) + 1} blocks"
        )
    return repetition


def _extended_times(waveform: Waveform, repetition: int) -> Array:
    """Return the places in a pair of blocks of which the Q snapshots are the sliding windows."""
    size = waveform.fft_size
    before = np.arange(1 - repetition, 0) % size
    after = waveform.block_length + np.arange(repetition - 1) % size
    return np.concatenate((before, np.arange(size + waveform.block_length), after))


def _tied_carriers(pairs: Array, snapshots: Array, waveform: Waveform) -> tuple[Array, Array]:
    """Find the carriers on which each symbol is the same multiple of the one before.

    A constant pilot does that, and in a few blocks of QPSK a quarter of the carriers do by chance.
    Each takes one from the signal rank. Return their positions and their (first, second) symbols.
    """
    size, length = waveform.fft_size, waveform.fft_size + waveform.block_length
    receivers = len(pairs) // length
    summed = np.trace(pairs.reshape(length, receivers, length, receivers), axis1=1, axis2=3)
    tones = carrier_basis(waveform, size)
    bodies = (slice(size), slice(length - size, length))
    products = np.array(
        [[np.sum(tones.conj() * (summed[a, b] @ tones), axis=0) for b in bodies] for a in bodies]
    )
    powers, directions = np.linalg.eigh(products.transpose(2, 0, 1))
    tied = (powers[:, 0] < 0.01 * powers[:, 1]) & (waveform.transmitters == 1)
    if tied.any():
        # The weakest eigenvalues understate the noise, hence the wide margin.
        weakest = linalg.eigvalsh(snapshots)[: receivers * max(waveform.guard_length, 1)].mean()
        tied &= powers[:, 0] < 1000 * max(weakest, ROUNDING * powers.mean() / 1000)
    return np.flatnonzero(tied), directions[tied, :, 1]


@lru_cache(maxsize=2)
def _periodic_stretch(waveform: Waveform, length: int) -> Array:
    """Return an orthonormal basis of so many samples of the used carriers."""
    return np.linalg.qr(carrier_basis(waveform, length))[0]


def _input_basis(
    waveform: Waveform,
    order: int,
    repetition: int,
    ties: tuple[Array, Array],
    early: int = 0,
    late: int = 0,
) -> Array:
    """Return orthonormal E: two periodic stretches with Q−1 free samples between them.

    `early` and `late` hand that many of the free samples to the first and the second stretch.
    """
    size, guard, used = waveform.fft_size, waveform.guard_length, waveform.used_carriers
    before, after = order + size + early, late + guard + size
    free = np.eye(repetition - 1 - early - late)
    tied, symbols = ties
    if len(tied) == 0:
        first, second = (_periodic_stretch(waveform, length) for length in (before, after))
        return linalg.block_diag(first, free, second)
    slope = -2j * np.pi * used / size
    first = carrier_basis(waveform, before) * np.exp(slope * order)
    second = carrier_basis(waveform, after) * np.exp(slope * (late + guard + 1 - repetition))
    basis = linalg.block_diag(first, free, second)
    partners = len(used) + len(free) + tied
    basis[:, tied] = basis[:, tied] * symbols[:, 0] + basis[:, partners] * symbols[:, 1]
    return np.linalg.qr(np.delete(basis, partners, axis=1))[0]


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    require_receivers(NAME, covariance.receivers, waveform, spare=0)
    if waveform.guard_length == 0:
        raise InputError(f"{NAME} needs a prefix: guard_length must be at least 1")
    repetition = _checked_repetition(covariance, waveform, options.repetition)
    longest = waveform.guard_length if options.order is None else options.order
    transmitters, pairs = waveform.transmitters, covariance.effective_blocks - 1
    receivers, times = covariance.receivers, _extended_times(waveform, repetition)
    check_snapshot_length(receivers * (len(times) - repetition + 1), "use a smaller repetition")
    rows = (times[:, None] * receivers + np.arange(receivers)).ravel()
    snapshots = diagonal_mean(
        np.ascontiguousarray(covariance.values, complex), rows, repetition, receivers
    )
    count, key = pairs * repetition, (NAME, repetition)
    first: list[SubspaceCost] = []

    def choose_inputs() -> NoiseSubspace:
        noise_shape = diagonal_mean(np.eye(times.max() + 1, dtype=complex), times, repetition, 1)
        ties = _tied_carriers(covariance.values, snapshots, waveform)

        def fit(early: int = 0, late: int = 0) -> tuple[SubspaceCost, NoiseSubspace]:
            basis = _input_basis(waveform, longest, repetition, ties, early, late)
            subspace = NoiseSubspace(basis, longest, transmitters, noise_shape)
            return subspace.cost(snapshots, count), subspace

        cost, subspace = fit()
        if transmitters == 1 and 0 < cost.missing < repetition:
            # In very few blocks, the samples at each boundary may by chance continue a neighbour.
            splits = [fit(early, cost.missing - early) for early in range(cost.missing + 1)]
            exact = (one for one in splits if one[0].solve(waveform, NAME).confidence > _EXACT)
            cost, subspace = next(exact, (cost, subspace))
        first.append(cost)
        return subspace

    # Ties and continued samples that chance made in a few blocks do not last.
    subspace = options.held(key, choose_inputs) if pairs >= _LASTING else choose_inputs()
    cost, order = first[0] if first else subspace.cost(snapshots, count), None
    if options.order is None:
        order = options.held(
            (*key, "order"),
            lambda: nested_order(cost, snapshots, subspace.basis, transmitters, pairs),
        )
    found = cost.solve(waveform, NAME, order, repetition=repetition)
    body = receivers * waveform.fft_size
    moments = partial(Moments.of_blocks, covariance.values[body:, body:], waveform, pairs)
    # A subspace fitted to few blocks flatters itself, and their moments can refute little.
    found = found.at_most(found.confidence ** (1 + (_FEW_PAIRS / pairs) ** 2))
    return checked(found, moments, waveform, options)


METHOD = Method(
    NAME,
    "subspace of the cyclic prefix; works with one antenna and from three blocks",
    lambda waveform, options: PairProducts(waveform),
    estimate,
    guards=("cp",),
    options=("repetition",),
    spare_receivers=0,
    any_order=True,
)
