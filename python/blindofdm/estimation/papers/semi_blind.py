"""`semi-blind`: the block-matrix cost and a few pilots in one linear solve, with no ambiguity.

It minimises `‖y − A h‖² + α·hᴴ (Φ ⊗ I) h`, where A maps taps to received pilots and α is `weight`.
"""

import numpy as np

from ...arrays import Array, product
from ...covariance import Covariance
from ...errors import InputError
from ...waveform import Waveform
from ..ambiguity import pilot_delay_evidence
from ..mdl import ROUNDING
from ..method import ChannelEstimate, Method, Options, confidence_of_error, doubt_at_limit
from ..pilot_ls import pilot_equations
from ..placement import delays, likeliest_delay, support_at
from ..plausibility import weigh
from ..subspace import SubspaceCost
from .cp_block_matrix import Windows, statistic

NAME = "semi-blind"
PAPER_WEIGHT = 50.0


def _computed_weight(cost: SubspaceCost, gram: Array, blind: ChannelEstimate) -> float:
    """Return the paper's `α = MSE_pilots·‖A‖² / (MSE_blind·‖Φ‖)`, from estimates alone."""
    powers = np.linalg.eigvalsh(gram)
    seen = powers[powers > 1e-6 * powers[-1]]
    noise_variance = max(cost.noise_variance, ROUNDING * cost.power)
    pilot_error = cost.receivers * noise_variance * np.sum(1 / seen)
    costs = cost.lowest(blind.taps.shape[2])[0]
    blind_error = costs.mean() * np.sum(np.abs(blind.taps) ** 2)
    return float(pilot_error * powers[-1] / (blind_error * np.linalg.norm(cost.matrix, 2)))


def _pilot_evidence(taps: Array, waveform: Waveform, options: Options) -> Array:
    assert options.pilots is not None
    return pilot_delay_evidence(taps, options.pilots, waveform, delays(waveform))


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    windows = Windows(NAME, covariance, waveform, options)
    blind = windows.blind_estimate()
    # A given order may have been padded, and the zeros are best left as they are.
    order = int(np.flatnonzero(blind.taps.any(axis=(1, 2)))[-1])
    longest = waveform.guard_length if options.order is None else options.order
    design, observed = pilot_equations(NAME, waveform, options, longest)
    receivers, transmitters = covariance.receivers, waveform.transmitters
    by_delay = design.reshape(len(design), -1, transmitters)
    evidence = weigh(blind, windows.moments, waveform)[1]
    delay = likeliest_delay(blind.taps, evidence + _pilot_evidence(blind.taps, waveform, options))[
        0
    ]
    delay = min(max(delay, 0), longest - order)
    design = by_delay[:, delay : delay + order + 1].reshape(len(design), -1)
    cost, gram = windows.cost(order), product(design.conj().T, design)
    weight = _computed_weight(cost, gram, blind) if options.weight is None else options.weight

    by_tap = gram.reshape(order + 1, transmitters, order + 1, transmitters)
    size = (order + 1) * receivers * transmitters
    normal = np.einsum("lkmn,ji->ljkmin", by_tap, np.eye(receivers)).reshape(size, size)
    pilot_part, normal = normal, normal + weight * np.kron(cost.matrix, np.eye(transmitters))
    powers, directions = np.linalg.eigh(normal)
    if powers[0] < ROUNDING * powers[-1]:
        raise InputError(
            f"{NAME} needs pilots that tell the {transmitters} transmitters apart: use at least "
            f"{transmitters} independent ones, and a weight above 0"
        )
    target = product(design.conj().T, observed).reshape(order + 1, transmitters, receivers)
    inverse = (directions / powers) @ directions.conj().T
    taps = (inverse @ target.transpose(0, 2, 1).ravel()).reshape(-1, receivers, transmitters)

    # The pilots' noise as it comes through the solve, and as much again of the blind residual.
    error = cost.noise_variance * np.sum((inverse @ pilot_part) * inverse.T).real
    # What the taps leave of the pilots beyond the noise is error too.
    remade = design @ taps.transpose(0, 2, 1).reshape(-1, receivers)
    unexplained = np.mean(np.abs(observed - remade) ** 2) - 1.5 * cost.noise_variance
    error += max(unexplained, 0) * receivers / np.mean(np.abs(design) ** 2)
    residual = weight * cost.lowest(transmitters)[0].mean() / powers[0]
    confidence = max(confidence_of_error(error, taps) - min(residual, 1) ** 2, 0)
    found = ChannelEstimate(
        np.pad(taps, ((delay, max(blind.order - order - delay, 0)), (0, 0), (0, 0))),
        NAME,
        float(confidence),
        cost.noise_variance,
        "none",
        {"window": windows.window, "weight": weight},
    )
    score, evidence = weigh(found, windows.moments, waveform)
    support = support_at(found.taps, evidence + _pilot_evidence(found.taps, waveform, options), 0)
    found = found.at_most(min(score, support))
    return doubt_at_limit(found, windows.longest, waveform, options)


METHOD = Method(
    NAME,
    "cp-block-matrix and a few pilots together; leaves no ambiguity",
    statistic,
    estimate,
    guards=("cp",),
    options=("window", "weight"),
    spare_receivers=1,
    needs_pilots=True,
)
