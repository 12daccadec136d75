"""`zp-subspace`: the noise subspace of whole zero-padded blocks, whose signal rank is K·D.

Reference: the baseline of Y.-S. Chen and J.-Y. Wu, EURASIP J. Adv. Signal Process. 2012:139.

With U the noise eigenvectors of the blocks' covariance, and E the inverse DFT on the used carriers
between rows of zeros, h is the K lowest eigenvectors of Φ in

    tr(hᴴ Φ h) = ‖Uᴴ T(h) (E ⊗ I)‖².

Shapes: covariance (J(N+P), J(N+P)); taps (L+1, J, K), right up to a K×K matrix.
"""

from functools import partial

from ...covariance import BlockProducts, Covariance
from ...errors import InputError, TooFewBlocksError
from ...waveform import Waveform
from ..convolution import padded_basis
from ..method import ChannelEstimate, Method, Options, require_receivers
from ..moments import Moments
from ..plausibility import checked
from ..subspace import NoiseSubspace, nested_order

NAME = "zp-subspace"


def _signal_rank(waveform: Waveform) -> int:
    return waveform.transmitters * len(waveform.used_carriers)


def estimate(covariance: Covariance, waveform: Waveform, options: Options) -> ChannelEstimate:
    require_receivers(NAME, covariance.receivers, waveform, spare=0)
    transmitters, blocks = waveform.transmitters, covariance.effective_blocks
    rank = _signal_rank(waveform)
    if waveform.guard_length == 0:
        raise InputError(f"{NAME} needs padding: guard_length must be at least 1")
    if covariance.blocks < rank:
        raise TooFewBlocksError(
            f"{NAME} needs blocks >= K*D: {covariance.blocks} are too few; use {rank} or more, "
            "or zp-scm"
        )
    longest = waveform.guard_length if options.order is None else options.order
    subspace = options.held(
        NAME, lambda: NoiseSubspace(padded_basis(waveform, longest), longest, transmitters)
    )
    cost, order = subspace.cost(covariance.values, blocks), None
    if options.order is None:
        order = options.held(
            (NAME, "order"),
            lambda: nested_order(cost, covariance.values, subspace.basis, transmitters, blocks),
        )
    found = cost.solve(waveform, NAME, order)
    moments = partial(Moments.of_blocks, covariance.values, waveform, blocks)
    return checked(found, moments, waveform, options)


METHOD = Method(
    NAME,
    "subspace of zero-padded blocks; exact without noise, and the better one at high SNR",
    lambda waveform, options: BlockProducts(waveform),
    estimate,
    guards=("zp",),
    spare_receivers=0,
    any_order=True,
    least_blocks=_signal_rank,
)
