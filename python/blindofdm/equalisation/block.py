"""The exact equaliser of a whole block, from all its samples that owe nothing to other blocks.

With zero padding that is the full convolution, which can be inverted even where the channel has a
null on a carrier. With a prefix it is the last N+P−L samples.
"""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..arrays import Array
from ..covariance.statistics import check_snapshot_length
from ..waveform import Waveform
from ..waveform.framing import modulate, split_blocks

# Of the columns' power. It turns an exact null into a zero output, and not a division by zero.
_LEAST_LOADING = 1e-14
_LEAST_GAIN = 1e-9


def _delayed(samples: Array, taps: int) -> Array:
    """View (..., time) samples as (..., time, taps): each sample and those before it."""
    padded = np.pad(samples, [(0, 0)] * (samples.ndim - 1) + [(taps - 1, 0)])
    return sliding_window_view(padded, taps, axis=-1)[..., ::-1]


@lru_cache(maxsize=2)
def _pulses(waveform: Waveform) -> Array:
    """Return the (used carriers, N+P) block that each symbol makes by itself."""
    used = len(waveform.used_carriers)
    return modulate(np.eye(used, dtype=complex)[:, None], waveform).reshape(used, -1)


class BlockEqualiser:
    """Zero forcing (`kind` "zf") or unbiased MMSE ("mmse") for (order+1, J, K) `taps`.

    For `y = A x + noise` the weights are `(AᴴA + σ²I)⁻¹ Aᴴ`. `sinr` is (K, used carriers).
    """

    def __init__(self, taps: Array, waveform: Waveform, kind: str, noise_variance: float) -> None:
        self._waveform, self._transmitters = waveform, taps.shape[2]
        check_snapshot_length(taps.shape[1] * waveform.block_length, "use a per-carrier equaliser")
        self._first = len(taps) - 1 if waveform.guard == "cp" else 0
        delayed = _delayed(_pulses(waveform), len(taps))[:, self._first :]
        mixing = np.tensordot(delayed, taps, axes=1).transpose(2, 1, 3, 0)
        mixing = mixing.reshape(-1, self._transmitters * len(waveform.used_carriers))
        gram = mixing.conj().T @ mixing
        least = _LEAST_LOADING * np.trace(gram).real / len(gram) + np.finfo(float).tiny
        noise = max(noise_variance, least)
        inverse = np.linalg.inv(gram + (least if kind == "zf" else noise) * np.eye(len(gram)))
        self._weights = inverse @ mixing.conj().T
        gain = np.maximum(np.sum(self._weights * mixing.T, axis=1).real, _LEAST_GAIN)
        if kind == "mmse":
            # An MMSE output shrinks, which would bias QAM decisions.
            self._weights /= gain[:, None]
        self.sinr = (gain / (noise * np.abs(inverse.diagonal()))).reshape(self._transmitters, -1)

    def __call__(self, samples: Array) -> Array:
        blocks = split_blocks(samples, self._waveform)[..., self._first :]
        weights = self._weights.T.astype(samples.dtype)
        symbols = blocks.reshape(len(blocks), len(weights)) @ weights
        return symbols.reshape(len(blocks), self._transmitters, len(self._waveform.used_carriers))


def taps_from_decisions(samples: Array, symbols: Array, waveform: Waveform) -> Array:
    """Return the (P+1, J, K) taps that best turn (blocks, K, D) `symbols` into the samples.

    A response on the used carriers leaves the taps open, and the guard fixes them.
    """
    taps = waveform.guard_length + 1
    design = _delayed(modulate(symbols, waveform), taps).transpose(1, 2, 0)
    design = design.reshape(len(design), -1).astype(complex)
    gram = design.conj().T @ design
    gram += (_LEAST_GAIN * np.trace(gram).real + np.finfo(float).tiny) * np.eye(len(gram))
    solved = np.linalg.solve(gram, np.einsum("tn,jt->nj", design.conj(), samples))
    return solved.reshape(taps, -1, len(samples)).transpose(0, 2, 1)
