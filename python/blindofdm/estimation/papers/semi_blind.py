"""`semi-blind`: the block-matrix cost and a few pilots in one linear solve, with no ambiguity.

Reference: J.-L. Yu and W.-R. Kuo, "Fast semi-blind channel estimation for MIMO-OFDM systems with
virtual carriers", IEEE ICCC 2012, section IV.

With Φ from `cp-block-matrix`, and A the map from taps to the received pilots y, it minimises

    ‖y − A h‖² + α·tr(hᴴ Φ h).

α is `weight`. The paper uses 50, and its rule for a better one needs the true channel. The default
is this package's own rule, from the errors that the data predict for the two terms.

Shapes: y (pilots, J); A (pilots, (L+1)·K); taps (L+1, J, K).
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
from ..plausibility import standing, weigh
from ..subspace import SubspaceCost
from .cp_block_matrix import Windows, statistic

NAME = "semi-blind"
PAPER_WEIGHT = 50.0


def computed_weight(windows: Windows, cost: SubspaceCost, design: Array) -> float:
    """Return the α that weighs each term by its noise, held down where Φ would shrink the taps."""
    order = len(cost.matrix) // cost.receivers - 1
    leak, equations = windows.expected_leak(cost, order)
    # Noise also lifts Φ along the true channel, where only the pilots hold the taps' scale.
    # At this weight the squared bias that follows is a quarter of the pilots' noise there.
    pilot_energy = np.sum(np.abs(design) ** 2) / design.shape[1]
    snr = cost.receivers * cost.power / max(cost.noise_variance, ROUNDING * cost.power)
    shrinking = design.shape[1] / (order + 1) * np.sqrt(pilot_energy * snr) / 2
    return float(1 / (leak / equations + leak / shrinking))


def solve(
    cost: SubspaceCost, design: Array, observed: Array, weight: float
) -> tuple[Array, float, float]:
    """Return the taps, the pilots' noise in them, and the weakest eigenvalue of the equations."""
    receivers, count = cost.receivers, len(cost.matrix) // cost.receivers
    transmitters, size = design.shape[1] // count, design.shape[1] * receivers
    gram = product(design.conj().T, design).reshape(count, transmitters, count, transmitters)
    pilot_part = np.einsum("lkmn,ji->ljkmin", gram, np.eye(receivers)).reshape(size, size)
    normal = pilot_part + weight * np.kron(cost.matrix, np.eye(transmitters))
    powers, directions = np.linalg.eigh(normal)
    if powers[0] < ROUNDING * powers[-1]:
        raise InputError(
            f"{NAME} needs pilots that tell the {transmitters} transmitters apart: use at least "
            f"{transmitters} independent ones, and a weight above 0"
        )
    target = product(design.conj().T, observed).reshape(count, transmitters, receivers)
    inverse = (directions / powers) @ directions.conj().T
    taps = product(inverse, target.transpose(0, 2, 1).ravel()).reshape(-1, receivers, transmitters)
    return taps, cost.noise_variance * np.sum((inverse @ pilot_part) * inverse.T).real, powers[0]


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

    def evidence_on(estimate: ChannelEstimate) -> tuple[float, Array]:
        score, evidence = weigh(estimate, windows.moments, waveform, options)
        return score, evidence + _pilot_evidence(estimate.taps, waveform, options)

    delay = standing(
        options,
        (NAME, "delay"),
        blind.taps,
        lambda: likeliest_delay(blind.taps, evidence_on(blind)[1])[0],
    )
    delay = min(max(delay, 0), longest - order)
    design = by_delay[:, delay : delay + order + 1].reshape(len(design), -1)
    cost = windows.cost(order)
    if (weight := options.weight) is None:
        weight = options.held((NAME, "weight"), lambda: computed_weight(windows, cost, design))
    taps, error, weakest = solve(cost, design, observed, weight)

    # What the taps leave of the pilots beyond the noise is error too.
    remade = design @ taps.transpose(0, 2, 1).reshape(-1, receivers)
    unexplained = np.mean(np.abs(observed - remade) ** 2) - 1.5 * cost.noise_variance
    error += max(unexplained, 0) * receivers / np.mean(np.abs(design) ** 2)
    residual = weight * cost.lowest(transmitters)[0].mean() / weakest
    confidence = max(confidence_of_error(error, taps) - min(residual, 1) ** 2, 0)
    found = ChannelEstimate(
        np.pad(taps, ((delay, max(blind.order - order - delay, 0)), (0, 0), (0, 0))),
        NAME,
        float(confidence),
        cost.noise_variance,
        "none",
        {"window": windows.window, "weight": weight},
    )

    def most_confidence() -> float:
        score, evidence = evidence_on(found)
        return min(score, support_at(found.taps, evidence, 0))

    found = found.at_most(standing(options, (NAME, "verdict"), found.taps, most_confidence))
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
