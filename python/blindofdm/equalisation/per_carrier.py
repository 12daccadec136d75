"""One small equaliser on each carrier, behind a dropped prefix or overlap-added padding.

For a single carrier this is frequency-domain equalisation: an inverse DFT follows.
"""

from ..arrays import Array
from ..dsp.mmse import equalise_spectra
from ..waveform import Waveform
from ..waveform.framing import block_spectra, frequency_response, noise_folding


class CarrierEqualiser:
    """Zero forcing (`kind` "zf") or unbiased MMSE ("mmse") for (order+1, J, K) `taps`."""

    def __init__(self, taps: Array, waveform: Waveform, kind: str, noise_variance: float) -> None:
        self._waveform, self._zero_forcing = waveform, kind == "zf"
        self._noise = 0.0 if self._zero_forcing else noise_variance * noise_folding(waveform)
        self._response = frequency_response(taps, waveform).transpose(1, 2, 0)

    def __call__(self, samples: Array) -> Array:
        waveform = self._waveform
        spectra = block_spectra(samples, waveform)
        return equalise_spectra(spectra, self._response, self._noise, waveform, self._zero_forcing)[
            0
        ]
