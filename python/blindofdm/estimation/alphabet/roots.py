"""Join the carriers: choose each one's rotation and stream order so that the response is smooth.

Under a delay prior, each carrier's response is predicted from those below it. A beam search keeps
the sequences of choices that the predictions explain best.
"""

import numpy as np

from ...arrays import Array
from ...compiled import compiled, inlined
from ...dsp.delay_prior import DelayPrior

_MEMORY = 24  # carriers that a prediction uses
_BEAM, _HOPELESS = 48, 30.0  # the most survivors, and the nats by which one may trail the best
# Survivors that agree on this many latest choices share their future, so only the best is kept.
_MERGE_DEPTH = 7
# Prediction errors are scored as Student's t, so that one bad carrier cannot mislead the rest.
_TAIL = 6.0
_CHOICE_BITS = 5  # four transmitters with eight rotations each
_CHOICE_MASK = (1 << _CHOICE_BITS) - 1
NO_EVIDENCE = np.empty(0, complex)


@compiled
def predictors(correlation: Array, carriers: Array, errors: Array) -> tuple[Array, Array]:
    """Return each carrier's weights on the _MEMORY before it, and its prediction's variance.

    They are the last row of the inverse of those carriers' covariance. As the window slides, that
    inverse loses its oldest carrier and gains a new one, each by one outer product.
    """
    weights = np.zeros((len(carriers), _MEMORY), np.complex64)
    variances, inverse = (
        np.empty(len(carriers)),
        np.zeros((_MEMORY + 1, _MEMORY + 1), np.complex128),
    )
    cross, solved = np.zeros(_MEMORY, np.complex128), np.zeros(_MEMORY + 1, np.complex128)
    for index, carrier in enumerate(carriers):
        for lag in range(max(_MEMORY - index, 0), _MEMORY):
            cross[lag] = correlation[carriers[index - _MEMORY + lag] - carrier]
        variance = correlation[0].real + errors[index]
        for row in range(_MEMORY):
            total = 0j
            for lag in range(_MEMORY):
                total += inverse[row, lag] * cross[lag]
            solved[row], weights[index, row] = total, total.conjugate()
            variance -= (total.conjugate() * cross[row]).real
        variances[index] = variance = max(variance, errors[index], 1e-9)
        solved[_MEMORY], inverse[_MEMORY], inverse[:, _MEMORY] = -1, 0, 0
        for row in range(_MEMORY + 1):
            share = solved[row] / variance
            for column in range(_MEMORY + 1):
                inverse[row, column] += share * solved[column].conjugate()
        oldest, pivot = inverse[0].copy(), inverse[0, 0].real + 1e-300
        for row in range(_MEMORY):
            share = oldest[row + 1].conjugate() / pivot
            for column in range(_MEMORY):
                inverse[row, column] = inverse[row + 1, column + 1] - share * oldest[column + 1]
    return weights, variances


@inlined
def _admit(
    costs: Array, endings: Array, links: Array, kept: int, new: tuple[float, int, int]
) -> int:
    """Put a (cost, ending, link) among the `kept` survivors, best first. Return their number."""
    cost, ending, link = new
    place = kept
    for other in range(kept):
        place = other if endings[other] == ending else place
    if place < kept and costs[place] <= cost:
        return kept
    kept = min(kept + (place == kept), len(costs) - 1)
    while place and costs[place - 1] > cost:
        costs[place], endings[place] = costs[place - 1], endings[place - 1]
        links[place] = links[place - 1]
        place -= 1
    costs[place], endings[place], links[place] = cost, ending, link
    return kept


@inlined
def _is_taken(stream: int, ending: int, slot: int, symmetry: int) -> bool:
    """Tell whether one of a survivor's last `slot` choices, on this carrier, was that stream."""
    taken = False
    for back in range(slot):
        taken |= (ending >> _CHOICE_BITS * back & _CHOICE_MASK) // symmetry == stream
    return taken


@compiled
def _search(
    choices: Array,
    weights: Array,
    variances: Array,
    symmetry: int,
    biases: Array,
    beam: int,
    margin: float,
) -> tuple[Array, float]:
    """Return the best of the (carriers, K × symmetry, J) `choices` for each stream, and the cost.

    A survivor has its latest choices as an `ending`, and the values that they gave as its `past`.
    Its link is its parent and its own choice.
    """
    carriers, options, antennas = choices.shape
    streams, exponent = options // symmetry, np.float32(_TAIL + antennas)
    rows, steps = streams * antennas, carriers * streams
    past = np.zeros((2, beam, rows, _MEMORY + 1), np.complex64)
    costs, endings = np.zeros((2, beam + 1)), np.zeros((2, beam + 1), np.int64)
    links, predicted = np.zeros((steps, beam + 1), np.int64), np.empty(antennas, np.complex64)
    recent, alive = (1 << min(_CHOICE_BITS * (_MERGE_DEPTH * streams + 1), 60)) - 1, 1
    for done in range(steps):
        carrier, slot, old, new = done // streams, done % streams, done & 1, 1 - (done & 1)
        scale, kept, limit = np.float32(1 / (_TAIL * variances[carrier])), 0, np.inf
        for path in range(alive):
            for j in range(antennas):
                total = np.complex64(0)
                for lag in range(_MEMORY):
                    total += weights[carrier, lag] * past[old, path, slot * antennas + j, lag]
                predicted[j] = total
            for option in range(options):
                error, cost = np.float32(0), costs[old, path] + biases[done, option]
                for j in range(antennas):
                    miss = choices[carrier, option, j] - predicted[j]
                    error += (miss.real**2 + miss.imag**2) * scale
                if (
                    not cost + exponent * 2 * error / (2 + error) < limit
                ):  # a bound on the logarithm
                    continue
                cost += exponent * np.log(np.float32(1) + error)
                ending = endings[old, path]
                if cost < limit and not (
                    slot and _is_taken(option // symmetry, ending, slot, symmetry)
                ):
                    ending = (ending << _CHOICE_BITS | option) & recent
                    kept = _admit(
                        costs[new],
                        endings[new],
                        links[done],
                        kept,
                        (cost, ending, path << _CHOICE_BITS | option),
                    )
                    limit = costs[new, beam - 1] if kept == beam else np.inf
                    limit = min(limit, costs[new, 0] + margin)
        alive = max(kept, 1)
        while costs[new, alive - 1] > limit:
            alive -= 1
        for path in range(alive):
            parent, option = links[done, path] >> _CHOICE_BITS, links[done, path] & _CHOICE_MASK
            for row in range(rows):
                j = row - slot * antennas
                moves = 0 <= j < antennas
                if moves:
                    past[old, parent, row, _MEMORY] = choices[carrier, option, j]
                for lag in range(_MEMORY):
                    past[new, path, row, lag] = past[old, parent, row, lag + moves]
    joined, path = np.empty((carriers, streams, antennas), np.complex64), 0
    for done in range(steps - 1, -1, -1):
        path, option = links[done, path] >> _CHOICE_BITS, links[done, path] & _CHOICE_MASK
        joined[done // streams, done % streams] = choices[done // streams, option]
    return joined, costs[steps & 1, 0]


@compiled
def join(
    responses: Array,
    weights: Array,
    variances: Array,
    symmetry: int,
    evidence: Array,
    halfway_price: float,
    beam: int,
    margin: float,
) -> tuple[Array, float]:
    """Do as `join_carriers` with given predictors. The cost is the prediction errors' alone."""
    carriers, streams, antennas = responses.shape
    steps = 1 + (halfway_price < np.inf)
    symmetry *= steps
    roots = np.exp(2j * np.pi * np.arange(symmetry) / symmetry)
    choices = np.empty((carriers, streams * symmetry, antennas), np.complex64)
    biases = np.zeros((carriers * streams, streams * symmetry))
    for option in range(streams * symmetry):
        stream, root = divmod(option, symmetry)
        for carrier in range(carriers):
            for j in range(antennas):
                choices[carrier, option, j] = responses[carrier, stream, j] * roots[root]
        for carrier in range(len(evidence)):
            biases[carrier, option] = -(evidence[carrier] * roots[root]).real
        # Any choice for the first carrier is as good as another, so only one is searched.
        for slot in range(0 if len(evidence) else streams):
            biases[slot, option] = 0 if stream == slot and root < steps else np.inf
        if root % steps:
            biases[:, option] += halfway_price
    for carrier in range(len(evidence)):
        biases[carrier] -= biases[carrier].min()
    return _search(choices, weights, variances, symmetry, biases, beam, margin)


def join_carriers(
    responses: Array,
    errors: Array,
    carriers: Array,
    symmetry: int,
    prior: DelayPrior,
    evidence: Array | None = None,
    beam: int = _BEAM,
    halfway_price: float | None = None,
) -> tuple[Array, float]:
    """Return unit-power (carriers, K, J) `responses` made consistent, and their cost in nats.

    `errors` is each carrier's variance. With
    `evidence`, for one transmitter, rotating a carrier by `r` earns `Re(evidence * r)`. At a
    `halfway_price`, a carrier may lie halfway between two rotations, as a BPSK pilot among QPSK.
    """
    weights, variances = predictors(prior.correlation, carriers, np.asarray(errors, float))
    known = NO_EVIDENCE if evidence is None else np.ascontiguousarray(evidence, complex)
    price = np.inf if halfway_price is None else float(halfway_price)
    unit = np.ascontiguousarray(responses, complex)
    joined, cost = join(unit, weights, variances, symmetry, known, price, beam, _HOPELESS)
    return joined.astype(complex), float(cost + responses[0].size * np.log(variances).sum())
