"""The Cramér–Rao bounds on a channel and on the carrier offset."""

import sys

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, product
from ...checks import real_number
from ...errors import InputError
from ...waveform import Waveform
from ...waveform.description import one_of, whole_number
from ...waveform.framing import tap_responses
from ..descent import with_ambiguity_held
from ..pilots import Pilots
from .bins import LEAST_NOISE
from .information import gaussian_information, known_information, known_offset_information

# Of the strongest direction: one with less information than this has none.
_SINGULAR = 1e-15


def _spreads(information: Array) -> Array:
    """Return a square root of the inverse, with a row for each parameter."""
    scale = 1 / np.sqrt(np.maximum(information.diagonal(), _SINGULAR**2))
    strengths, directions = np.linalg.eigh(information * scale * scale[:, None])
    return directions * scale[:, None] / np.sqrt(np.maximum(strengths, _SINGULAR))


def response_error(
    information: Array, taps: Array, waveform: Waveform, aligned: bool = True
) -> float:
    """Return the NMSE on the used carriers that this information leaves.

    `information` is that of the (J, K, order+1) `taps`, `as_real`, and of any further parameters
    after them. It must have the ambiguity held. An `aligned` error is that after the best matrix.
    """
    receivers, transmitters, count = taps.shape
    spreads = _spreads(information)
    errors = spreads[: taps.size] + 1j * spreads[taps.size : 2 * taps.size]
    # A square root of the carriers' Gram matrix stands for them, with far fewer rows.
    root = np.linalg.qr(tap_responses(waveform, count), mode="r")
    rows = receivers * len(root)
    errors = (root @ errors.reshape(receivers, transmitters, count, -1)).swapaxes(1, 2)
    response = np.einsum("ml,jkl->jmk", root, taps).reshape(rows, -1)
    errors, span = errors.reshape(rows, -1), np.linalg.qr(response)[0]
    left = errors - product(span, product(span.conj().T, errors)) if aligned else errors
    return float(np.sum(np.abs(left) ** 2) / (np.sum(np.abs(response) ** 2) + 1e-300))


def _checked_taps(taps: ArrayLike, waveform: Waveform) -> Array:
    """Return them as (J, K, order+1)."""
    array = np.asarray(taps)
    if array.ndim in (1, 2):
        array = array.reshape(*array.shape, *[1] * (3 - array.ndim))
    if array.ndim != 3 or array.dtype.kind not in "iufc":
        raise InputError("taps must be numbers of shape (order+1, receivers, transmitters)")
    if not (array.any() and np.isfinite(array).all()):
        raise InputError("the taps must be finite, and not all zero")
    if array.shape[2] != waveform.transmitters:
        raise InputError(
            f"the taps have {array.shape[2]} transmitters and the waveform {waveform.transmitters}"
        )
    if len(array) > waveform.guard_length + 1:
        raise InputError(
            f"the channel order must not exceed the guard length: {len(array) - 1} is beyond "
            f"{waveform.guard_length}; give the {waveform.guard_length + 1} taps from `best_cut` on"
        )
    return array.transpose(1, 2, 0).astype(complex)


class _Case:
    """The checked arguments of a bound, with the taps at unit power."""

    def __init__(
        self,
        taps: ArrayLike,
        waveform: Waveform,
        blocks: int,
        noise_variance: float,
        symbols: str,
        pilots: Pilots | None,
    ) -> None:
        self.waveform, self.pilots = waveform.uniform, pilots
        by_link = _checked_taps(taps, waveform)
        self.blocks = whole_number("blocks", blocks, 1, sys.maxsize)
        noise = real_number("noise_variance", noise_variance, 0, sys.float_info.max)
        power = float(np.vdot(by_link, by_link).real) / len(by_link)
        self.taps, self.noise = by_link / np.sqrt(power), noise / power
        self.known = one_of("symbols", symbols, ("gaussian", "known")) == "known"
        if not (pilots is None or isinstance(pilots, Pilots)):
            raise InputError(f"pilots must be a Pilots object, not {type(pilots).__name__}")
        if not self.known and self.noise < LEAST_NOISE:
            raise InputError(f"noise_variance must be at least {LEAST_NOISE:g} of the taps' power")

    def information(self, offset: bool) -> Array:
        given = self.taps, self.waveform, self.blocks, self.noise, self.pilots
        found = gaussian_information(*given, offset)
        return found if self.pilots else with_ambiguity_held(found, self.taps, axis=1)


def channel_bound(
    taps: ArrayLike,
    waveform: Waveform,
    blocks: int = 100,
    noise_variance: float = 0.1,
    symbols: str = "gaussian",
    pilots: Pilots | None = None,
    *,
    aligned: bool = False,
    of: str = "response",
) -> float:
    """Return the least NMSE, as a ratio, that an unbiased estimate has on the used carriers.

    `taps` are (order+1, receivers, transmitters), for symbols of unit power, and each one counts
    as unknown. `noise_variance` is that of one sample. With "gaussian" `symbols` the receiver knows
    only their covariance, and the error is what the best K×K matrix leaves. With `pilots` it knows
    those too, and with "known" symbols all. There is then no ambiguity, and the error is that after
    the best matrix only if `aligned`. With `of="taps"` it is the taps' own error.
    """
    case = _Case(taps, waveform, blocks, noise_variance, symbols, pilots)
    scored = case.waveform
    if one_of("of", of, ("response", "taps")) == "taps":
        scored = scored.replace(carriers=None)
    if case.known:
        information = known_information(case.taps.shape, case.waveform, case.blocks)
        return case.noise * response_error(information, case.taps, scored, aligned)
    return response_error(case.information(False), case.taps, scored, aligned or not pilots)


def cfo_bound(
    taps: ArrayLike,
    waveform: Waveform,
    blocks: int = 100,
    noise_variance: float = 0.1,
    symbols: str = "gaussian",
    pilots: Pilots | None = None,
) -> float:
    """Return the least mean squared error, in squared spacings, of an unbiased carrier offset.

    The arguments are those of `channel_bound`, and the taps and the noise are unknown too.
    """
    case = _Case(taps, waveform, blocks, noise_variance, symbols, pilots)
    if case.known:
        return case.noise / known_offset_information(case.taps, case.waveform, case.blocks)
    return float(np.sum(_spreads(case.information(True))[-1] ** 2))
