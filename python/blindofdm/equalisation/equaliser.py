"""The equalisers by name, on a batch of samples or on a stream."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_antennas
from ..checks import real_number
from ..errors import InputError
from ..registry import Registry
from ..waveform import Waveform
from .block import BlockEqualiser
from .external import ExternalEqualiser
from .per_carrier import CarrierEqualiser

_BUILT_IN: dict[str, tuple[Any, str]] = {
    "mmse": (CarrierEqualiser, "mmse"),
    "zf": (CarrierEqualiser, "zf"),
    "block-mmse": (BlockEqualiser, "mmse"),
    "block-zf": (BlockEqualiser, "zf"),
}
EQUALISERS = Registry(
    "equaliser",
    _BUILT_IN,
    lambda name, function: (ExternalEqualiser(name, function), "mmse"),
    "blindofdm.equalisers",
)


def register_equaliser(name: str, function: Callable[..., Any]) -> None:
    """Make an equaliser available under `name`, wherever one can be chosen.

    `function(spectra, waveform, response, noise_variance)` takes the (blocks, receivers, used
    carriers) spectra `H x + noise`, each block's (blocks, receivers, transmitters, used carriers)
    response H, and the noise of one carrier. It returns unbiased (blocks, transmitters, used
    carriers) symbols, or those and their SINR. Without one, a decoder takes that of MMSE.
    """
    EQUALISERS.register(name, function)


def external_equaliser(name: str) -> ExternalEqualiser | None:
    """Return the equaliser of this name if it is a user's."""
    design = EQUALISERS.named(name)[0]
    return design if isinstance(design, ExternalEqualiser) else None


class Equaliser:
    """Equalise a stream whose first sample starts a block, with a channel that may be replaced.

    The MMSE methods assume no less noise than `noise_floor`, which covers error in the channel.
    """

    def __init__(self, waveform: Waveform, method: str = "mmse", noise_floor: float = 0.0) -> None:
        self.waveform, self.noise_floor = waveform, noise_floor
        self.method = EQUALISERS.key(method)
        self._apply: Callable[[Array], Array] | None = None
        self._receivers = 0
        self._partial: Array | None = None

    def set_channel(self, taps: ArrayLike, noise_variance: float = 0.0) -> None:
        """Use (taps,) or (order+1, receivers, transmitters) taps from the next whole block on."""
        channel, waveform = np.asarray(taps, np.complex128), self.waveform
        channel = channel[:, None, None] if channel.ndim == 1 else channel
        if channel.ndim != 3 or channel.shape[2] != waveform.transmitters or not channel.size:
            raise InputError(
                f"taps must have shape (order+1, receivers, {waveform.transmitters}), "
                f"not {channel.shape}"
            )
        if not np.isfinite(channel).all():
            raise InputError("the taps hold NaN or infinity")
        for name, value in ("noise_variance", noise_variance), ("noise_floor", self.noise_floor):
            real_number(name, value, 0, sys.float_info.max)
        design, kind = EQUALISERS[self.method]
        if kind == "zf" and channel.shape[1] < channel.shape[2]:
            raise InputError(
                "zero forcing needs at least as many receivers as transmitters; use more, or mmse"
            )
        if design is BlockEqualiser and len(channel) > waveform.guard_length + 1:
            raise InputError(
                f"{self.method} needs order <= guard length: {len(channel) - 1} is beyond "
                f"{waveform.guard_length}; cut the taps, or use {kind}"
            )
        self._apply = design(channel, waveform, kind, max(noise_variance, self.noise_floor))
        self._receivers = channel.shape[1]

    def process(self, samples: ArrayLike) -> Array:
        """Return the (blocks, transmitters, used carriers) symbols that these samples complete."""
        if self._apply is None:
            raise InputError("the equaliser has no channel: call set_channel first")
        stream = as_antennas(samples)
        if len(stream) != self._receivers:
            raise InputError(
                f"the channel has {self._receivers} receivers and the samples {len(stream)}"
            )
        if self._partial is not None and self._partial.size:
            stream = np.concatenate((self._partial, stream), axis=1)
        whole = stream.shape[1] - stream.shape[1] % self.waveform.block_length
        self._partial = stream[:, whole:].copy()
        return self._apply(stream)


def equalise(
    samples: ArrayLike,
    waveform: Waveform,
    taps: ArrayLike,
    method: str = "mmse",
    noise_variance: float = 0.0,
    noise_floor: float = 0.0,
) -> Array:
    """Return (blocks, transmitters, used carriers) symbols from samples that start with a block.

    `method` is "mmse" or "zf" on each carrier, or "block-mmse" or "block-zf" on whole blocks, or a
    registered name. Given the true taps, this is the known-channel receiver.
    """
    equaliser = Equaliser(waveform, method, noise_floor)
    equaliser.set_channel(taps, noise_variance)
    return equaliser.process(samples)
