"""One small equaliser on each carrier, behind a dropped prefix or overlap-added padding.

For a single carrier this is frequency-domain equalisation: an inverse DFT follows.
"""

import numpy as np

from ..arrays import Array
from ..waveform import Waveform
from ..waveform.framing import block_spectra, frequency_response, noise_folding, unprecode
from .linear import linear_inverse, reciprocal_gain


class CarrierEqualiser:
    """Zero forcing (`kind` "zf") or unbiased MMSE ("mmse") for (order+1, J, K) `taps`."""

    def __init__(self, taps: Array, waveform: Waveform, kind: str, noise_variance: float) -> None:
        self._waveform = waveform
        noise_variance *= noise_folding(waveform)
        response = frequency_response(taps, waveform)
        weights = linear_inverse(response, kind, noise_variance)
        if kind == "mmse":
            gain = np.einsum("ckj,cjk->ck", weights, response)
            # Every single-carrier symbol passes through all carriers, and has their mean gain.
            gain = gain if waveform.precoder == "ofdm" else gain.mean(axis=0)
            weights *= reciprocal_gain(gain)[..., None]
        self._weights = np.ascontiguousarray(weights.transpose(2, 1, 0))

    def from_spectra(self, spectra: Array) -> Array:
        """Turn (blocks, J, D) spectra into (blocks, K, D) symbols."""
        weights = self._weights.astype(spectra.dtype, copy=False)
        combined = spectra[:, :1] * weights[0]
        for receiver in range(1, len(weights)):
            combined += spectra[:, receiver, None] * weights[receiver]
        return unprecode(combined, self._waveform)

    def __call__(self, samples: Array) -> Array:
        return self.from_spectra(block_spectra(samples, self._waveform))
