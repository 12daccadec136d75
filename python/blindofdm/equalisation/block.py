"""The exact equaliser of a whole block, from all its samples that owe nothing to other blocks.

With zero padding that is the full convolution, which can be inverted even where the channel has a
null on a carrier. With a prefix it is the last N+P−L samples.
"""

import numpy as np

from ..arrays import Array
from ..covariance.statistics import check_snapshot_length
from ..waveform import Waveform
from ..waveform.framing import modulate, split_blocks
from .linear import linear_inverse, reciprocal_gain


class BlockEqualiser:
    """Zero forcing (`kind` "zf") or unbiased MMSE ("mmse") for (order+1, J, K) `taps`."""

    def __init__(self, taps: Array, waveform: Waveform, kind: str, noise_variance: float) -> None:
        self._waveform = waveform
        length, used = waveform.block_length, len(waveform.used_carriers)
        receivers, self._transmitters = taps.shape[1:]
        check_snapshot_length(receivers * length, "use a per-carrier equaliser")
        self._first = len(taps) - 1 if waveform.guard == "cp" else 0
        pulses = modulate(np.eye(used, dtype=complex)[:, None], waveform).reshape(used, length)
        padded = np.pad(pulses, ((0, 0), (len(taps) - 1, 0)))
        delayed = np.lib.stride_tricks.sliding_window_view(padded, len(taps), axis=1)[..., ::-1]
        mixing = np.tensordot(delayed[:, self._first :], taps, axes=1).transpose(2, 1, 3, 0)
        mixing = mixing.reshape(-1, self._transmitters * used)
        self._weights = linear_inverse(mixing, kind, noise_variance)
        if kind == "mmse":
            self._weights *= reciprocal_gain(np.sum(self._weights * mixing.T, axis=1))[:, None]

    def __call__(self, samples: Array) -> Array:
        blocks = split_blocks(samples, self._waveform)[..., self._first :]
        weights = self._weights.T.astype(samples.dtype)
        symbols = blocks.reshape(len(blocks), len(weights)) @ weights
        return symbols.reshape(len(blocks), self._transmitters, len(self._waveform.used_carriers))
