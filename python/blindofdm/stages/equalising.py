"""The stage that equalises each carrier with the channel noted on its segment."""

import warnings

import numpy as np

from ..dsp.mmse import equaliser_weights
from ..tracking.tracker import EQUALISERS
from ..waveform import Waveform
from ..waveform.description import one_of
from ..waveform.framing import unprecode
from .segments import Segment, SegmentStage
from .stage import Output


class Equalising(SegmentStage):
    """Each antenna's carriers to each transmitter's unbiased symbols, with a `sinr` note.

    A segment with no `channel` note gives zeros. `method` may be changed at any time.
    """

    def __init__(self, waveform: Waveform, method: str = "mmse") -> None:
        super().__init__(1)
        self._waveform, self.method = waveform, method

    @property
    def method(self) -> str:
        return self._method

    @method.setter
    def method(self, name: str) -> None:
        self._method = one_of("the equaliser", name, EQUALISERS)

    def _process(self, segment: Segment) -> Output:
        waveform, channel = self._waveform, segment.facts.get("channel")
        _, blocks, carriers = segment.items.shape
        if channel is None:
            warnings.warn(
                "a segment reached the equaliser with no channel: either it holds no signal, or "
                "no channel estimator and ambiguity resolver come before",
                stacklevel=1,
            )
            return segment.output(np.zeros((waveform.transmitters, blocks, carriers), np.complex64))
        response = channel["response"].transpose(1, 2, 0)
        # The weights' guards against division by zero assume a channel of about unit gain.
        gain = float(np.sqrt(np.mean(np.abs(response) ** 2))) or 1.0
        weights, sinr = equaliser_weights(
            response / gain,
            channel["noise_variance"] / gain**2,
            waveform.precoder == "sc",
            self._method == "zf",
        )
        delays = channel.get("drift", 0) * (np.arange(blocks) - blocks // 2)
        ramps = np.exp(2j * np.pi * np.outer(delays, waveform.used_carriers) / waveform.fft_size)
        spectra = np.einsum("kjd,jbd->kbd", weights, segment.items * (ramps / gain))
        symbols = unprecode(spectra, waveform).astype(np.complex64)
        return segment.output(symbols, channel=None, sinr=sinr)
